"""A Laplace Gibbs sweep against the plain sampler, on the synthetic stand-in, on one thread.

python -m benchmarks.gibbs_speed [--seconds S]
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
from comorbid.arrays import Bools, Codes
from comorbid.data.answers import distinct_rows
from comorbid.ibp.laplace import gibbs
from comorbid.ibp.laplace.items import Problem
from comorbid.ibp.laplace.sampler import GibbsSampler
from comorbid.inference.diagnostics import diagnose
from comorbid.model.logits import draw_answers
from comorbid.paper.nesarc.items import group
from comorbid.paper.nesarc.standin import write_standin

TARGET = 50
PAPER = {"alpha": 1.0, "weight_variance": 1.0}
WARM_UP = 300
FAST_SWEEPS = 2000
LEAST_SWEEPS = 5
SWEEPS_TO_JUDGE_MIXING = 50


def timed(function: Callable[..., Any], *args: Any) -> tuple[Any, float]:
    """The result, and the processor seconds that it took."""
    began = process_time()
    return function(*args), process_time() - began


def effective_size(trace: list[float]) -> float:
    return float(diagnose(np.array(trace)[None, :, None]).ess_bulk[0])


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


def compare(codes: Codes, pinned: Bools, seconds: float, rng: np.random.Generator) -> str:
    """The fast sampler is timed from each state that the plain chain sweeps from."""
    n_levels, free = np.full(codes.shape[1], 2), np.flatnonzero(~pinned)
    half = rng.random((len(codes), 1)) < 0.5
    has = gibbs(codes, n_levels, half, **PAPER, n_iter=WARM_UP, rng=rng, pinned=pinned).has
    rows, row_of = distinct_rows(codes, n_levels)
    problem, plain = Problem.of(rows, 1.0), plain_gibbs.start(codes, n_levels, has, 1.0)
    plain_gibbs.sweep(plain, free[:0], 1.0, rng)  # compiles, and finds the first mode
    sampler = GibbsSampler(problem, row_of, plain.masks.copy(), free, 1.0)
    trace, slow, fast, n_features = [], [], [], []
    while len(trace) < LEAST_SWEEPS or sum(slow) < seconds:
        twin = GibbsSampler(problem, row_of, plain.masks.copy(), free, 1.0)
        n_features.append(twin.n_features)
        fast.append(timed(twin.step, rng)[1])
        log_marginal, took = timed(plain_gibbs.sweep, plain, free, 1.0, rng)
        trace.append(log_marginal)
        slow.append(took)

    began, fast_trace = process_time(), []
    for _ in range(FAST_SWEEPS):
        sampler.step(rng)
        fast_trace.append(sampler.log_marginal)
    fast_rate = effective_size(fast_trace) / (process_time() - began)
    long_enough = len(trace) >= SWEEPS_TO_JUDGE_MIXING
    plain_rate = f"{effective_size(trace) / sum(slow):.2g}" if long_enough else "unknown"
    return (
        f"{np.mean(n_features):.1f} | {np.mean(slow):.2f} s | {1000 * np.mean(fast):.2f} ms "
        f"| {sum(slow) / sum(fast):.0f}x | {TARGET}x "
        f"| {plain_rate} ({len(trace)} sweeps) | {fast_rate:.1f}"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=30, help="of plain sweeps, for each row")
    seconds, rng = parser.parse_args().seconds, np.random.default_rng(0)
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
        print(f"| {name} | {compare(codes, pinned, seconds, rng)} |", flush=True)
    print(
        f"\nEffective samples are of log p(X | Z). The fast chain has {FAST_SWEEPS} sweeps. "
        "A shorter chain misses slow drifts, which flatters the plain one."
    )


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
