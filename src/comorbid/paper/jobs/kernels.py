"""Filling numba's cache before a clock starts, or before many jobs would all compile at once."""

from importlib import import_module

import numpy as np

from comorbid.analysis.fitting import combine_chains, run_chain
from comorbid.inference.chain import Settings
from comorbid.model.scoring import score
from comorbid.paper.images import make_images


def compile_kernels(*methods: str) -> None:
    """With `exact` come the kernels that summarise and score any method's fit."""
    rng = np.random.default_rng(0)
    answers, has = make_images(100, rng)
    for method in methods:
        settings = Settings(method, n_iter=12, n_chains=1)
        chain = run_chain(answers, settings, 0)
        if method in ("correlated", "exact"):
            score(combine_chains(answers, settings, [chain]).model, answers.codes)
        elif method == "laplace":
            # By name, or this method's code would count as part of every caller's.
            import_module("comorbid.inference.laplace").sample_new_people(
                answers.codes,
                has,
                answers.codes,
                answers.n_levels,
                weight_variance=1.0,
                n_iter=1,
                rng=rng,
            )
