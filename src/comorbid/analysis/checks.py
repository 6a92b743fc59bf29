"""Observed against predicted rates, for items and for pairs of items."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.special import rel_entr

from comorbid.analysis.privacy import is_nearly_constant
from comorbid.arrays import Floats, Ints
from comorbid.data.answers import MISSING, Rows, level_offsets, thinned
from comorbid.inference.orient import answer_rates
from comorbid.model.features import FeatureModel
from comorbid.model.joint import joint_of
from comorbid.model.prior import thin
from comorbid.model.scoring import integrators, posteriors
from comorbid.numerics.bits import to_bits

MOST_PAIRS = 5000  # Past this, the table keeps the worst.
MOST_PAIRED = 1000  # items; past this, pairs are of those whose answers vary most
_MOST_PATTERNS = 1 << 15
_MOST_ROWS_AT_ONCE, _NUMBERS_AT_ONCE = 4096, 1 << 22
_MOST_SCORED, _MOST_SCORED_IF_MANY, _MANY_FEATURES = 20_000, 10_000, 8  # rows
_NEGLIGIBLE = 1e-6  # a pattern's share of a row's posterior
_PATTERNS_A_ROW = 8  # on average, drawn from its posterior
_MOST_RATES, _STATES = 1e7, 32  # that are computed for those draws; to draw them from


def check_rates(model: FeatureModel, rows: Rows) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The tables `Fit.item_checks` and `Fit.pair_checks`."""
    observed, offsets = answer_rates(rows), level_offsets(rows.n_levels)
    usual = np.array([np.argmax(part) for part in np.split(observed, offsets[1:-1])])
    paired = np.sort(np.argsort(observed[offsets[:-1] + usual], kind="stable")[:MOST_PAIRED])
    places, step = (offsets[:-1] + usual)[paired], _rows_at_once(model)
    has, chance = model.prior.support(_MOST_PATTERNS)
    predicted, together = np.zeros(len(observed)), np.zeros((len(paired), len(paired)))
    for first in range(0, len(has), step):
        part = slice(first, first + step)
        rates = model.probabilities(has[part])
        unusual = 1 - rates[:, places]
        predicted += chance[part] @ rates
        together += (unusual.T * chance[part]) @ unusual

    both, asked = np.zeros(together.shape), np.zeros(together.shape)
    for first in range(0, len(rows.counts), step):
        codes, counts = (x[first : first + step] for x in (rows.codes, rows.weights))
        answered = 1.0 * (codes[:, paired] != MISSING)
        unusual = answered * (codes[:, paired] != usual[paired])
        both += (unusual.T * counts) @ unusual
        asked += (answered.T * counts) @ answered

    # The people who were asked a question may not be like the rest. So where an item has gaps, the
    # model's error is measured among them, by their own features. So it is too where more than
    # features lies behind the answers.
    has_gaps = (rows.codes == MISSING).any(axis=0) | (not model.structure.is_plain)
    rates, people = both / asked.clip(1e-300), asked
    by_item = np.add.reduceat(rows.answer_counts, offsets[:-1])
    if has_gaps.any():
        errors, answering, products, scored = _residuals(model, rows, paired, places)
        predicted = np.where(has_gaps.repeat(rows.n_levels), observed - errors, predicted)
        either = has_gaps[paired, None] | has_gaps[paired]
        together = np.where(either, rates - products, together)
        people, by_item = np.where(either, scored, asked), np.where(has_gaps, answering, by_item)

    simulated = 0 if len(has) == 1 << model.n_features else 1 / _MOST_PATTERNS
    people, by_item = people / rows.design_effect, by_item / rows.design_effect
    names = np.array(model.items, dtype=object)
    items = pd.DataFrame(
        {
            "item": np.repeat(names, rows.n_levels),
            "category": [level for levels in model.levels for level in levels],
            **_compared(observed, predicted, by_item.repeat(rows.n_levels), simulated),
        }
    )
    for block in model.structure.linked_blocks:
        inside = np.isin(paired, block)
        asked[np.ix_(inside, inside)] = 0  # The model has their dependence in it.
    unweighted = replace(rows, survey_weights=None).answer_counts
    too_few = is_nearly_constant(unweighted, rows.n_levels)[paired]
    asked[too_few] = asked[:, too_few] = 0  # Their pairs would spell out those people's answers.
    a, b = np.nonzero(np.triu(asked, 1))
    columns = _compared(rates[a, b], together[a, b], people[a, b], simulated)
    worst = np.sort(np.argsort(-np.abs(columns["z"]), kind="stable")[:MOST_PAIRS])
    kept = {name: values[worst] for name, values in columns.items()}
    names = names[paired]
    return items, pd.DataFrame({"item_a": names[a[worst]], "item_b": names[b[worst]], **kept})


