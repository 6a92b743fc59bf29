"""Name the items and columns that the file lacks."""

from pathlib import Path

from comorbid.paper.jobs.script import Job, run
from comorbid.paper.jobs.source import account_of, in_words, write_json


def main(job: Job) -> None:
    account = account_of(Path(job.input.raw), job.params.period, job.params.criterion_rule)
    write_json(job.output[0], account)
    print("\n".join(in_words(account)))


run(main, snakemake)
