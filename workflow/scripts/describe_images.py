"""The image experiment's fit files and figure 4."""

from comorbid.paper.figures.images import images_figure
from comorbid.paper.images import as_survey
from comorbid.paper.jobs.files import load_result
from comorbid.paper.jobs.publish import write_figure, write_fit
from comorbid.paper.jobs.script import Job, run


def main(job: Job) -> None:
    result = load_result(job.input)
    write_fit("images", as_survey(result.details["pixels"]), result)
    write_figure(4, images_figure(result), synthetic=True)


run(main, snakemake)
