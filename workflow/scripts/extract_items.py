"""Write one experiment's items as a table of 0 and 1."""

from comorbid.paper.jobs.script import Job, run
from comorbid.paper.nesarc.extract import extract


def main(job: Job) -> None:
    found = extract(job.input.raw, items=job.params.names, **job.params.choices)
    table = getattr(found, job.wildcards.experiment)
    table.astype("Int8").to_csv(job.output[0])
    print(f"{len(table):,} people, with {job.params.choices}. Those with each item:")
    print(table.sum().astype(int).to_string())


run(main, snakemake)
