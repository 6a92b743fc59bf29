"""The exact method's trial."""

from functools import partial

from comorbid.analysis.fitting import fit_answers
from comorbid.inference.chain import Settings
from comorbid.paper.comparison import hold_out
from comorbid.paper.jobs.files import read_answers, save_arrays
from comorbid.paper.jobs.kernels import compile_kernels
from comorbid.paper.jobs.script import Job, run


def main(job: Job) -> None:
    compile_kernels("exact")
    settings = Settings(**job.params.settings)
    fit = partial(fit_answers, settings=settings, n_jobs=job.threads)
    trial = hold_out(read_answers(job.input.table), settings.seed, fit)
    save_arrays(job.output[0], trial._asdict())


run(main, snakemake)
