"""Variational inference on the disorders."""

from comorbid.paper.disorders_variational import optimise_disorders
from comorbid.paper.jobs.inputs import read_answers
from comorbid.paper.jobs.script import Job, run
from comorbid.paper.jobs.steps import save_outcome


def main(job: Job) -> None:
    outcome = optimise_disorders(read_answers(job.input.table), **job.params.settings)
    save_outcome(job.output, outcome)
    print(outcome)


run(main, snakemake)
