"""Who has which feature, and how likely their answers are, under a fitted model."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.special import logsumexp

from comorbid.arrays import Bools, Codes, Floats, Ints
from comorbid.data.answers import MISSING, Rows, distinct_rows, level_offsets
from comorbid.data.study import Variable
from comorbid.model.candidates import Reach, find_candidates
from comorbid.model.enumeration import enumerate_patterns
from comorbid.model.features import FeatureModel
from comorbid.model.full import FullModel
from comorbid.model.layout import Layout, is_sparse
from comorbid.model.logits import softmax
from comorbid.model.patterns import pattern_terms
from comorbid.model.prior import LEAST_PREVALENCE, FeaturePrior
from comorbid.model.states import MOST_ENUMERATED
from comorbid.model.traits import SPREAD
from comorbid.numerics.bits import to_bits, to_masks

_NEGLIGIBLE = 25.0  # below a row's best log probability
_NEARBY = Reach(depth=12.0, n_seeds=256, max_patterns=2048)
_NEARBY_IF_SPARSE = Reach(depth=8.0, n_seeds=256, max_patterns=256)  # with no sample of the rest
_N_IMPORTANCE_DRAWS = 8192
_ROWS_AT_ONCE = 2048


class Scores(NamedTuple):
    log_likelihood: Floats  # (people,) with the features summed out
    membership: Floats  # (people, features)
    patterns: Bools  # (patterns, features)
    pattern_people: Floats  # (patterns,) the expected number of people with each
    pattern_weight: Floats  # (patterns,) and their expected total survey weight
    traits: Floats  # (people, traits) posterior means, in standard deviations
    trait_errors: Floats  # and posterior standard deviations


class Posteriors(NamedTuple):
    """The posteriors of some rows, as a (rows, masks) matrix."""

    rows: Ints
    log_likelihood: Floats
    masks: Ints
    posterior: sparse.csr_array


def score(
    model: FeatureModel,
    codes: Codes,
    survey_weights: Floats | None = None,
    covariates: Sequence[Variable] = (),
) -> Scores:
    """Exact up to `MOST_ENUMERATED` features; past that, see docs/method.md."""
    rows, row_of = (
        model.full.rows(codes, covariates) if model.full else distinct_rows(codes, model.n_levels)
    )
    scores = score_rows(model, rows, np.bincount(row_of, survey_weights).astype(np.float64))
    by_person = ("log_likelihood", "membership", "traits", "trait_errors")
    return scores._replace(**{name: getattr(scores, name)[row_of] for name in by_person})


def score_rows(model: FeatureModel, rows: Rows, weights: Floats | None = None) -> Scores:
    """With a row in the place of each person."""
    row_totals = np.column_stack([rows.counts, rows.weights if weights is None else weights])
    if model.full:
        return _by_engine(model.full, rows, row_totals)
    log_likelihood = np.empty(len(rows.counts))
    membership = np.empty((len(rows.counts), model.n_features))
    masks, totals = np.empty(0, np.int64), np.empty((0, 2))
    for part in posteriors(model, rows):
        log_likelihood[part.rows] = part.log_likelihood
        membership[part.rows] = part.posterior @ to_bits(part.masks, model.n_features)
        masks, index = np.unique(np.concatenate([masks, part.masks]), return_inverse=True)
        stacked = np.vstack([totals, part.posterior.T @ row_totals[part.rows]])
        totals = np.column_stack([np.bincount(index, column) for column in stacked.T])
    silent = (rows.codes == MISSING).all(axis=1)
    log_likelihood[silent], membership[silent] = 0.0, model.prevalence
    patterns, none = to_bits(masks, model.n_features), np.empty((len(membership), 0))
    return Scores(
        log_likelihood, membership.clip(0, 1), patterns, totals[:, 0], totals[:, 1], none, none
    )


def _by_engine(model: FullModel, rows: Rows, row_totals: Floats) -> Scores:
    states, n_features, n_traits = (
        model.states,
        model.structure.n_features,
        model.structure.n_traits,
    )
    latents = states.design(model.values)[1:]
    latents[n_features:] /= SPREAD
    powers = np.vstack([latents, latents[n_features:] ** 2]).T
    log_likelihood, moments = (
        np.empty(len(rows.counts)),
        np.empty((len(rows.counts), powers.shape[1])),
    )
    totals = np.zeros((2, states.size))
    for run, engine in model.engines(rows):
        for part, log_likelihood[run][part], shares in engine.posteriors(
            engine.terms(model.values)
        ):
            moments[run][part] = shares @ powers
            totals += row_totals[run][part].T @ shares
    has, means, squares = np.split(moments, [n_features, n_features + n_traits], axis=1)
    patterns = to_bits(np.arange(states.n_patterns), n_features)
    people, weight = totals.reshape(2, states.n_patterns, -1).sum(axis=2)
    errors = np.sqrt((squares - means**2).clip(0))
    return Scores(log_likelihood, has.clip(0, 1), patterns, people, weight, means, errors)


def posteriors(model: FeatureModel, rows: Rows) -> Iterator[Posteriors]:
    layout = Layout.of(rows.n_levels, model.weights[0])
    contrasts = layout.contrasts(model.weights)
    is_listed = is_sparse(
        rows.n_levels,
        softmax(np.append(1, model.prevalence)[None] @ model.weights, rows.n_levels)[0],
    )
    for first in range(0, len(rows.counts), _ROWS_AT_ONCE):
        codes = rows.codes[first : first + _ROWS_AT_ONCE]
        # Counts of one: a person's score must not depend on who is scored beside them.
        table = layout.table(Rows(codes, np.ones(len(codes), np.int64), rows.n_levels))
        if model.n_features <= MOST_ENUMERATED:
            found = enumerate_patterns(table, contrasts, model.prior, _NEGLIGIBLE)
        elif is_listed:
            found = find_candidates(table, contrasts, model.prior, _NEARBY_IF_SPARSE)
            found.crowded[:] = False
        else:
            found = find_candidates(table, contrasts, model.prior, _NEARBY)
        totals = np.add.reduceat(found.posterior, found.start[:-1])
        shares = found.posterior / np.repeat(totals, np.diff(found.start))
        shape = len(codes), len(found.masks)
        posterior = sparse.csr_array((shares, found.pattern, found.start), shape)
        whole = np.flatnonzero(~found.crowded)
        yield Posteriors(first + whole, found.log_likelihood[whole], found.masks, posterior[whole])
        for row in np.flatnonzero(found.crowded):
            entries = slice(found.start[row], found.start[row + 1])
            head = found.masks[found.pattern[entries]]
            guess = shares[entries] @ to_bits(head, model.n_features)
            total, masks, row_shares = _with_tail(model, layout, codes[row], head, guess)
            yield Posteriors(
                np.array([first + row]), np.array([total]), masks, sparse.csr_array([row_shares])
            )


def _with_tail(
    model: FeatureModel, layout: Layout, codes: Codes, head: Ints, guess: Floats
) -> tuple[float, Ints, Floats]:
    """One row whose posterior is too flat to list: `head` exactly, the rest by sampling."""
    prevalence = model.prevalence.clip(LEAST_PREVALENCE, 1 - LEAST_PREVALENCE)
    proposal = (guess + prevalence) / 2
    uniforms = np.random.default_rng(0).random((_N_IMPORTANCE_DRAWS, model.n_features))
    tail = to_masks(uniforms < proposal)
    masks = np.concatenate([head, tail[~np.isin(tail, head)]])
    has = to_bits(masks, model.n_features)

    columns = pattern_terms(layout.contrasts(model.weights), masks, layout.blocks)[0]
    given = (level_offsets(model.n_levels)[:-1] + codes)[codes != MISSING]
    scores = np.log(layout.by_category(columns)[:, given].clip(1e-300)).sum(axis=1)
    scores += model.prior.log_probability(has)
    proposed = FeaturePrior.of_prevalence(proposal).log_probability(has[len(head) :])
    scores[len(head) :] -= proposed + np.log(_N_IMPORTANCE_DRAWS)
    total = float(logsumexp(scores))
    return total, masks, np.exp(scores - total)
