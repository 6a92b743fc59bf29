"""A new sample under a saved model: its items are held, and its latents' distribution is fitted."""

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
from scipy.special import expit, ndtri, stdtrit

from comorbid.analysis import latent_tables
from comorbid.analysis.advice import advise
from comorbid.analysis.checks import check_rates
from comorbid.analysis.compare.comparison import LEAST_IN_PART, compared
from comorbid.analysis.compare.estimates import (
    LIMITS,
    described,
    latent_means,
    log_odds,
    pair_log_odds,
    prevalence_table,
)
from comorbid.analysis.compare.invariance import invariance, leading_items
from comorbid.analysis.compare.parts import Parts
from comorbid.analysis.compare.sharing import Mode, Sharing
from comorbid.analysis.fit import Fit, Uncertainty
from comorbid.analysis.measurements import measurement_tables
from comorbid.analysis.study.classification import classification_table, some_scored
from comorbid.analysis.study.estimates import Estimator
from comorbid.analysis.study.measurement import measurement_of
from comorbid.analysis.study.sample import Sample
from comorbid.arrays import Floats
from comorbid.data.answers import MISSING, Answers
from comorbid.errors import InputError
from comorbid.inference.orient import answer_rates
from comorbid.inference.structured.posterior import Fitter
from comorbid.inference.threads import Map
from comorbid.model.features import FeatureModel
from comorbid.model.parameters import PREVALENCE_VARIANCE, Parameters
from comorbid.model.prior import FeaturePrior
from comorbid.model.states import MOST_ENUMERATED
from comorbid.model.structure import Values
from comorbid.model.traits import SPREAD
from comorbid.reading.formats.cells import listed
from comorbid.settings import Settings

_LEAST_DRAWS, _MOST_DRAWS = 20, 1000
_OF_ITEMS = ("weights", "slopes", "links", "direct", "skewness")  # among `Fit.draws`


def check_saved(saved: Fit, sample: Sample) -> None:
    """It raises if the sample can't measure what the saved model holds."""
    model = saved.model
    if not model.latent_names or model.n_features > MOST_ENUMERATED:
        raise InputError(
            f"The saved model has {model.n_features} features, and a new sample's prevalences can "
            f"be estimated for 1 to {MOST_ENUMERATED}. `comorbid apply` scores people with any."
        )
    if sample.rows.n_people < LEAST_IN_PART:
        raise InputError(
            f"Only {sample.rows.n_people} people gave answers, and a sample's prevalences take "
            f"{LEAST_IN_PART} at least. To score single people, use `comorbid apply`."
        )
    structure, values = described(saved, sample)
    parameters, is_absent = Parameters(structure), (sample.rows.codes == MISSING).all(axis=0)
    leading = leading_items(parameters, parameters.nearest(values))
    for name, own in zip(model.latent_names, leading, strict=True):
        if is_absent[own].all():
            raise InputError(
                f"The items that measure the saved model's {name.replace('_', ' ')} are absent or "
                f"empty: {listed([model.items[d] for d in np.flatnonzero(own)])}. Columns are "
                "matched by name."
            )


def fit_new_sample(
    saved: Fit, answers: Answers, sample: Sample, settings: Settings, map_: Map
) -> Fit:
    draws = _item_draws(saved)
    errors = partial(_errors, draws)
    parts = Parts(sample, *described(saved, sample), np.zeros(len(sample.row), np.int64))
    mode = Sharing(parts, errors(parts.parameters)).fit()
    tests, freed = invariance(mode, saved.model.items, map_)
    table = prevalence_table(mode, [{}], if_freed=freed)
    table["saved"] = np.pad(saved.model.prevalence, (0, saved.model.n_traits))

    model, rows, n_features = _moved(saved.model, mode), sample.rows, saved.model.n_features
    some, scores = some_scored(model, rows)
    item_checks, pair_checks = check_rates(model, rows)
    pairs = pd.DataFrame(np.transpose(np.triu_indices(n_features, 1)) + 1)
    pairs = pairs.set_axis(["feature_a", "feature_b"], axis=1)
    pairs[["odds_ratio", *LIMITS]] = np.exp(mode.limits(lambda at: pair_log_odds(parts, at)[0]))
    sure, unknown = saved.uncertainty, np.full((2, *model.weights.shape), np.nan)
    stability = sure.stability if sure and saved.settings.kind.searches else unknown[0, 1:, 0]
    limits = table[LIMITS].to_numpy()[:n_features].T
    fit = Fit(
        model,
        settings,
        sample.n_people,
        answer_rates(rows),
        Uncertainty(limits, sure.weights if sure else unknown, stability),
        item_checks=item_checks,
        pair_checks=pair_checks,
        draws=draws and draws | _latent_draws(mode, draws["weights"].shape[1], settings.seed),
        chains_used=(),
        warnings=_notes(mode, bool(draws)),
        odds_ratios=pairs,
        classification=classification_table(scores.membership, some),
        spread=latent_tables.spread_table(model, some),
        new_sample=table,
        invariance=tests,
        **measurement_tables(answers, model, draws, some, scores.membership),
        # These describe the items' model, which is the saved one.
        **{
            name: getattr(saved, name)
            for name in (
                "names",
                "natures",
                "traits",
                "slopes",
                "loadings",
                "links",
                "direct_estimates",
            )
        },
    )
    if sample.study.needs_step_one:
        fit = _estimator(fit, sample, draws, map_).completed(fit, np.arange(n_features))
    fit = compared(fit, sample, map_, errors)
    return replace(fit, warnings=(*fit.warnings, *advise(fit)))


