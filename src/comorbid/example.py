"""`comorbid example survey.csv` writes a small synthetic table to try a fit on."""

import argparse
from pathlib import Path

from comorbid.data import example_study
from comorbid.data.example import N_PEOPLE, SYMPTOMS, example_csv
from comorbid.errors import InputError
from comorbid.storage.atomic import replacing

__all__ = ["write_example"]


def write_example(path: str | Path, *, study: bool = False, trait: bool = False) -> None:
    """Write a synthetic example table as CSV. It never replaces a different file.

    The one for a `study` also has covariates, outcomes and a survey's design. In the one with a
    `trait`, low mood is a matter of degree.
    """
    path, table = Path(path), example_study.example_study_csv() if study else example_csv(trait)
    if path.exists():
        if path.is_file() and path.stat().st_size == len(table) and path.read_bytes() == table:
            return
        raise InputError(f"{path} exists and is not the example table. Choose another name.")
    with replacing(path) as temporary:
        temporary.write_bytes(table)


def write_and_say(path: Path, study: bool = False, trait: bool = False) -> None:
    write_example(path, study=study, trait=trait)
    n_people = example_study.N_PEOPLE if study else N_PEOPLE
    print(f"Wrote {path}: {n_people:,} synthetic people and {len(SYMPTOMS)} yes/no symptoms.")


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(
        prog="python -m comorbid.example", description="Write a small synthetic survey table."
    )
    parser.add_argument("file", type=Path, help="the CSV file to write")
    path = parser.parse_args(arguments).file
    try:
        write_and_say(path)
    except InputError as error:
        parser.exit(2, f"{error}\n")


if __name__ == "__main__":
    main()
