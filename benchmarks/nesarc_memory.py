"""Peak memory and time to extract a file of NESARC's full size, 43,093 people by 3,008 columns.

The file is the synthetic stand-in, padded with filler columns. pandas reads the same CSV whole.
"""

import subprocess
import sys
import tempfile
from pathlib import Path

import pandas as pd

from comorbid.paper.nesarc.codebook import COLUMNS
from comorbid.paper.nesarc.standin import write_standin

N_COLUMNS = 3008
LINE_LENGTH = 3682
LIMIT_MB = 1000

EXTRACT = """
from comorbid.paper.nesarc.extract import extract
found = extract(path, period="lifetime", criterion_rule="trait-and-trouble")
assert (found.disorders.shape, found.criteria.shape) == ((43093, 20), (43093, 52))
"""
READ_WHOLE = "import pandas; pandas.read_csv(path)"
# A child's ru_maxrss starts at its parent's size; Linux's VmHWM does not.
MEASURE = """
import re, sys, time
path = sys.argv[1]
{work}
print(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1], time.process_time())
"""


def write_full_size(folder: Path) -> tuple[Path, Path]:
    narrow, wide, fixed = (folder / name for name in ("narrow.csv", "wide.csv", "fixed.dat"))
    write_standin(narrow, seed=0)
    with narrow.open() as source, wide.open("w") as as_csv, fixed.open("w") as as_fixed:
        names = next(source).rstrip("\n").split(",")
        filler = [f"OTHER{number}" for number in range(N_COLUMNS - len(names))]
        print(*names, *filler, sep=",", file=as_csv)
        for line in source:
            as_csv.write(line.rstrip("\n") + ",2" * len(filler) + "\n")
            person, _, *cells = line.rstrip("\n").split(",")
            characters = list(person.rjust(5).ljust(LINE_LENGTH, "2"))
            for column, cell in zip(COLUMNS.values(), cells, strict=True):
                characters[column.position - 1] = cell
            as_fixed.write("".join(characters) + "\n")
    return wide, fixed


def measure(name: str, work: str, path: Path) -> dict[str, object]:
    command = [sys.executable, "-c", MEASURE.format(work=work), str(path)]
    kibibytes, seconds = subprocess.check_output(command, text=True).split()
    return {
        "work": name,
        "file_mb": round(path.stat().st_size / 1e6),
        "peak_mb": round(int(kibibytes) * 1024 / 1e6),
        "cpu_seconds": round(float(seconds), 1),
    }


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        wide, fixed = write_full_size(Path(folder))
        table = pd.DataFrame(
            [
                measure("extract, CSV", EXTRACT, wide),
                measure("extract, fixed width", EXTRACT, fixed),
                measure("pandas.read_csv, all columns", READ_WHOLE, wide),
            ]
        )
    print(table.assign(under_1_gb=table.peak_mb < LIMIT_MB).to_string(index=False))


if __name__ == "__main__":
    main()