def _item_draws(saved: Fit) -> dict[str, Floats]:
    """The saved draws that have every feature, as one chain. Empty if there are too few."""
    if "weights" not in saved.draws:
        return {}
    whole = np.flatnonzero(~np.isnan(saved.draws["weights"]).any(axis=(2, 3)))
    if len(whole) < _LEAST_DRAWS:
        return {}
    whole = whole[:: -(-len(whole) // _MOST_DRAWS)]
    names = (name for name in _OF_ITEMS if name in saved.draws)
    return {name: np.concatenate(saved.draws[name])[None, whole] for name in names}


def _errors(draws: dict[str, Floats], parameters: Parameters) -> Floats:
    """R, such that RᵀR is the covariance of the saved position."""
    if not draws:
        return np.zeros((0, parameters.size))
    n_draws, first = draws["weights"].shape[1:3]
    values = Values(*(np.zeros((n_draws, *own.shape)) for own in parameters.structure.zeros()))
    values.weights[:, 0, :first] = draws["weights"][0]
    if "slopes" in draws:
        values.weights[:, 0, first:] = draws["slopes"][0] / SPREAD
    if "direct" in draws:
        values.weights[:, 1 : 1 + draws["direct"].shape[2], 0] = draws["direct"][0]
    if "links" in draws:
        values.links[:] = draws["links"][0]
    positions = parameters.nearest(values)
    return (positions - positions.mean(axis=0)) / np.sqrt(n_draws - 1)


def _moved(model: FeatureModel, mode: Mode) -> FeatureModel:
    """The saved model, with the latents' distribution of the new sample."""
    parts, before = mode.sharing.parts, model.values
    (values,), (shares,) = parts.values(mode.stack), parts.distributions(mode.stack)
    dependence, centre = values.regressions, values.shifts[-1] if model.n_traits else None
    if not model.structure.is_plain:
        people = parts.sizes[0] * shares
        dependence = FeaturePrior.fitted(
            parts.states.has > 0, people, PREVALENCE_VARIANCE
        ).coefficients
    values = before._replace(
        regressions=values.regressions[: len(before.regressions)],
        shifts=values.shifts[: len(before.shifts)],
    )
    prevalence = shares @ parts.states.has
    return replace(
        model, values=values, prevalence=prevalence, dependence=dependence, centre=centre
    )


def _latent_draws(mode: Mode, n_draws: int, seed: int) -> dict[str, Floats]:
    """Nothing was sampled, so these are normal as log odds, with the intervals' width."""
    parts, n_features = mode.sharing.parts, mode.sharing.parts.structure.n_features

    def linked(stack: Floats) -> Floats:
        prevalence = latent_means(parts, stack)[0, :n_features]
        regressions = parts.values(stack)[0].regressions[: 1 + n_features]
        own = [log_odds(prevalence), regressions, pair_log_odds(parts, stack)]
        return np.concatenate(own, axis=None)

    values, deviations = mode.deviations(linked)
    root = np.linalg.qr(deviations, "r") * stdtrit(mode.sharing.degrees_of_freedom, 0.975)
    noise = np.random.default_rng([seed, 0, 5]).normal(size=(1, n_draws, len(root)))
    ends = [n_features, n_features * (2 + n_features)]
    prevalence, regressions, pairs = np.split(values + noise @ root / ndtri(0.975), ends, axis=2)
    return {
        "prevalence": expit(prevalence),
        "dependence": regressions.reshape(1, n_draws, 1 + n_features, n_features),
        "log_odds_ratio": pairs,
    }


def _notes(mode: Mode, has_draws: bool) -> tuple[str, ...]:
    notes = {
        "The saved model has no draws, so the intervals and tests take its items as exact, and are "
        "too narrow. Fit it again by the default method to include its uncertainty.": not has_draws,
        "The new sample's fit did not converge, so treat it as rough. Check that the items are "
        "coded as they were for the saved model.": not mode.converged,
    }
    return tuple(note for note, applies in notes.items() if applies)


class _SavedItems:
    """Step one of the regressions took place in another sample."""

    def __init__(self, sample: Sample, errors: Floats) -> None:
        self.groups, self._errors = sample.design.groups(errors.shape[1]), errors

    def deviations(self, totals: Floats, gradients: Floats) -> Floats:
        return np.vstack([self.groups.deviations(totals), self._errors @ gradients.T])


def _estimator(fit: Fit, sample: Sample, draws: dict[str, Floats], map_: Map) -> Estimator:
    structure, values = described(fit, sample)
    parameters = Parameters(structure)
    position = parameters.nearest(values)
    solution = Fitter(sample.rows).posterior(parameters, position).at(position)
    step_one = _SavedItems(sample, _errors(draws, parameters))
    return Estimator(sample, measurement_of(solution, solution.position), step_one, map_)
