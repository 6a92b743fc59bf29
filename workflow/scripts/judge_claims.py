"""The paper's claims beside what the run found."""

from pathlib import Path

from comorbid.paper.claims import claims_table
from comorbid.paper.jobs.files import load_planted, load_result, read_json, read_source
from comorbid.paper.jobs.script import Job, run
from comorbid.report.text import csv_text
from comorbid.storage.atomic import write_text


def main(job: Job) -> None:
    names = ("images", "gibbs", "variational", "protocol")
    absent = read_json(job.input.absent)
    claims = claims_table(
        {name: load_result(paths) for name in names if (paths := job.input.get(name))},
        {name: load_planted(job.input.planted, name) for name in ("disorders", "criteria")},
        lacking=[*absent["absent_items"], *absent["partial_items"]],
        kind=read_source(job.input.source).kind,
        keep_above=job.params.keep_above,
    )
    write_text(Path(job.output[0]), csv_text(claims))
    print(claims.value_counts(["experiment", "verdict"], sort=False).to_string())


run(main, snakemake)
