"""The paper's protocol on the criteria, scored on held-out people."""

from pathlib import Path

import numpy as np

from comorbid.analysis.fit import Fit
from comorbid.data.answers import Answers
from comorbid.paper.comparison import hold_out
from comorbid.paper.criteria import optimise_criteria, threshold_criteria
from comorbid.paper.jobs.files import load_arrays, read_answers, save_arrays
from comorbid.paper.jobs.kernels import compile_kernels
from comorbid.paper.jobs.script import Job, run


def main(job: Job) -> None:
    compile_kernels("laplace", "variational", "summary")
    pairs = [load_arrays(path)["has"] for path in job.input.pairs]

    def fit(training: Answers) -> Fit:
        sampled = np.arange(len(pairs[0]))
        optimum = optimise_criteria(training, sampled, pairs, **job.params.variational)
        return threshold_criteria(training, optimum, **job.params.threshold).fit

    scored = hold_out(read_answers(job.input.table), job.params.variational["seed"], fit)
    seconds = scored.seconds + sum(float(Path(path).read_text()) for path in job.input.seconds)
    save_arrays(job.output[0], scored._replace(seconds=seconds)._asdict())


run(main, snakemake)
