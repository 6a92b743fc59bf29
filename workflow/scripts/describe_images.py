"""The image experiment's fit files and figure 4."""

from comorbid.paper.image_data import as_survey
from comorbid.paper.jobs.publish import write_figure, write_outcome
from comorbid.paper.jobs.script import Job, run
from comorbid.paper.jobs.steps import load_outcome
from comorbid.paper.report.images import images_figure


def main(job: Job) -> None:
    outcome = load_outcome(job.input)
    write_outcome("images", as_survey(outcome.details["pixels"]), outcome)
    write_figure(4, images_figure(outcome), synthetic=True)


run(main, snakemake)
