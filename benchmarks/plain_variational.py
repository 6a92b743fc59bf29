"""The paper's variational updates in plain loops: the speed baseline, and the tests' reference.

It is compiled, works on distinct rows, and keeps each row's product over the features so that no
update costs more than one pass for each feature. Every update changes the state in place.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import betaln, digamma, entr

from comorbid.arrays import Codes, Floats, Ints
from comorbid.data.answers import Rows, level_offsets
from comorbid.ibp.variational.ascent import Approximation
from comorbid.numerics.jit import jit


class Plain(NamedTuple):
    codes: Codes  # (rows, items)
    counts: Floats  # (rows,)
    offsets: Ints  # (items + 1,)
    alpha: float
    variance: float
    tau: Floats  # (2, K)
    lam: Floats  # (K, K)
    nu: Floats  # (rows, K)
    phi: Floats  # (1 + K, categories)
    sigma2: Floats  # (1 + K, categories)
    xi: Floats  # (rows, categories) each item's ξ repeated, and 0 where it was not answered
    odds: Floats  # (rows, categories) e_0 Π_k (1 - ν_k + ν_k e_k)


def start(rows: Rows, alpha: float, variance: float, q: Approximation) -> Plain:
    """At the same parameters as `q`, in which every feature must be alive."""
    n_rows, shape = len(rows.counts), (len(rows.counts), rows.n_levels.sum())
    state = Plain(
        rows.codes,
        rows.counts.astype(np.float64),
        level_offsets(rows.n_levels),
        float(alpha),
        float(variance),
        q.sticks.copy(),
        np.zeros((q.sticks.shape[1],) * 2),
        q.membership[:, :n_rows].T.copy(),
        q.means.copy(),
        q.variances.copy(),
        np.zeros(shape),
        np.zeros(shape),
    )
    multiply_out(state)
    update_lambda(state)
    update_xi(state)
    return state


@jit
def multiply_out(state: Plain) -> None:
    e = np.exp(state.phi + state.sigma2 / 2)
    for n in range(len(state.nu)):
        for c in range(e.shape[1]):
            state.odds[n, c] = e[0, c]
        for k in range(state.nu.shape[1]):
            nu = state.nu[n, k]
            for c in range(e.shape[1]):
                state.odds[n, c] *= 1 - nu + nu * e[1 + k, c]


def update_lambda(state: Plain) -> None:
    first, second = digamma(state.tau)
    both = digamma(state.tau.sum(axis=0))
    logs = np.array([second[i] + first[:i].sum() - both[: i + 1].sum() for i in range(len(both))])
    for k in range(len(both)):
        shares = np.exp(logs[: k + 1] - logs[: k + 1].max())
        state.lam[k, : k + 1] = shares / shares.sum()


def update_tau(state: Plain) -> None:
    present = state.counts @ state.nu
    absent = state.counts.sum() - present
    for k in range(len(present)):
        later = absent[k + 1 :] @ state.lam[k + 1 :, k + 1 :].sum(axis=1)
        state.tau[0, k] = state.alpha + present[k:].sum() + later
        state.tau[1, k] = 1 + absent[k:] @ state.lam[k:, k]


def _log_chances(state: Plain) -> tuple[Floats, Floats]:
    """E log ω_k, and the bound on E log(1 - ω_k)."""
    first, second = digamma(state.tau)
    both = digamma(state.tau.sum(axis=0))
    from_here = np.cumsum(state.lam[:, ::-1], axis=1)[:, ::-1]
    absent = state.lam @ second + (from_here - state.lam) @ first - from_here @ both
    return np.cumsum(first - both), absent + entr(state.lam).sum(axis=1)


@jit
def update_xi(state: Plain) -> None:
    for n in range(len(state.nu)):
        for d in range(state.offsets.size - 1):
            summed = 0.0
            for c in range(state.offsets[d], state.offsets[d + 1]):
                summed += state.odds[n, c]
            for c in range(state.offsets[d], state.offsets[d + 1]):
                state.xi[n, c] = (state.codes[n, d] >= 0) / summed


def update_nu(state: Plain) -> None:
    _update_nu(state, np.subtract(*_log_chances(state)))


@jit
def _update_nu(state: Plain, prior_logits: Floats) -> None:
    e = np.exp(state.phi + state.sigma2 / 2)
    for n in range(len(state.nu)):
        for k in range(state.nu.shape[1]):
            logit, nu = prior_logits[k], state.nu[n, k]
            for d in range(state.offsets.size - 1):
                if state.codes[n, d] >= 0:
                    logit += state.phi[1 + k, state.offsets[d] + state.codes[n, d]]
            for c in range(e.shape[1]):
                state.odds[n, c] /= 1 - nu + nu * e[1 + k, c]
                logit += state.xi[n, c] * state.odds[n, c] * (1 - e[1 + k, c])
            nu = state.nu[n, k] = 1 / (1 + np.exp(min(-logit, 100.0)))
            for c in range(e.shape[1]):
                state.odds[n, c] *= 1 - nu + nu * e[1 + k, c]


@jit
def weight_sums(state: Plain, k: int) -> tuple[Floats, Floats]:
    """For row k of φ: Σ_n ν δ(x = r), and Σ_n ν ξ times the odds without k's factor."""
    e = np.exp(state.phi[k] + state.sigma2[k] / 2)
    chosen, exposure = np.zeros(e.size), np.zeros(e.size)
    for n in range(len(state.nu)):
        nu = state.nu[n, k - 1] if k else 1.0
        people = state.counts[n] * nu
        for d in range(state.offsets.size - 1):
            if state.codes[n, d] >= 0:
                chosen[state.offsets[d] + state.codes[n, d]] += people
        for c in range(e.size):
            exposure[c] += people * state.xi[n, c] * state.odds[n, c] / (1 - nu + nu * e[c])
    return chosen, exposure


