"""Run a notebook on this run's results."""

from pathlib import Path

from comorbid.paper.jobs.notebook import executed
from comorbid.paper.jobs.script import Job, run
from comorbid.storage.atomic import write_text


def main(job: Job) -> None:
    output = Path(job.output[0])
    write_text(output, executed(Path(job.input.source), output.parent))


run(main, snakemake)
