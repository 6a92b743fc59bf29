"""The exact method on everyone."""

from pathlib import Path

from comorbid.analysis.fitting import fit_answers
from comorbid.inference.chain import Settings
from comorbid.paper.jobs.files import read_answers
from comorbid.paper.jobs.script import Job, run
from comorbid.storage.model_file import save_model


def main(job: Job) -> None:
    fit = fit_answers(read_answers(job.input.table), Settings(**job.params.settings), job.threads)
    save_model(Path(job.output[0]), fit, {})
    print(fit.features_table().to_string(index=False), *fit.warnings, sep="\n")


run(main, snakemake)
