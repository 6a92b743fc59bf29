"""The stick-breaking prior's part of the bound, and the updates of λ and τ.

`sticks` is τ, (2, truncation). λ is not stored: it is always at its optimum given τ.
`holders` is the sum of ν over people, for each feature.
"""

import numpy as np
from scipy.special import betaln, digamma

from comorbid.arrays import Floats


def _expected_logs(sticks: Floats) -> tuple[Floats, Floats]:
    """E log ω_k, and E log of (1 - v_k) ω_(k-1), to whose exponential λ is proportional."""
    kept, broken = digamma(sticks) - digamma(sticks.sum(axis=0))
    log_present = np.cumsum(kept)
    return log_present, broken + log_present - kept


def log_chances(sticks: Floats) -> tuple[Floats, Floats]:
    """E log ω_k, and the multinomial bound on E log(1 - ω_k)."""
    log_present, log_pieces = _expected_logs(sticks)
    return log_present, np.logaddexp.accumulate(log_pieces)


def update_sticks(sticks: Floats, holders: Floats, n_people: float, alpha: float) -> Floats:
    """λ given τ, then τ given λ."""
    log_pieces = _expected_logs(sticks)[1]
    log_shares = log_pieces - np.logaddexp.accumulate(log_pieces)[:, None]
    shares = np.tril(np.exp(np.minimum(log_shares, 0)))
    stopped = np.maximum(n_people - holders, 0) @ shares
    passed = holders + np.append(stopped[1:], 0)
    return np.array([alpha + np.cumsum(passed[::-1])[::-1], 1 + stopped])


def starting_sticks(holders: Floats, n_people: float, alpha: float) -> Floats:
    """Sticks whose means follow `holders`, which must not rise."""
    before = np.append(n_people, holders[:-1])
    return np.array([alpha + holders, 1 + np.maximum(before - holders, 0)])


def sticks_bound(sticks: Floats, holders: Floats, n_people: float, alpha: float) -> float:
    """E log p(v) + E log p(Z | v) + the entropy of q(v)."""
    kept, broken = digamma(sticks) - digamma(sticks.sum(axis=0))
    own = np.log(alpha) + (alpha - sticks[0]) * kept + (1 - sticks[1]) * broken + betaln(*sticks)
    log_present, log_absent = log_chances(sticks)
    return float(own.sum() + holders @ log_present + (n_people - holders) @ log_absent)
