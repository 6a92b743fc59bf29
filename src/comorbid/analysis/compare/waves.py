"""Features over time: onset and persistence, what predicts an onset, and each person's course."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit

from comorbid.analysis.compare.estimates import LIMITS, latent_means, log_odds, p_values
from comorbid.analysis.compare.panel import Panel
from comorbid.analysis.compare.sharing import Mode
from comorbid.analysis.study.conditioning import RIDGE_VARIANCE
from comorbid.analysis.study.predictors import LEAST_PEOPLE, Column, Predictors
from comorbid.analysis.study.sample import Sample
from comorbid.analysis.study.tables import LEAST_EXPECTED, MOST_ERROR
from comorbid.arrays import Bools, Floats, Ints
from comorbid.data.study import Variable
from comorbid.inference import newton
from comorbid.model.prior import thin

_MOST_NUMBERS, _LEAST_HISTORIES = 30_000, 200  # for the regressions of onset


def transitions_table(mode: Mode, panel: Panel, waves: Sequence[str]) -> pd.DataFrame:
    """`Fit.transitions`"""
    has = panel.states.has

    def rates(stack: Floats) -> Floats:
        flows = np.concatenate(panel.flows(stack)[1:])
        having, before = flows @ has, flows.sum(axis=2)
        sides = [(having * own).sum(axis=1) / (before @ own) for own in (1 - has, has)]
        return log_odds(np.transpose(sides).ravel())

    table = pd.DataFrame(
        {"feature": k + 1, "from_wave": earlier, "to_wave": later, "measure": measure}
        for k in range(has.shape[1])
        for earlier, later in zip(waves, waves[1:], strict=False)
        for measure in ("onset", "persistence")
    )
    table[["estimate", *LIMITS]] = expit(mode.limits(rates))
    return table


def carried_forward(predictors: Predictors, wave: Ints, person: Ints) -> tuple[Floats, Bools]:
    """Covariates for `Panel`, and which persons have any.

    A move takes the last that were recorded before it, and else the first that ever were.
    """
    known, n_waves = np.flatnonzero(predictors.included), int(wave.max()) + 1
    source = np.full((int(person.max()) + 1, n_waves), -1)
    source[person[known], wave[known]] = known
    for at in range(1, n_waves):
        source[:, at] = np.where(source[:, at] < 0, source[:, at - 1], source[:, at])
    for at in range(n_waves - 2, -1, -1):
        source[:, at] = np.where(source[:, at] < 0, source[:, at + 1], source[:, at])
    x = predictors.matrix(source[:, [0, *range(n_waves - 1)]].ravel())[:, 1:]
    return np.nan_to_num(x).reshape(*source.shape, -1), source[:, 0] >= 0


def onsets_table(mode: Mode, panel: Panel, columns: Sequence[Column] = ()) -> pd.DataFrame:
    """`Fit.onsets`. The chain's own coefficients are conditional on the same wave's features.

    So, as for `Fit.covariates`, each feature's expected onset is regressed on what came before.
    """
    n_features, x, weights = panel.structure.n_features, panel.covariates[:1], np.ones(1)
    if n_features + len(columns) < 2:
        return pd.DataFrame()
    if columns:  # Some histories stand for all. Those with rare covariates are likelier to.
        x = panel.covariates
        mass = panel.weights * (1 + (x**2 / x.var(axis=(0, 1)).clip(1e-12)).sum(axis=(1, 2)))
        kept, standing = thin(mass, max(_MOST_NUMBERS / panel.states.size**2, _LEAST_HISTORIES))
        x, weights = x[kept], (panel.weights / mass)[kept] * standing
    weights = weights * panel.weights.sum() / weights.sum()

    def flows(stack: Floats) -> Floats:
        return np.array(panel.flows(stack, x)[1:]) * weights[:, None, None]

    regressions = [_Onset(panel.states.has, k, x, flows(mode.stack)) for k in range(n_features)]

    def slopes(stack: Floats) -> Floats:
        own = flows(stack)
        return np.concatenate([regression.slopes(own) for regression in regressions])

    limits = mode.limits(slopes)
    rows = [
        {"feature": k + 1} | about
        for k in range(n_features)
        for about in [_earlier(j) for j in range(n_features) if j != k]
        + [_covariate(column, panel.sample) for column in columns]
    ]
    table = pd.DataFrame(rows).assign(p=p_values(mode, limits))
    is_vague = limits[:, 2] - limits[:, 0] > 2 * MOST_ERROR
    is_vague |= np.concatenate([own.is_empty for own in regressions])
    scaled = limits / table.pop("scale").to_numpy()[:, None]
    table[["odds_ratio", *LIMITS]] = np.exp(scaled.clip(-600, 600))
    table.loc[is_vague, ["odds_ratio", *LIMITS, "p"]] = np.nan
    table["note"] = np.where(is_vague, "the data hardly determine it", "")
    return table[table.pop("is_shown")].reset_index(drop=True)


class _Onset:
    """Feature k's onset on the wave, the other features and the covariates, all as they were."""

    def __init__(self, has: Floats, k: int, x: Floats, flows: Floats) -> None:
        self._at_risk, self._onset, self._n_moves = has[:, k] == 0, has[:, k], len(flows)
        people = flows[:, :, self._at_risk].sum(axis=3)
        parts = (
            np.eye(len(flows))[:, None, None],
            np.delete(has, k, axis=1)[self._at_risk],
            x.swapaxes(0, 1)[1:, :, None],
        )
        design = np.concatenate(
            [np.broadcast_to(own, (*people.shape, own.shape[-1])) for own in parts], axis=3
        )
        self._design, (at_risk, onsets) = design.reshape(people.size, -1), self._counts(flows)
        ridge = np.eye(design.shape[3]) / RIDGE_VARIANCE

        def evaluate(position: Floats) -> tuple[float, Floats]:
            linear, pull = self._design @ position, ridge @ position
            value = onsets @ linear - at_risk @ np.logaddexp(0, linear) - pull @ position / 2
            return value, (onsets - at_risk * expit(linear)) @ self._design - pull

        def covariance(position: Floats) -> Floats:
            rates = expit(self._design @ position)
            spread = at_risk * rates * (1 - rates)
            return newton.inverse((self._design.T * spread) @ self._design + ridge)

        self._position = newton.maximise(evaluate, covariance, np.zeros(len(ridge)))[0]
        self._covariance = covariance(self._position)
        self._rates = expit(self._design @ self._position)
        # Of the other features: hardly anyone who is at risk has it, or lacks it.
        holders = (at_risk @ self._design)[self._n_moves :]
        self.is_empty = np.minimum(holders, at_risk.sum() - holders) < LEAST_EXPECTED
        self.is_empty[has.shape[1] - 1 :] = False

    def slopes(self, flows: Floats) -> Floats:
        """For flows near the fitted ones, by one Newton step."""
        at_risk, onsets = self._counts(flows)
        score = (onsets - at_risk * self._rates) @ self._design - self._position / RIDGE_VARIANCE
        return (self._position + self._covariance @ score)[self._n_moves :]

    def _counts(self, flows: Floats) -> tuple[Floats, Floats]:
        own = flows[:, :, self._at_risk]
        return own.sum(axis=3).ravel(), (own @ self._onset).ravel()


