"""One of our methods on everyone."""

from pathlib import Path

from comorbid.analysis.fitting import fit_answers
from comorbid.paper.jobs.files import read_survey
from comorbid.paper.jobs.script import Job, run
from comorbid.settings import Settings
from comorbid.storage.model_file import save_model


def main(job: Job) -> None:
    survey = read_survey(job.input.table, job.input.source, *job.input.design)
    settings = Settings(**job.params.settings)
    fit = fit_answers(survey.answers, settings, job.threads, study=survey.study)
    save_model(Path(job.output[0]), fit, {})
    print(fit.features_table().to_string(index=False), *fit.warnings, sep="\n")


run(main, snakemake)
