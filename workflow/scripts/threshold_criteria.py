"""Threshold, flip and filter the variational features, and recompute their weights."""

from comorbid.paper.jobs.inputs import read_answers
from comorbid.paper.jobs.script import Job, run
from comorbid.paper.jobs.steps import load_arrays, save_outcome
from comorbid.paper.threshold import threshold_criteria


def main(job: Job) -> None:
    answers, optimum = read_answers(job.input.table), load_arrays(job.input.optimum)
    outcome = threshold_criteria(answers, optimum, **job.params.settings)
    save_outcome(job.output, outcome)
    print(outcome)


run(main, snakemake)
