"""Filling numba's cache before the jobs that would otherwise all compile at once."""

import numpy as np

from comorbid.analysis.fitting import combine_chains, run_chain
from comorbid.data.images import make_images
from comorbid.inference.chain import Settings
from comorbid.model.scoring import score


def compile_kernels(method: str) -> None:
    """With `exact` come the kernels that summarise and score any method's fit."""
    answers = make_images(100, np.random.default_rng(0)).answers
    settings = Settings(method, n_iter=12, n_chains=1)
    chain = run_chain(answers, settings, 0)
    if method == "exact":
        score(combine_chains(answers, settings, [chain]).model, answers.codes)
