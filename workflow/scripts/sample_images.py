"""Make the images and run the Gibbs sampler on them."""

from comorbid.paper.images import sample_images
from comorbid.paper.jobs.script import Job, run
from comorbid.paper.jobs.steps import save_outcome


def main(job: Job) -> None:
    outcome = sample_images(**job.params.settings)
    save_outcome(job.output, outcome)
    print(outcome)


run(main, snakemake)
