"""The first experiment: Gibbs sampling on the synthetic images."""

from dataclasses import replace

from comorbid.inference import laplace
from comorbid.inference.chain import Settings
from comorbid.paper.image_data import make_images
from comorbid.paper.outcome import Outcome
from comorbid.paper.people import stream
from comorbid.paper.summary import outcome_of
from comorbid.paper.upright import upright

STARTING_FEATURES = 2
EARLY = 50  # the iteration at which the state is also kept


def sample_images(
    *, seed: int, count: int, iterations: int, alpha: float, weight_variance: float
) -> Outcome:
    images = make_images(count, stream(seed, "images"))
    answers, rng = images.answers, stream(seed, "images: Gibbs")
    early = min(EARLY, iterations)
    run = laplace.gibbs(
        answers.codes,
        answers.n_levels,
        rng.random((count, STARTING_FEATURES)) < 0.5,
        alpha=alpha,
        weight_variance=weight_variance,
        n_iter=iterations,
        rng=rng,
        snapshots=(early,),
    )
    settings = Settings("laplace", alpha, weight_variance, iterations, 1, seed)
    details = {
        "pixels": answers.codes,
        "bases": images.has,
        "early": upright(answers, *run.snapshots[early])[1],
    }
    return replace(outcome_of(answers, settings, run.chain, run.has, run.weights), details=details)
