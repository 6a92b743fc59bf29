"""Each patch to Snakemake is still needed, and still works."""

import subprocess
import sys
from pathlib import Path

import pytest

SNAKEFILE = """
from pathlib import Path
from comorbid.paper.jobs.patches import anchor_report, quote_python
workdir: "results"
{patch}
rule touch:
    output: "made"
    script: "touch.py"
"""


def snakemake(folder, patch, *arguments, python=sys.executable):
    (folder / "Snakefile").write_text(SNAKEFILE.format(patch=patch))
    (folder / "touch.py").write_text("open('made', 'w').close()")
    command = [python, "-m", "snakemake", "--cores", "1", *arguments]
    return subprocess.run(command, cwd=folder, capture_output=True, text=True)


@pytest.mark.parametrize(
    ("patch", "place"), [("", "results"), ("anchor_report(Path(workflow.rundir))", ".")]
)
def test_where_snakemakes_report_lands(tmp_path, patch, place):
    (tmp_path / "results").mkdir()
    (tmp_path / "results/made").touch()
    done = snakemake(tmp_path, patch, "--report")
    assert list(tmp_path.rglob("report.html")) == [tmp_path / place / "report.html"], done.stderr


@pytest.mark.parametrize("patch", ["", "quote_python(); quote_python()"])
def test_a_python_with_a_space_in_its_path(tmp_path, patch):
    (tmp_path / "an env").symlink_to(sys.prefix)
    python = tmp_path / "an env" / Path(sys.executable).relative_to(sys.prefix)
    done = snakemake(tmp_path, patch, python=python)
    assert (tmp_path / "results/made").exists() == bool(patch), done.stderr
    assert ("/an: No such file" in done.stderr) != bool(patch)
