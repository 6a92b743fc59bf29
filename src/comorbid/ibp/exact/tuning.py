"""Fitting the Hamiltonian move to the posterior's shape. This happens in warm-up only."""

import numpy as np
from scipy import sparse
from scipy.special import expit

from comorbid.arrays import Floats, Ints
from comorbid.ibp.exact.hamiltonian import HmcKernel
from comorbid.ibp.exact.marginal import MarginalDensity, evaluate, pack
from comorbid.ibp.exact.objective import IbpParameters
from comorbid.inference.metric import Metric
from comorbid.model.candidates import Reach, find_candidates
from comorbid.model.layout import Layout, SparseRows
from comorbid.model.listed import Expectations, Groups, evaluation_cost, groups_of, information
from comorbid.model.patterns import centre

# The move's matrix grows as the square of this. Models past it have so many answers a person
# that their features are seldom in doubt.
MOST_DIMENSIONS = 1500
_REACH = Reach(depth=6.0, n_seeds=256, max_patterns=128)  # deep, as the lists serve many sweeps
_ROWS_AT_ONCE = 1024  # bounds the memory of their gradients
_MOST_ROWS = 100_000  # are enough to estimate the information
# Where a weight's likelihood is flat it falls steeply nearby, which local curvature doesn't show.
# Up to this much is added to each weight's precision, to keep its steps short.
_EXTRA_PRECISION = 0.3
# Where people's features are this clear, Gibbs mixes well and a costly move isn't worth making.
_LITTLE_DOUBT = 2.0  # a prevalence's variance, against what it would be with known holders
_COSTLY = 6e5  # in `evaluation_cost` units


def tune(layout: Layout, table: SparseRows, slots: Ints, anchor: IbpParameters) -> HmcKernel | None:
    """The move for the features in `slots`, shaped to the posterior near `anchor`."""
    position = pack(anchor.log_odds, anchor.contrasts)
    if not len(slots) or len(position) > MOST_DIMENSIONS:
        return None
    lists = groups_of(table, find_candidates(table, anchor.contrasts, anchor.prior, _REACH))
    target = MarginalDensity(table, lists, len(slots), anchor.contrasts[:0], anchor.variances)
    expected = evaluate(target, position)[2]
    prevalence = expit(anchor.log_odds)
    mass = _fisher_information(layout, table, lists, expected, prevalence)

    n_contrasts = anchor.contrasts.shape[1]
    precisions = 1 / anchor.variances[np.minimum(np.arange(1 + len(slots)), 1)]
    prior = np.kron(np.diag(precisions), centre(np.eye(n_contrasts), table.blocks))
    mass[len(slots) :, len(slots) :] += prior
    extra = np.minimum(information(expected, layout.contrast_item), _EXTRA_PRECISION)
    mass[np.diag_indices_from(mass)] += pack(np.ones(len(slots)), extra)
    mass[np.diag_indices_from(mass)] *= 1 + 1e-9  # Rounding must not cost it its root.
    inverse_mass = Metric.of_blocks([mass[None]])
    # How much wider the prevalences' posterior is than it would be with their holders known.
    certain = table.counts.sum() * prevalence * (1 - prevalence)
    doubt = (inverse_mass.values.reshape(len(mass), -1)[:, : len(slots)] ** 2).sum(axis=0) * certain
    if doubt.max() < _LITTLE_DOUBT and evaluation_cost(table, lists) > _COSTLY:
        return None
    return HmcKernel(slots, lists, inverse_mass)


def _fisher_information(
    layout: Layout, table: SparseRows, lists: Groups, expected: Expectations, prevalence: Floats
) -> Floats:
    """The sum over people of the outer product of their gradients."""
    n_rows, n_features = len(table.counts), len(prevalence)
    n_items, n_contrasts = layout.n_items, len(layout.contrast_item)

    def matrix(values: Floats, columns: np.ndarray, start: Ints, width: int) -> sparse.csr_array:
        return sparse.csr_array((values, columns, start), shape=(n_rows, width))

    shares = expected.posterior / np.repeat(table.counts, lists.end - lists.begin)
    starts = np.append(lists.begin, lists.end[-1])
    posterior = matrix(shares, lists.pattern, starts, len(lists.masks))
    chosen = matrix(np.ones(len(table.answers)), table.answers, table.answer_start, n_contrasts)
    gaps = matrix(np.ones(len(table.missing)), table.missing, table.missing_start, n_items)
    bits = expected.bits[:, : 1 + n_features]

    # Rows given by one person are thinned when there are very many, and weighted to make up.
    stride = -(-n_rows // _MOST_ROWS)
    people = np.where(table.counts > 1, table.counts, stride * (np.arange(n_rows) % stride == 0))
    used = np.flatnonzero(people)
    total = np.zeros((n_features + (1 + n_features) * n_contrasts,) * 2)
    for rows in np.array_split(used, -(-len(used) // _ROWS_AT_ONCE)):
        part = posterior[rows]
        membership, given = part @ bits, chosen[rows].toarray()
        answered = 1 - gaps[rows].toarray()[:, layout.contrast_item]
        gradients = [membership[:, 1:] - prevalence]
        rates = np.ascontiguousarray(expected.probabilities[:, n_items:])
        for k in range(1 + n_features):
            predicted = part.multiply(bits[:, k]).tocsr() @ rates
            gradients.append(membership[:, k, None] * given - answered * predicted)
        scaled = np.hstack(gradients) * np.sqrt(people[rows, None])
        total += scaled.T @ scaled
    return total
