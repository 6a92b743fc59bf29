"""Threshold, flip and filter the variational features, and recompute their weights."""

from comorbid.paper.criteria import threshold_criteria
from comorbid.paper.jobs.files import load_arrays, read_answers, save_result
from comorbid.paper.jobs.script import Job, run


def main(job: Job) -> None:
    answers, optimum = read_answers(job.input.table), load_arrays(job.input.optimum)
    result = threshold_criteria(answers, optimum, **job.params.settings)
    save_result(job.output, result)
    print(result)


run(main, snakemake)
