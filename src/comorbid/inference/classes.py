"""Latent classes by EM: the usual model, against which features and traits are validated."""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.special import logsumexp

from comorbid.arrays import Floats
from comorbid.data.answers import MISSING, Rows, level_offsets, thinned
from comorbid.inference.criteria import bic
from comorbid.inference.orient import answer_rates
from comorbid.model.logits import sum_by_item

_MOST_CLASSES, _PATIENCE = 24, 2  # It stops after so many numbers of classes with no lower BIC.
_STARTS, _SHORT_RUN, _MOST_STEPS = 6, 15, 500
_TOLERANCE = 0.02  # of the log-likelihood, for a step
_ROWS_TO_START = 4000


class Classes(NamedTuple):
    log_shares: Floats
    log_rates: Floats  # (categories, classes)
    log_likelihood: float = -np.inf

    def n_parameters(self, rows: Rows) -> int:
        return len(self.log_shares) * (1 + int((rows.n_levels - 1).sum())) - 1

    def bic(self, rows: Rows) -> float:
        return bic(self.log_likelihood, self.n_parameters(rows), rows)

    def by_row(self, rows: Rows) -> Floats:
        return logsumexp(_given(rows) @ self.log_rates + self.log_shares, axis=1)


def fit_classes(rows: Rows, rng: np.random.Generator) -> Classes:
    """Their number has the lowest BIC. Each start splits a class of the last fit."""
    some = thinned(rows, _ROWS_TO_START, rng)
    last = _ascend(Classes(np.zeros(1), np.zeros((rows.n_levels.sum(), 1))), rows, 2)
    found = [last]
    while (
        len(found) < _MOST_CLASSES
        and len(found) - np.argmin([c.bic(rows) for c in found]) <= _PATIENCE
    ):
        tries = [_ascend(_split(last, rng), some, _SHORT_RUN) for _ in range(_STARTS)]
        last = _ascend(max(tries, key=lambda own: own.log_likelihood), rows, _MOST_STEPS)
        found.append(last)
    return min(found, key=lambda own: own.bic(rows))


def _split(classes: Classes, rng: np.random.Generator) -> Classes:
    parent = rng.integers(len(classes.log_shares))
    noisy = classes.log_rates[:, parent] + rng.normal(0, 0.3, len(classes.log_rates))
    return Classes(
        np.append(classes.log_shares, classes.log_shares[parent]),
        np.column_stack([classes.log_rates, noisy]),
    )


def _ascend(classes: Classes, rows: Rows, most_steps: int) -> Classes:
    """Each class has one imagined average person, so that no answer is impossible in it."""
    given, overall, before = _given(rows), answer_rates(rows)[:, None] + 1e-9, -np.inf
    by_answer = given.T.tocsr()
    for step in range(most_steps):
        joint = given @ classes.log_rates + classes.log_shares
        top = joint.max(axis=1, keepdims=True)
        joint = np.exp(joint - top)
        totals = joint.sum(axis=1)
        fit, people = (
            float(rows.weights @ (top[:, 0] + np.log(totals))),
            joint * (rows.weights / totals)[:, None],
        )
        counts = by_answer @ people + overall
        log_rates = np.log(counts / sum_by_item(counts.T, rows.n_levels).T)
        shares = people.sum(axis=0) + 1
        classes = Classes(np.log(shares / shares.sum()), log_rates, fit)
        if step > _SHORT_RUN and fit - before < _TOLERANCE:
            break
        before = fit
    return classes


def _given(rows: Rows) -> sparse.csr_array:
    row, item = np.nonzero(rows.codes != MISSING)
    category = level_offsets(rows.n_levels)[item] + rows.codes[row, item]
    return sparse.csr_array(
        (np.ones(len(row)), (row, category)), (len(rows.counts), rows.n_levels.sum())
    )
