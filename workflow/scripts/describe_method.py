"""The fit files of one of our methods."""

from pathlib import Path

from comorbid.paper.jobs.files import read_survey
from comorbid.paper.jobs.script import Job, run
from comorbid.report.results import write_results
from comorbid.storage.model_file import load_model


def main(job: Job) -> None:
    survey = read_survey(job.input.table, job.input.source, *job.input.design)
    fit = load_model(Path(job.input.fit)).fit
    write_results(Path(job.output[0]).parent, survey, fit, report=False)


run(main, snakemake)
