"""One of our methods, scored on held-out people."""

from functools import partial

from comorbid.analysis.fitting import fit_answers
from comorbid.paper.comparison import hold_out
from comorbid.paper.jobs.files import read_answers, save_arrays
from comorbid.paper.jobs.kernels import compile_kernels
from comorbid.paper.jobs.script import Job, run
from comorbid.settings import Settings


def main(job: Job) -> None:
    settings = Settings(**job.params.settings)
    compile_kernels(settings.method)
    fit = partial(fit_answers, settings=settings, n_jobs=job.threads)
    scored = hold_out(read_answers(job.input.table), settings.seed, fit)
    save_arrays(job.output[0], scored._asdict())


run(main, snakemake)
