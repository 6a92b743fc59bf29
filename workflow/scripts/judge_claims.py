"""The paper's claims beside what the run found."""

from pathlib import Path

from comorbid.analysis.fitting import fit_answers
from comorbid.paper.cases import Experiment, claims_table
from comorbid.paper.images import as_survey
from comorbid.paper.jobs.files import (
    load_planted,
    load_result,
    read_answers,
    read_json,
    read_source,
)
from comorbid.paper.jobs.script import Job, run
from comorbid.report.text import csv_text
from comorbid.settings import Settings
from comorbid.storage.atomic import write_text
from comorbid.storage.model_file import load_model


def main(job: Job) -> None:
    names = ("images", "gibbs", "variational", "protocol")
    results = {name: load_result(paths) for name in names if (paths := job.input.get(name))}
    # The images are fitted here, since a job of its own would take longer to start than the fit.
    images = as_survey(results["images"].details["pixels"]).answers
    default = fit_answers(images, Settings(**job.params.default), job.threads)
    experiments = {"images": Experiment(images, default)}
    for name, table, fit in zip(
        job.params.experiments, job.input.tables, job.input.defaults, strict=True
    ):
        planted = load_planted(job.input.planted, name)
        experiments[name] = Experiment(read_answers(table), load_model(Path(fit)).fit, planted)
    absent = read_json(job.input.absent)
    claims = claims_table(
        results,
        experiments,
        lacking=[*absent["absent_items"], *absent["partial_items"]],
        kind=read_source(job.input.source).kind,
        keep_above=job.params.keep_above,
        threshold=job.params.threshold,
    )
    write_text(Path(job.output[0]), csv_text(claims))
    print(claims.value_counts(["experiment", "verdict", "verdict_default"], sort=False).to_string())


run(main, snakemake)
