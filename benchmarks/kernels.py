"""What the code in `numerics/` gains over plain code, in processor time on one core."""

import hashlib
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from dataclasses import replace

import numba
import numpy as np
from scipy.special import expit
from threadpoolctl import threadpool_limits

from benchmarks.designs import Design
from benchmarks.harness import print_table
from benchmarks.mixed_designs import Mixed
from comorbid.analysis.fitting import fit_answers
from comorbid.arrays import Floats
from comorbid.inference import linked
from comorbid.inference.correlated import density
from comorbid.inference.correlated.objective import Objective
from comorbid.inference.correlated.parameters import Contrasts
from comorbid.inference.hybrid.beginning import first_traits
from comorbid.inference.lbfgs import lbfgs
from comorbid.inference.structured.posterior import COARSE, Fitter
from comorbid.inference.structured.stated import independent_items
from comorbid.model.grid import Grid
from comorbid.model.importance import Importance
from comorbid.model.lattice import sharpness
from comorbid.model.parameters import Parameters
from comorbid.model.prior import FeaturePrior
from comorbid.model.states import GridStates
from comorbid.model.structure import Structure, Trait
from comorbid.numerics import simd
from comorbid.numerics.bits import to_bits
from comorbid.numerics.jit import _Library, jit, jit_template
from comorbid.settings import Settings

DESIGNS = Design(3000, 20, 4), Design(3000, 57, 7), Design(3000, 40, 10), Design(3000, 60, 12)


def least_times(*works: Callable[[], object]) -> Floats:
    """They take turns, so that a busy spell of the machine slows them alike."""
    times = np.empty((30, len(works)))
    for turn, index in np.ndindex(times.shape):
        works[index]()  # to fill the processor's cache
        start = time.process_time()
        works[index]()
        times[turn, index] = time.process_time() - start
    return times.min(axis=0)


def numpy_likelihood(
    given: Floats, counts: Floats, contrasts: Floats, log_prior: Floats, has: Floats
) -> tuple[float, Floats]:
    """The kernel's own algorithm, for yes-or-no items with no gaps and no guard on overflow."""
    cut = has.shape[1] // 2
    first, second = has[: 1 << cut, :cut], has[:: 1 << cut, cut:]
    logits, evidence = contrasts[0] + has @ contrasts[1:], given @ contrasts.T
    grid = np.exp(log_prior - np.log1p(np.exp(logits)).sum(axis=1)).reshape(-1, 1 << cut)
    early = np.exp(evidence[:, 1 : 1 + cut] @ first.T)
    late = np.exp(evidence[:, 1 + cut :] @ second.T)
    by_early, by_late = late @ grid * early, early @ grid.T * late
    totals = by_early.sum(axis=1)
    scale = (counts / totals)[:, None]
    people = (late.T @ (early * scale) * grid).ravel()
    holders = np.column_stack([totals, by_early @ first, by_late @ second]) * scale
    predicted = np.vstack([people, has.T * people]) @ expit(logits)
    return counts @ (evidence[:, 0] + np.log(totals)), holders.T @ given - predicted


