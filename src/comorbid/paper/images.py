"""The first experiment: four shapes, each in an image by chance, with half their light lost."""

from dataclasses import replace
from hashlib import sha256
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from comorbid.analysis.matching import match
from comorbid.arrays import Bools, Codes, Floats
from comorbid.data.answers import Answers
from comorbid.data.survey import Source, Survey
from comorbid.ibp import laplace
from comorbid.paper.people import stream
from comorbid.paper.result import Result, oriented, result_of
from comorbid.paper.structure import Structure, count_alike, log_odds_of
from comorbid.settings import Settings

SIDE = 6
PRESENT = 0.3
STAYS_WHITE = 0.5
STARTING_FEATURES = 2
EARLY = 50  # the iteration at which the state is also kept
ALMOST_NEVER = 0.05
MOSTLY = 0.9

# The paper's text doesn't give its shapes. Ours take a corner each; a digit names the base.
_PICTURE = """
.1.222
1112.2
.1.222
3..444
33..4.
333.4.
"""
BASES = np.array([[pixel == base for pixel in "".join(_PICTURE.split())] for base in "1234"])


class Images(NamedTuple):
    answers: Answers  # an item for each pixel, row by row; "1" is white
    has: Bools  # (images, bases)


def make_images(count: int, rng: np.random.Generator) -> Images:
    has = rng.random((count, len(BASES))) < PRESENT
    white = (has @ BASES) & (rng.random((count, SIDE**2)) < STAYS_WHITE)
    return Images(as_survey(white.astype(np.int8)).answers, has)


def as_survey(pixels: Codes) -> Survey:
    items = tuple(f"pixel_{row + 1}_{column + 1}" for row, column in np.ndindex(SIDE, SIDE))
    source = Source("images", sha256(pixels.tobytes()).hexdigest(), "synthetic")
    return Survey(Answers(pixels, items, (("0", "1"),) * len(items)), source)


def sample_images(
    *, seed: int, count: int, iterations: int, alpha: float, weight_variance: float, seeds: int
) -> Result:
    """The experiment, and the counts that vary among `seeds` runs, each on images of its own."""
    early = min(EARLY, iterations)

    def sample(name: str) -> tuple[Images, laplace.GibbsRun]:
        images, rng = make_images(count, stream(seed, name)), stream(seed, f"{name}: Gibbs")
        return images, laplace.gibbs(
            images.answers.codes,
            images.answers.n_levels,
            rng.random((count, STARTING_FEATURES)) < 0.5,
            alpha=alpha,
            weight_variance=weight_variance,
            n_iter=iterations,
            rng=rng,
            snapshots=(early,),
        )

    def bases_found_early(images: Images, run: laplace.GibbsRun) -> int:
        weights = oriented(images.answers, *run.snapshots[early])[1]
        return count_alike(BASES * 1.0, log_odds_of(weights)[1:])

    runs = [sample("images"), *(sample(f"images {number}") for number in range(1, seeds))]
    (answers, bases), run = runs[0]
    settings = Settings("laplace", alpha, weight_variance, iterations, 1, seed)
    details = {
        "pixels": answers.codes,
        "bases": bases,
        "bases_found_early": np.array([bases_found_early(*one) for one in runs]),
        "n_features": np.array([one.chain.trace["n_features"] for _, one in runs], dtype=np.int64),
    }
    return replace(result_of(answers, settings, run.chain, run.has, run.weights), details=details)


def by_base(effects: Floats) -> list[int]:
    """The features in the order of the bases that they are most like, then any left over."""
    bases, features, _ = match(BASES * 1.0, effects)
    matched = [int(feature) for feature in features[np.argsort(bases)]]
    return matched + [feature for feature in range(len(effects)) if feature not in matched]


def image_facts(structure: Structure, has_base: Bools) -> dict[str, float | bool]:
    facts: dict[str, float | bool] = {
        "features": structure.n_features,
        "bases_found": count_alike(BASES * 1.0, structure.effects),
    }
    if structure.n_features:
        bases, features, _ = match(BASES * 1.0, structure.effects)
        white = expit(structure.log_odds[0] + structure.effects[features])
        right = has_base[:, bases] == structure.has[:, features]
        facts["black_stays_black"] = bool(white[~BASES[bases]].mean() < ALMOST_NEVER)
        facts["percent_white"] = 100 * float(white[BASES[bases]].mean())
        facts["z_mostly_right"] = bool(right.mean() >= MOSTLY)
    return facts
