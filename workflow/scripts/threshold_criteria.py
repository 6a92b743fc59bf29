"""Threshold, flip and filter the variational features, and recompute their weights."""

from comorbid.analysis.paper.threshold import threshold_criteria
from comorbid.jobs.inputs import read_answers
from comorbid.jobs.script import Job, run
from comorbid.jobs.steps import load_arrays, save_outcome


def main(job: Job) -> None:
    answers, optimum = read_answers(job.input.table), load_arrays(job.input.optimum)
    outcome = threshold_criteria(answers, optimum, **job.params.settings)
    save_outcome(job.output, outcome)
    print(outcome)


run(main, snakemake)