def likelihood(design: Design) -> Iterator[str]:
    answers, truth = design.plant(0)
    objective, size = Objective(answers.rows), design.n_features
    table, prior = objective.table, FeaturePrior.of_prevalence(truth.prevalence)
    point = Contrasts(objective.layout.contrasts(truth.weights), prior)
    target, position = objective.density(size), objective.parameters(size).position(point)
    given = np.zeros((len(table.counts), design.n_items))
    given[np.repeat(np.arange(len(given)), np.diff(table.answer_start)), table.answers] = 1
    has = to_bits(np.arange(1 << size), size)
    plain = given, table.counts, point.contrasts, point.prior.log_probability(has), 1.0 * has
    assert np.isclose(numpy_likelihood(*plain)[0], target(position).log_likelihood)

    logits, scores = np.ones((design.n_items, len(has))), np.empty((len(given), len(has)))
    grid = np.ones((1 << size // 2, 1 << (size + 1) // 2))
    halves, sums = (np.ones((3 * len(given), width)) for width in grid.shape)
    kernel, *others = least_times(
        lambda: target(position),
        lambda: numpy_likelihood(*plain),
        lambda: np.matmul(given, logits, out=scores),
        lambda: np.matmul(halves, grid, out=sums),
    )
    yield f"{len(given):,} × {design.n_items}, {size}"
    yield f"{1e6 * kernel:,.0f}"
    yield from (f"{other / kernel:.2f}" for other in others)


def integrators(design: Design, n_traits: int) -> Iterator[str]:
    rows = design.plant(0)[0].rows
    structure = Structure.of(rows, n_features=2, traits=(Trait(shaped=True),) * n_traits)
    parameters = Parameters(structure)
    values = parameters.values(np.random.default_rng(0).normal(0, 0.5, parameters.size))
    precision = sharpness(structure, values)
    grid = Grid(GridStates(structure, precision), rows)
    sampled = Importance(structure, rows, values, precision, np.full(len(rows.counts), 32))
    times = least_times(lambda: grid.likelihood(values), lambda: sampled.likelihood(values))
    yield f"{len(rows.counts):,} × {design.n_items}, {n_traits}"
    yield from (f"{1e6 * times[0]:,.0f}", f"{times[1] / times[0]:.1f}")


def against_blas(n_items: int, n_traits: int) -> Iterator[str]:
    """On five-level scales. Each integrator has one product forward and one back."""
    rows = (
        Mixed(3000, ("normal",) * n_traits, n_items // n_traits, n_levels=5).plant(0).answers.rows
    )
    rows = replace(rows, ordered=tuple(range(n_items)))
    fitter, rng = Fitter(rows), np.random.default_rng(0)
    start = first_traits(independent_items(fitter, Structure.of(rows)), n_traits)
    values = start.start()
    integrator = fitter.integrator(start.structure, values, COARSE)
    if isinstance(integrator, Grid):  # The kernel skips the zeros, and states that don't matter.
        shape = len(rows.counts), 5 * n_items, integrator.states.size
    else:
        shape = n_items, 1 + n_traits, 32 * len(rows.counts) // 100

    def products(kind: type) -> Callable[[], None]:
        left, right = (rng.random(size).astype(kind) for size in (shape[:2], shape[1:]))
        forward, back = left @ right, np.empty_like(right if isinstance(integrator, Grid) else left)

        def both() -> None:
            for _ in range(
                1 if isinstance(integrator, Grid) else 100
            ):  # in runs that fit the cache
                np.matmul(left, right, out=forward)
                pair = (left.T, forward) if isinstance(integrator, Grid) else (forward, right.T)
                np.matmul(*pair, out=back)

        return both

    kernel, *others = least_times(
        lambda: integrator.likelihood(values), products(np.float64), products(np.float32)
    )
    yield from (f"{n_items}, {n_traits}", type(integrator).__name__, f"{1e3 * kernel:.1f}")
    yield from (f"{other / kernel:.2f}" for other in others)


def operations() -> Iterator[tuple[str, str]]:
    def mapping(function: Callable[[float], float]) -> Callable[[Floats, Floats], None]:
        def kernel(values: Floats, out: Floats) -> None:
            flat, results = values.ravel(), out.ravel()
            for i in range(flat.size):
                results[i] = function(flat[i])

        return kernel

    def add_rows(values: Floats, out: Floats) -> None:
        for i in range(len(values)):
            simd.add_row(out, i % 8, values, i, 0.5)

    def add_numbers(values: Floats, out: Floats) -> None:
        for i in range(len(values)):
            for j in range(values.shape[1]):
                out[i % 8, j] += 0.5 * values[i, j]

    values = np.random.default_rng(0).uniform(0.1, 5, (2000, 24))
    out, compiled = np.zeros_like(values), numba.njit(fastmath=True, error_model="numpy")
    for name, *pair in [
        ("exp", mapping(simd.exp), mapping(np.exp)),
        ("log", mapping(simd.log), mapping(np.log)),
        ("adding rows of 24", add_rows, add_numbers),
    ]:
        ours, plain = least_times(*(lambda f=f: f(values, out) for f in map(compiled, pair)))
        yield name, f"{plain / ours:.1f}"


def linking() -> Iterator[tuple[str, str]]:
    """The seconds in which an optimiser compiles, once the likelihood is compiled."""
    objective = Objective(DESIGNS[0].plant(0)[0].rows)
    position = np.zeros(objective.parameters(1).size)
    own = objective.density(1)
    arguments = own.packed, position, objective.metric(1, position)
    kind = numba.typeof(own.fixed)
    directly = jit_template(lambda packed, x: density._with_every_pattern(packed, kind, x))

    def seconds(evaluate: Callable[..., object]) -> float:
        start = time.process_time()
        jit(lambda packed, x, metric: lbfgs(evaluate, packed, x, metric, 1, 0.1, 0.0))(*arguments)
        return time.process_time() - start

    times = np.min([[seconds(linked._call), seconds(directly)] for _ in range(2)], axis=0)
    yield from zip(("by its address", "directly"), (f"{t:.1f}" for t in times), strict=True)


def first_fit(passes: str) -> None:
    """Print a small fit's time and a digest of its result."""
    if passes == "numba's":
        del _Library._optimize_final_module
    answers, start = Design(500, 20, 3).plant(0)[0], time.process_time()
    weights = fit_answers(answers, Settings("correlated"), 1).model.weights
    print(time.process_time() - start, hashlib.sha256(weights.tobytes()).hexdigest())


def compiling(passes: str) -> Iterator[str]:
    command = [sys.executable, "-m", "benchmarks.kernels", passes]
    with tempfile.TemporaryDirectory() as folder:
        environment = os.environ | {"NUMBA_CACHE_DIR": folder}
        runs = [subprocess.check_output(command, env=environment).split() for _ in range(2)]
    yield passes
    yield from (f"{float(seconds):.1f}" for seconds, _ in runs)
    yield "yes" if runs[0][1] == runs[1][1] else "no"


if __name__ == "__main__" and sys.argv[1:]:
    first_fit(sys.argv[1])
elif __name__ == "__main__":
    with threadpool_limits(1):
        header = ["distinct rows × items, features", "kernel, µs", "numpy ÷ kernel"]
        header += ["rows × items × patterns product ÷ kernel", "its own products ÷ kernel"]
        print_table(header, (list(likelihood(design)) for design in DESIGNS))
        header = ["distinct rows × items, traits", "the grid, µs", "importance sampling ÷ grid"]
        print_table(header, (list(integrators(DESIGNS[0], n)) for n in range(1, 5)))
        header = [
            "items, traits",
            "integrator",
            "ms",
            "its products ÷ kernel",
            "in single precision",
        ]
        sizes = (12, 2), (24, 3), (30, 6), (100, 20)
        print_table(header, (list(against_blas(*size)) for size in sizes))
        print_table(["operation", "plain numba ÷ vectors"], operations())
    print_table(["an optimiser calls the likelihood", "compiling, s"], linking())
    header = ["optimisation", "first fit, s", "second fit, s", "the two agree to the bit"]
    print_table(header, (list(compiling(passes)) for passes in ("once", "numba's")))