def _earlier(feature: int) -> dict[str, Any]:
    blank = {"covariate": "", "level": "", "reference": "", "shown_per": np.nan}
    return {"earlier_feature": feature + 1, "scale": 1.0, "is_shown": True} | blank


def _covariate(column: Column, sample: Sample) -> dict[str, Any]:
    assert sample.study.persons is not None
    holders = sample.sorted(sample.study.persons).values[column.variable.values == column.level]
    is_shown = column.level is None or len(np.unique(holders)) >= LEAST_PEOPLE
    return {"earlier_feature": 0, "scale": column.scale, "is_shown": is_shown} | column.described


def courses_table(mode: Mode, latents: Sequence[str]) -> pd.DataFrame:
    """`Fit.courses`. Someone of whom the model knows nothing at a wave gets that wave's means."""
    parts, sample = mode.sharing.parts, mode.sharing.parts.sample
    waves, persons = sample.study.waves, sample.study.persons
    assert waves and waves.levels and persons and persons.levels
    person, wave = (codes_of(sample, own) for own in (persons, waves))
    means = np.tile(latent_means(parts, mode.stack), (len(persons.levels), 1, 1))
    for at, (people, own) in enumerate(parts.posterior_means(mode.stack)):
        means[person[people], at] = own
    answered = np.zeros(means.shape[:2], bool)
    answered[person, wave] = sample.answered
    # Analysed people, in the order in which the table first has them.
    order = pd.unique(persons.values).astype(np.int64)
    order = order[np.isin(order, person[sample.inside])]
    return pd.DataFrame(
        {
            "id": np.array(persons.levels, object)[order].repeat(len(waves.levels)),
            "wave": waves.levels * len(order),
            **dict(zip(latents, means[order].reshape(-1, len(latents)).T, strict=True)),
            "answered": answered[order].ravel(),
        }
    )


def codes_of(sample: Sample, variable: Variable) -> Ints:
    """In the sample's order, with -1 for a gap."""
    return np.nan_to_num(sample.sorted(variable).values, nan=-1).astype(np.int64)
