"""The trials of the paper's two algorithms on the disorders."""

from comorbid.paper.disorders import sample_disorders
from comorbid.paper.disorders_variational import optimise_disorders
from comorbid.paper.jobs.inputs import read_answers
from comorbid.paper.jobs.kernels import compile_kernels
from comorbid.paper.jobs.script import Job, run
from comorbid.paper.jobs.steps import save_arrays
from comorbid.paper.trials import hold_out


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
