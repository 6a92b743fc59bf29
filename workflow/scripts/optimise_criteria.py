"""Pool the pairs' features, and fit all the criteria variationally from there."""

from comorbid.paper.criteria import optimise_criteria
from comorbid.paper.jobs.files import load_arrays, read_answers, save_arrays
from comorbid.paper.jobs.script import Job, run
from comorbid.paper.people import Split


def main(job: Job) -> None:
    answers, settings = read_answers(job.input.table), job.params.settings
    pairs = [load_arrays(path)["has"] for path in job.input.pairs]
    sampled = Split.of(answers, settings["seed"]).subsample(len(pairs[0]))
    optimum = optimise_criteria(answers, sampled, pairs, **settings)
    save_arrays(job.output[0], optimum)
    bound = optimum["bound"]
    print(f"The bound is {bound[-1]:.1f} after {len(bound)} iterations.", *optimum["warnings"])


run(main, snakemake)
