"""The verdict on features' natures, and the hybrid's recovery, on synthetic tables.

Seeds below 200 were used for tuning. `python -m benchmarks.natures 8` takes eight seeds a design.
"""

import sys
from collections import Counter

import numpy as np

from benchmarks.harness import print_table
from benchmarks.mixed_designs import DESIGNS, TOO_SMALL, Mixed, Planted
from comorbid.analysis.fit import Fit
from comorbid.analysis.fitting import combine_chains, run_chain
from comorbid.analysis.mixing import mixed_well
from comorbid.settings import Settings

FIRST_SEED = 200
NATURES = ("category", "continuum", "linked items", "unclear")


def fits(design: Mixed, planted: Planted) -> tuple[Fit, Fit]:
    """Features alone, whose verdict needs no long chains, and the hybrid. They share searches."""
    answers = planted.answers
    ordered = answers.items if design.n_levels > 2 else ()
    alone, hybrid = (
        Settings("correlated", n_iter=12, ordered=ordered),
        Settings("hybrid", ordered=ordered),
    )
    searches = [run_chain(answers, alone, index) for index in range(alone.n_chains)]
    return combine_chains(answers, alone, searches), combine_chains(answers, hybrid, searches)


def latent_weights(fit: Fit) -> np.ndarray:
    return fit.model.values.weights[0, 1:]


def is_exact(fit: Fit, planted: Planted) -> bool:
    """Each planted latent once and of its own kind, the planted links, and nothing else."""
    matched = [planted.match(weights) for weights in latent_weights(fit)]
    are_features = [planted.kinds[own] == "feature" for own in matched]
    links = list(fit.model.structure.links)
    return (
        sorted(matched) == list(range(planted.latents.shape[1]))
        and are_features == [k < fit.model.n_features for k in range(len(matched))]
        and links == planted.links
    )


def held(fit: Fit, design: Mixed, planted: Planted) -> dict[str, list[bool]]:
    """Whether the intervals hold what was planted. Only yes-or-no items follow our own logit."""
    matched, n_features = [planted.match(own) for own in latent_weights(fit)], fit.model.n_features
    low, high = fit.uncertainty.prevalence
    shares = [design.latents[own] for own in matched[:n_features]]
    found = {"prevalences": list((low <= shares) & (shares <= high)), "effects": [], "slopes": []}
    correlations = (
        fit.associations.query("measure == 'correlation'") if len(fit.associations) else []
    )
    found["correlations"] = (
        [row.low <= design.correlation <= row.high for row in correlations.itertuples()]
        if len(correlations)
        else []
    )
    ends = fit.uncertainty.weights[:, 1:]
    if fit.model.n_traits:
        slopes = fit.slopes[["low", "high"]].to_numpy().T.reshape(2, fit.model.n_traits, -1)
        ends = np.concatenate([ends, slopes], axis=1)
    for k, own in enumerate(matched if design.n_levels == 2 else ()):
        truth, (low, high) = planted.effects[own], 2 * ends[:, k, 1::2]
        found["effects" if k < n_features else "slopes"] += list(
            ((low <= truth) & (truth <= high))[truth != 0]
        )
    return found


def main(n_seeds: int = 8, first_seed: int = FIRST_SEED) -> None:
    verdicts: dict[str, Counter] = {}
    recovery, covered = [], {}
    for name, design in (DESIGNS | TOO_SMALL).items():
        n_exact = n_converged = 0
        for seed in range(first_seed, first_seed + n_seeds):
            planted = design.plant(seed)
            alone, hybrid = fits(design, planted)
            for weights, nature in zip(
                alone.model.weights[1:], alone.natures.get("nature", ()), strict=True
            ):
                kind = planted.kind_of(weights)
                kind = kind if kind in ("feature", "link") else "trait"
                verdicts.setdefault(f"{kind}: {name}" if name in TOO_SMALL else kind, Counter())[
                    nature
                ] += 1
            n_converged += mixed_well(hybrid)
            n_exact += (exact := is_exact(hybrid, planted))
            for what, own in (
                held(hybrid, design, planted).items() if exact and name in DESIGNS else ()
            ):
                covered.setdefault(what, []).extend(own)
        recovery.append(
            [name, f"{design.n_people:,}", f"{n_exact} of {n_seeds}", f"{n_converged} of {n_seeds}"]
        )
        print(*recovery[-1], file=sys.stderr)
    print_table(
        ["really", *NATURES], [[kind, *(own[n] for n in NATURES)] for kind, own in verdicts.items()]
    )
    print_table(["planted", "people", "hybrid exactly right", "converged"], recovery)
    print_table(
        ["intervals", "held"],
        [[what, f"{sum(own)} of {len(own)}"] for what, own in covered.items()],
    )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