@jit
def derivatives(
    chosen: float, exposure: float, phi: float, sigma2: float, variance: float
) -> tuple[float, float, float, float]:
    """Of the bound: the first and second by φ, and the first and second by σ²."""
    expected = exposure * np.exp(phi + sigma2 / 2)
    return (
        chosen - expected - phi / variance,
        -expected - 1 / variance,
        (1 / sigma2 - 1 / variance - expected) / 2,
        -1 / (2 * sigma2**2) - expected / 4,
    )


@jit
def update_weights(state: Plain, k: int) -> None:
    """Newton on φ and σ² in turn, for row k."""
    chosen, exposure = weight_sums(state, k)
    old = np.exp(state.phi[k] + state.sigma2[k] / 2)
    for c in range(old.size):
        phi, sigma2 = state.phi[k, c], state.sigma2[k, c]
        for _ in range(200):
            slope, bend, _, _ = derivatives(chosen[c], exposure[c], phi, sigma2, state.variance)
            moved = min(-slope / bend, 1.0)
            phi += moved
            _, _, slope, bend = derivatives(chosen[c], exposure[c], phi, sigma2, state.variance)
            widened = max(-slope / bend, -sigma2 / 2)
            sigma2 += widened
            if abs(moved) + abs(widened / sigma2) < 1e-11:
                break
        state.phi[k, c], state.sigma2[k, c] = phi, sigma2
    new = np.exp(state.phi[k] + state.sigma2[k] / 2)
    for n in range(len(state.nu)):
        nu = state.nu[n, k - 1] if k else 1.0
        for c in range(old.size):
            state.odds[n, c] *= (1 - nu + nu * new[c]) / (1 - nu + nu * old[c])


@jit
def _rows_bound(state: Plain) -> float:
    """The bound on the expected log likelihood, and the entropy of ν."""
    result, by_category = 0.0, np.ascontiguousarray(state.phi.T)
    for n in range(len(state.nu)):
        term = 0.0
        for nu in state.nu[n]:
            if 0 < nu < 1:
                term -= nu * np.log(nu) + (1 - nu) * np.log(1 - nu)
        for d in range(state.offsets.size - 1):
            if state.codes[n, d] >= 0:
                c = state.offsets[d] + state.codes[n, d]
                term += by_category[c, 0] + np.log(state.xi[n, c]) + 1
                for k in range(state.nu.shape[1]):
                    term += state.nu[n, k] * by_category[c, 1 + k]
        for c in range(state.odds.shape[1]):
            term -= state.xi[n, c] * state.odds[n, c]
        result += state.counts[n] * term
    return result


def bound(state: Plain) -> float:
    """The paper's full bound, with λ and ξ as they stand."""
    (first, second), both = state.tau, state.tau.sum(axis=0)
    sticks = np.log(state.alpha) + (state.alpha - 1) * (digamma(first) - digamma(both))
    sticks += betaln(first, second) + (both - 2) * digamma(both)
    sticks -= (first - 1) * digamma(first) + (second - 1) * digamma(second)
    weights = -np.log(2 * np.pi * state.variance) - (state.phi**2 + state.sigma2) / state.variance
    weights += np.log(2 * np.pi * np.e * state.sigma2)
    present, (log_present, log_absent) = state.counts @ state.nu, _log_chances(state)
    features = present @ log_present + (state.counts.sum() - present) @ log_absent
    return float(sticks.sum() + weights.sum() / 2 + features + _rows_bound(state))


def iterate(state: Plain) -> None:
    update_nu(state)
    update_xi(state)
    for k in (*range(1, len(state.phi)), 0):
        update_weights(state, k)
    update_xi(state)
    update_tau(state)
    update_lambda(state)
