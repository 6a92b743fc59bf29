"""The paper's two algorithms on the disorders, scored on held-out people."""

from comorbid.paper.comparison import hold_out
from comorbid.paper.disorders import optimise_disorders, sample_disorders
from comorbid.paper.jobs.files import read_answers, save_arrays
from comorbid.paper.jobs.kernels import compile_kernels
from comorbid.paper.jobs.script import Job, run


def main(job: Job) -> None:
    compile_kernels("laplace", "variational", "summary")
    answers, gibbs, variational = (
        read_answers(job.input.table),
        job.params.gibbs,
        job.params.variational,
    )
    scored = hold_out(answers, gibbs["seed"], lambda some: sample_disorders(some, **gibbs).fit)
    save_arrays(job.output.gibbs, scored._asdict())
    scored = hold_out(
        answers, gibbs["seed"], lambda some: optimise_disorders(some, **variational).fit
    )
    save_arrays(job.output.variational, scored._asdict())


run(main, snakemake)
