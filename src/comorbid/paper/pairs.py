"""The third experiment's start: Gibbs runs on the criteria of two disorders at a time."""

from comorbid.arrays import Bools
from comorbid.data.answers import Answers
from comorbid.inference import laplace
from comorbid.paper.people import Split, of_items, of_people, stream
from comorbid.paper.upright import upright

NEARLY_ALL = 0.8


def sample_pair(
    answers: Answers,
    items: list[str],
    *,
    seed: int,
    alpha: float,
    weight_variance: float,
    subsample: int,
    pair_iterations: int,
) -> Bools:
    """The subsample's features behind `items`. Every pair has the same subsample."""
    pair = of_items(of_people(answers, Split.of(answers, seed).subsample(subsample)), items)
    rng = stream(seed, f"criteria: Gibbs on {items[-1]}")
    run = laplace.gibbs(
        pair.codes,
        pair.n_levels,
        rng.random((len(pair.codes), 1)) < 0.5,
        alpha=alpha,
        weight_variance=weight_variance,
        n_iter=pair_iterations,
        rng=rng,
    )
    has = upright(pair, run.has, run.weights)[0]
    # A column that nearly all hold only widens the prior on the bias.
    return has ^ (has.mean(axis=0) > NEARLY_ALL)