def _rows_at_once(model: FeatureModel) -> int:
    return min(_MOST_ROWS_AT_ONCE, _NUMBERS_AT_ONCE // int(model.n_levels.sum()))


def _residuals(model: FeatureModel, rows: Rows, paired: Ints, places: Ints) -> tuple[Floats, ...]:
    """Means over people's posteriors of answers less their probabilities, among those who answered.

    It returns each answer's mean residual, and the people behind each item; then for each pair of
    `paired` items, the mean product of the residuals at `places`, and the people behind it. A right
    model leaves both means at 0, even if one item is asked only after a yes to another.
    """
    most = _MOST_SCORED if model.n_features < _MANY_FEATURES else _MOST_SCORED_IF_MANY
    rows = thinned(rows, most, np.random.default_rng(0))
    item, offsets = (
        np.arange(len(rows.n_levels)).repeat(rows.n_levels),
        level_offsets(rows.n_levels),
    )
    level = np.arange(len(item)) - offsets[item]
    errors, (products, people) = np.zeros(len(item)), np.zeros((2, len(paired), len(paired)))
    by_item = np.zeros(len(rows.n_levels))
    for row, weights, rates in _drawn_rates(model, rows):
        codes = rows.codes[row]
        answered = 1.0 * (codes != MISSING)
        residuals = (codes[:, item] == level) - rates * answered[:, item]
        errors += weights @ residuals
        by_item += weights @ answered
        residuals, answered = residuals[:, places], answered[:, paired]
        products += (residuals.T * weights) @ residuals
        people += (answered.T * weights) @ answered
    return errors / by_item[item].clip(1e-300), by_item, products / people.clip(1e-300), people


def _drawn_rates(model: FeatureModel, rows: Rows) -> Iterator[tuple[Ints, Floats, Floats]]:
    """States drawn from rows' posteriors: their rows, their weights, and the answers' rates."""
    step = _rows_at_once(model)
    if not model.structure.is_plain:
        a_person = np.clip(
            _MOST_RATES / (len(rows.counts) * model.n_levels.sum()), 1, _PATTERNS_A_ROW
        )
        for first, integrator in integrators(model, rows, n_states=_STATES):
            drawn = integrator.likely_states(model.values, 1 / (a_person * integrator.rows.counts))
            design, row = joint_of(model.structure).design(model.values, drawn), first + drawn.row
            for at in np.array_split(np.arange(len(row)), 1 + len(row) // step):
                some = rows.take(row[at])
                rates = model.rates(design[at], some.covariates)
                yield row[at], drawn.shares[at] * some.weights, rates
        return
    for part in posteriors(model, rows):
        if not len(part.rows):
            continue
        posterior = part.posterior
        likely = np.flatnonzero(posterior.data > _NEGLIGIBLE)
        row = part.rows[posterior.indptr.searchsorted(likely, side="right") - 1]
        mass = posterior.data[likely] * rows.weights[row]
        kept, mass = thin(mass, _PATTERNS_A_ROW * len(part.rows))
        for first in range(0, len(kept), step):
            own, weights = kept[first:][:step], mass[first:][:step]
            masks, index = np.unique(
                part.masks[posterior.indices[likely[own]]], return_inverse=True
            )
            yield row[own], weights, model.probabilities(to_bits(masks, model.n_features))[index]


def _compared(
    observed: Floats, predicted: Floats, people: Floats, simulated: float
) -> dict[str, Floats]:
    # For a rare answer, the arcsine scale overstates a shortfall and the deviance overstates a
    # single person. Elsewhere they agree, so the smaller is taken.
    seen, predicted = observed.clip(0, 1), predicted.clip(0, 1)
    gap = 2 * (np.arcsin(np.sqrt(seen)) - np.arcsin(np.sqrt(predicted)))
    deviance = 2 * (rel_entr(seen, predicted) + rel_entr(1 - seen, 1 - predicted))
    gap = np.sign(gap) * np.minimum(np.abs(gap), np.sqrt(deviance.clip(0)))
    z = gap / np.sqrt(1 / np.maximum(people, 1) + simulated)
    return {"observed": observed, "predicted": predicted, "z": np.where(people > 0, z, 0.0)}
