from pathlib import Path

from comorbid.paper.jobs.code import files_used
from comorbid.sources import PACKAGE

SCRIPTS = Path(__file__).parents[2] / "workflow/scripts"
TEMPLATES = {path for path in (PACKAGE / "report/templates").rglob("*") if path.is_file()}


def test_a_rule_that_writes_a_page_depends_on_every_template():
    assert {"page.css", "summary.html"} <= {path.name for path in TEMPLATES}
    assert set(files_used(SCRIPTS / "write_report.py")) >= TEMPLATES
    assert set(files_used(SCRIPTS / "compile_kernels.py", ["comorbid.report.results"])) >= TEMPLATES


def test_a_protocol_depends_on_no_template_and_no_claim():
    used = set(files_used(SCRIPTS / "run_protocol.py", ["comorbid.paper.disorders"]))
    assert PACKAGE / "ibp/laplace/moves.py" in used
    assert used.isdisjoint({*TEMPLATES, PACKAGE / "paper/claims.yaml"})
