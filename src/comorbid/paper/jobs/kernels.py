"""Filling numba's cache before a clock starts, or before many jobs would all compile at once."""

import numpy as np

from comorbid.analysis.fitting import combine_chains, fit_answers, run_chain
from comorbid.ibp import laplace
from comorbid.inference.chain import Chain, Draw
from comorbid.model.scoring import score
from comorbid.paper.images import make_images
from comorbid.settings import Settings


def compile_kernels(*methods: str) -> None:
    """`summary` stands for the kernels that summarise and score a fit of the paper's methods."""
    rng = np.random.default_rng(0)
    answers, has = make_images(100, rng)
    codes, n_levels = answers.codes, answers.n_levels
    for method in methods:
        if method == "summary":
            counts = has.T @ np.eye(2)[codes].reshape(len(codes), -1)
            weights = rng.normal(size=(1 + len(counts), counts.shape[1]))
            draw = Draw(weights, has.mean(axis=0), has.sum(axis=0) * 1.0, counts)
            chain = Chain([draw], {"bound": np.zeros(1)})
            model = combine_chains(answers, Settings("variational"), [chain]).model
            score(model.of_features(model.items, model.levels, weights, draw.prevalence), codes)
        elif method in ("laplace", "variational"):
            run_chain(answers, Settings(method, n_iter=12), 0)
        else:
            score(fit_answers(answers, Settings(method, n_iter=12, n_chains=1), 1).model, codes)
        if method == "laplace":
            laplace.sample_new_people(
                codes, has, codes, n_levels, weight_variance=1.0, n_iter=1, rng=rng
            )
