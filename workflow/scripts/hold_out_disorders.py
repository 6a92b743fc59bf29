"""The trials of the paper's two algorithms on the disorders."""

from comorbid.analysis.paper.disorders import sample_disorders
from comorbid.analysis.paper.disorders_variational import optimise_disorders
from comorbid.analysis.paper.trials import hold_out
from comorbid.jobs.inputs import read_answers
from comorbid.jobs.kernels import compile_kernels
from comorbid.jobs.script import Job, run
from comorbid.jobs.steps import save_arrays


def main(job: Job) -> None:
    compile_kernels("laplace", "variational", "exact")
    answers, gibbs, variational = (
        read_answers(job.input.table),
        job.params.gibbs,
        job.params.variational,
    )
    trial = hold_out(answers, gibbs["seed"], lambda some: sample_disorders(some, **gibbs).fit)
    save_arrays(job.output.gibbs, trial._asdict())
    trial = hold_out(
        answers, gibbs["seed"], lambda some: optimise_disorders(some, **variational).fit
    )
    save_arrays(job.output.variational, trial._asdict())


run(main, snakemake)
