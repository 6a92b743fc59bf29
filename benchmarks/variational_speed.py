"""The variational fit against the plain updates, on the synthetic stand-in, on one thread.

python -m benchmarks.variational_speed

Both start from the paper's start. The plain fit runs until the stopping rule is met, and the fast
one is timed until its bound is at least as high.
"""

from time import process_time

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks import plain_variational
from benchmarks.gibbs_speed import PAPER, WARM_UP, standin
from comorbid.arrays import Bools, Codes, Floats
from comorbid.data.answers import distinct_rows
from comorbid.ibp import laplace
from comorbid.ibp.variational.ascent import Ascent, Model, starting_approximation
from comorbid.ibp.variational.run import TRUNCATION, has_converged
from comorbid.ibp.variational.starts import warm_start
from comorbid.ibp.variational.updates import arrange
from comorbid.inference.orient import inverted

TARGET = 10
SUBSAMPLE = 10_000
MAX_ITERATIONS = 2000


def pooled_start(
    codes: Codes, pairs: list[Bools], rng: np.random.Generator
) -> tuple[Bools, Floats]:
    """The features of six pairwise Gibbs runs, carried to everybody, and their weights."""
    found = []
    for pair in pairs:
        part, n_levels = codes[:SUBSAMPLE, pair], np.full(pair.sum(), 2)
        half = rng.random((SUBSAMPLE, 1)) < 0.5
        run = laplace.gibbs(part, n_levels, half, **PAPER, n_iter=WARM_UP, rng=rng)
        found.append(run.has ^ inverted(run.chain.draws[-1], distinct_rows(part, n_levels)[0]))
    has, n_levels = np.hstack(found), np.full(codes.shape[1], 2)
    has = has[:, np.argsort(-has.sum(axis=0), kind="stable")[:TRUNCATION]]
    rest = laplace.sample_new_people(
        codes[:SUBSAMPLE], has, codes[SUBSAMPLE:], n_levels, weight_variance=1.0, n_iter=3, rng=rng
    )
    return np.vstack([has, rest]), laplace.map_weights(codes[:SUBSAMPLE], n_levels, has, 1.0)


def main() -> None:
    rng = np.random.default_rng(0)
    _, codes, pairs = standin(rng)
    rows, row_of = distinct_rows(codes, np.full(codes.shape[1], 2))
    model = Model(arrange(rows), 1.0, 1.0, TRUNCATION)
    q = starting_approximation(
        model, *warm_start(model, row_of, *pooled_start(codes, pairs, rng), rng)
    )

    spare = plain_variational.start(rows, 1.0, 1.0, q)  # to compile the kernels
    plain_variational.iterate(spare)
    plain_variational.bound(spare)
    Ascent.at(q).step(model)

    began, plain, bounds = process_time(), plain_variational.start(rows, 1.0, 1.0, q), []
    while len(bounds) < MAX_ITERATIONS and not has_converged(bounds):
        plain_variational.iterate(plain)
        bounds.append(plain_variational.bound(plain))
    slow = process_time() - began

    began, ascent, n_steps = process_time(), Ascent.at(q), 0
    while n_steps < MAX_ITERATIONS and ascent.q.bound < bounds[-1]:
        ascent, n_steps = ascent.step(model), n_steps + 1
    fast = process_time() - began

    ratio = f"{slow / fast:.1f}x" if ascent.q.bound >= bounds[-1] else "bound not reached"
    print(
        "| synthetic data | plain fit | its bound | fast fit | its bound | ratio | target |\n"
        f"{'|---' * 7}|\n"
        f"| {len(codes):,} x {codes.shape[1]}, K = {TRUNCATION} "
        f"| {slow:.1f} s, {len(bounds)} iterations | {bounds[-1]:.1f} "
        f"| {fast:.2f} s, {n_steps} iterations | {ascent.q.bound:.1f} "
        f"| {ratio} | {TARGET}x |\n\n"
        f"An iteration takes {1000 * slow / len(bounds):.0f} ms against "
        f"{1000 * fast / n_steps:.0f} ms. The rest of the ratio comes from momentum and from "
        "reordering the features, and varies with the start."
    )


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
