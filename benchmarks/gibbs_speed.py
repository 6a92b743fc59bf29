"""A Laplace Gibbs sweep against the plain sampler, on the synthetic stand-in, on one thread.

python -m benchmarks.gibbs_speed [--sweeps N]
"""

import argparse
import tempfile
from collections.abc import Callable
from pathlib import Path
from time import process_time
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks import plain_gibbs
from comorbid.analysis.diagnostics import diagnose
from comorbid.arrays import Bools, Codes, Floats
from comorbid.data.answers import distinct_rows
from comorbid.data.nesarc.items import group
from comorbid.data.nesarc.standin import write_standin
from comorbid.inference.laplace import gibbs
from comorbid.inference.laplace.items import Problem
from comorbid.inference.laplace.sampler import Sampler
from comorbid.model.features import MAX_FEATURES, draw_answers
from comorbid.model.patterns import to_bits

TARGET = 50
PAPER = {"alpha": 1.0, "weight_variance": 1.0}
WARM_UP = 300
# Effective sizes grow with a short chain's length, so the fast chains are as short as the plain.
N_FAST_CHAINS = 20


def timed(function: Callable[..., Any], *args: Any) -> tuple[Any, float]:
    """The result, and the processor seconds that it took."""
    began = process_time()
    return function(*args), process_time() - began


def effective_size(trace: Floats) -> float:
    return float(diagnose(trace[None, :, None])[1][0])


def standin(rng: np.random.Generator) -> tuple[Codes, Codes, list[Bools]]:
    """Disorders, criteria, and the criteria of each of the paper's six pairs of disorders."""
    with tempfile.TemporaryDirectory() as folder:
        planted = write_standin(Path(folder) / "standin.csv", seed=0)
    disorders, criteria = (
        draw_answers(part.weights, part.has, np.full(len(part.items), 2), rng) for part in planted
    )
    groups = np.array([group(item) for item in planted.criteria.items])
    avoidant, *others = dict.fromkeys(groups)
    return disorders, criteria, [np.isin(groups, [avoidant, other]) for other in others]


def compare(codes: Codes, pinned: Bools, n_sweeps: int, rng: np.random.Generator) -> str:
    """The fast sampler is timed from each state that the plain chain sweeps from."""
    n_levels, free = np.full(codes.shape[1], 2), np.flatnonzero(~pinned)
    half = rng.random((len(codes), 1)) < 0.5
    has = gibbs(codes, n_levels, half, **PAPER, n_iter=WARM_UP, rng=rng, pinned=pinned).has
    rows, row_of = distinct_rows(codes, n_levels)
    problem, plain = Problem.of(rows, 1.0), plain_gibbs.start(codes, n_levels, has, 1.0)
    plain_gibbs.sweep(plain, free[:0], 1.0, rng)  # compiles, and finds the first mode
    first = plain.masks.copy()
    trace, slow, fast, n_features = np.zeros((4, n_sweeps))
    for i in range(n_sweeps):
        n_features[i] = to_bits(plain.masks, MAX_FEATURES).any(axis=0).sum()
        fast[i] = timed(Sampler(problem, row_of, plain.masks.copy(), free, 1.0).step, rng)[1]
        trace[i], slow[i] = timed(plain_gibbs.sweep, plain, free, 1.0, rng)

    def fast_chain() -> float:
        sampler, values = Sampler(problem, row_of, first.copy(), free, 1.0), np.zeros(n_sweeps)
        for i in range(n_sweeps):
            sampler.step(rng)
            values[i] = sampler.log_marginal
        return effective_size(values)

    sizes, seconds = np.array([timed(fast_chain) for _ in range(N_FAST_CHAINS)]).T
    plain_rate, fast_rate = effective_size(trace) / slow.sum(), sizes.sum() / seconds.sum()
    return (
        f"{n_features.mean():.1f} | {slow.mean():.3f} s | {1000 * fast.mean():.2f} ms "
        f"| {slow.sum() / fast.sum():.0f}x | {TARGET}x | {plain_rate:.2g} | {fast_rate:.3g}"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sweeps", type=int, default=60, help="of the plain sampler, for each row")
    n_sweeps, rng = parser.parse_args().sweeps, np.random.default_rng(0)
    disorders, criteria, pairs = standin(rng)
    pair = next(pair for pair in pairs if pair.sum() == 15)
    tables = {
        "10,000 x 15": (criteria[:10_000, pair], np.zeros(10_000, dtype=bool)),
        "3,500 x 20": (disorders[:3500], np.zeros(3500, dtype=bool)),
        "3,500 x 20, pinned": (disorders[:3500], ~disorders[:3500].any(axis=1)),
    }
    print(
        "| synthetic data | features | plain sweep | fast sweep | ratio | target "
        "| plain effective samples/s | fast effective samples/s |\n" + "|---" * 8 + "|"
    )
    for name, (codes, pinned) in tables.items():
        print(f"| {name} | {compare(codes, pinned, n_sweeps, rng)} |", flush=True)
    print(f"\nEffective samples are of log p(X | Z), estimated from chains of {n_sweeps} sweeps.")


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
