"""What the stages share."""

from pathlib import Path

from comorbid.jobs.code import code_hash

ENVIRONMENT = "../../environment.yml"
SCRIPTS = Path(workflow.basedir, "workflow", "scripts")


def code_of(script, *methods):
    """A param that changes when the library code behind a script does, and only then."""
    return code_hash(SCRIPTS / f"{script}.py", [f"comorbid.inference.{name}" for name in methods])


def user_path(path):
    """A path from the config, which is relative to where Snakemake was started."""
    return Path(workflow.workdir_init, Path(path).expanduser()).resolve()
