import codecs
import shlex
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import pandas as pd

from comorbid.cli import main
from comorbid.data.example import example_csv
from comorbid.report.results import write_results

EXPORTS = Path(__file__).parents[1] / "reading" / "exports"


def test_inspect_loads_nothing_that_is_slow(tmp_path):
    assert main(["example", str(tmp_path / "s.csv")]) == 0
    assert (tmp_path / "s.csv").read_bytes() == example_csv()
    script = (
        "import sys; from comorbid.cli import main; main(sys.argv[1:]);"
        "print({'numba', 'pandas', 'sklearn', 'matplotlib'} & sys.modules.keys())"
    )
    command = [sys.executable, "-c", script, "inspect", tmp_path / "s.csv"]
    said = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    assert "1,000 people, 14 items" in said and said.endswith("set()\n")
    assert [path.name for path in tmp_path.iterdir()] == ["s.csv"]


def test_the_advised_flags_leave_nothing_to_advise(capsys):
    path = str(EXPORTS / "patterns_with_frequency.csv")
    assert main(["inspect", path]) == 2
    flags = capsys.readouterr().err.partition("Pass ")[2].partition(" or,")[0]
    assert main(["inspect", path, *shlex.split(flags)]) == 0
    said = capsys.readouterr()
    assert said.err == "" and "Advised" not in said.out and "3,000 people" in said.out


def test_inspect_states_the_event_and_the_reference(capsys):
    table = str(EXPORTS / "surveymonkey_two_header_rows.csv")
    outcome = "How often were you bothered by these? - sad"
    main(["inspect", table, "--covariates", "Your sex=M", "--outcomes", outcome])
    said = capsys.readouterr().out
    assert "with 'M' as the reference" in said and "with 'Often' as the event" in said


def test_accents_get_copies_for_excel_and_the_files_stay_as_they_were(planted, tmp_path, capsys):
    survey, fit = planted
    ids = tuple(f"Zoë {n}" for n in range(len(survey.answers.codes)))
    out = tmp_path / "out"
    write_results(out, replace(survey, ids=ids), fit, report=False)
    people = (out / "people.csv").read_bytes()
    assert people.startswith(b"id,") and len(list(out.glob("for-excel/*"))) == 1
    assert (out / "for-excel" / "people.csv").read_bytes() == codecs.BOM_UTF8 + people

    first = {item: own[0] for item, own in zip(fit.model.items, fit.model.levels, strict=True)}
    pd.DataFrame({"id": ["Zoë"], **first}).to_csv(tmp_path / "new.csv", index=False)
    command = ["apply", str(out), str(tmp_path / "new.csv"), "--out", str(tmp_path / "scores.csv")]
    assert main(command) == 0 and "--for-excel" in capsys.readouterr().out
    scores = (tmp_path / "scores.csv").read_bytes()
    main([*command, "--for-excel"])
    assert (tmp_path / "scores.csv").read_bytes() == codecs.BOM_UTF8 + scores

    write_results(out, survey, fit, report=False)
    assert not list(out.glob("for-excel/*"))
