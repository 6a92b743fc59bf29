"""With `validate`: what new samples and held-out people say."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd

from comorbid.analysis.choice import Choice, without_covariates
from comorbid.analysis.fit import Fit
from comorbid.analysis.fitted import fitted_model
from comorbid.analysis.matching import paired_features, paired_traits
from comorbid.analysis.models import CLASSES, HYBRID, TRAITS, compared_models, model_row, unstated
from comorbid.analysis.study.sample import Sample
from comorbid.arrays import Arrays, Floats
from comorbid.data.answers import Answers, Rows
from comorbid.data.study import Study
from comorbid.inference.chain import Chain, Monitor
from comorbid.inference.classes import Classes, fit_classes
from comorbid.inference.driver import chain_of, drive
from comorbid.inference.hybrid.beginning import search_settings
from comorbid.inference.optimum import Optimum
from comorbid.inference.threads import Map
from comorbid.model.features import FeatureModel
from comorbid.model.scoring import score_rows
from comorbid.model.states import MOST_ENUMERATED
from comorbid.model.structure import Structure
from comorbid.settings import N_FOLDS, N_RESAMPLES

_AT_ONCE = 5  # fits between checkpoints


def validated(
    fit: Fit,
    answers: Answers,
    structure: Structure,
    sample: Sample | None,
    monitor: Monitor,
    map_: Map,
) -> Fit:
    sample = sample or Sample(answers, Study(), fit.settings)
    run = _Validation(fit, structure, sample, map_)
    found = drive(run.resumed, np.random.default_rng(0), monitor).extra
    resamples, traits = _resamples(fit, found), fit.traits
    if len(traits):
        stability = (resamples["returned"] / resamples["resamples"])[fit.model.n_features :]
        traits = traits.assign(stability=stability.to_numpy())
    models = _with_held_out(fit.models, found, sample)
    return replace(fit, models=models, resamples=resamples, traits=traits)


class _Validation:
    """A `driver.Run`. Each fit repeats the whole choice, with one search.

    The fits are to everyone (for the rivals that only validation needs), then to each fold's
    other people, then to resamples.
    """

    def __init__(self, fit: Fit, structure: Structure, sample: Sample, map_: Map) -> None:
        self._fit, self._structure, self._sample, self._map = fit, structure, sample, map_
        self._found: Arrays = {}
        self._tick: Callable[[], None] = lambda: None
        self.done, self._total = 0, 1 + N_FOLDS + N_RESAMPLES * bool(fit.model.structure.n_latents)
        self._fold = sample.folds(N_FOLDS, np.random.default_rng([fit.settings.seed, 0, 5]))

    def resumed(self, snapshot: Arrays | None, tick: Callable[[], None]) -> "_Validation":
        self._tick = tick
        if snapshot is not None:
            self._found = {
                name: own for name, own in snapshot.items() if name not in ("rng", "done")
            }
            self.done = int(snapshot["done"])
        return self

    def advance(self, rng: object) -> None:
        which = range(
            self.done, min(self.done + (2 if self.done <= N_FOLDS else _AT_ONCE), self._total)
        )
        for found in self._map(self._one, which):
            for name, values in found.items():
                self._found[name] = np.fmin(values, self._found.get(name, np.nan))
        self.done = which.stop

    @property
    def finished(self) -> bool:
        return self.done == self._total

    def snapshot(self) -> Arrays:
        return self._found | {"done": np.array(self.done)}

    def chain(self) -> Chain:
        return Chain([], {}, extra=self._found)

    def _one(self, index: int) -> Arrays:
        """NaN stands for what other fits will fill in."""
        sample, rng = self._sample, np.random.default_rng([self._fit.settings.seed, index, 6])
        if index > N_FOLDS:
            choice = self._choice(sample.rows_of(sample.resampled(rng)), rng)
            found = fitted_model(
                self._fit.model, choice.candidates[0], choice.candidates[0].position
            )
            return {f"resample.{index}": _as_found(self._fit.model, found)}
        is_held = self._fold == index - 1
        rows = sample.rows_of(1.0 * ~is_held)
        choice, classes = self._choice(rows, rng), fit_classes(without_covariates(rows), rng)
        models = self._models(choice)
        if not index:
            rows = choice.path[0].rows  # a sample of the people, in a very large table
            fit = classes._replace(log_likelihood=float(rows.weights @ classes.by_row(rows)))
            rivals = {
                f"row.{name}": [*model_row(name, own).values()][1:] for name, own in models.items()
            }
            own_row = [
                fit.log_likelihood,
                fit.n_parameters(rows),
                fit.bic(rows),
                0,
                0,
                0,
                len(fit.log_shares),
            ]
            return {
                name: np.array(own, float)
                for name, own in (rivals | {f"row.{CLASSES}": own_row}).items()
            }
        held, place = np.unique(sample.row[is_held], return_inverse=True)
        found_held = {}
        for name, model in (models | {CLASSES: classes}).items():
            values = np.full(len(is_held), np.nan)
            values[is_held] = self._by_row(model, sample.distinct.take(held))[place]
            found_held[f"held.{name}"] = values
        return found_held

    def _choice(self, rows: Rows, rng: np.random.Generator) -> Choice:
        settings, monitor = (
            replace(self._fit.settings, seed=int(rng.integers(2**31)), solution=1),
            _Ticking(self._tick),
        )
        searched = search_settings(plain := without_covariates(rows), settings)
        search = drive(chain_of(plain, searched, rng), rng, monitor)
        levels = self._fit.model.levels
        return Choice(rows, settings, self._structure, levels, [search], searched, monitor=monitor)

    def _models(self, choice: Choice) -> dict[str, Optimum]:
        """Those of `models.csv`, and the hybrid and traits alone."""
        settings, monitor = self._fit.settings, _Ticking(self._tick)
        models = compared_models(
            choice, choice.candidates[0], choice.one_trait(), settings, monitor
        )[0]
        if not settings.kind.has_traits and choice.candidates[0].n_features > MOST_ENUMERATED:
            return models  # To make traits of so many features would take hours.
        free = replace(settings, method=HYBRID, n_features=None, n_traits=None)
        hybrid = traits = models.get(HYBRID) or choice.hybrid(free, monitor).solution
        if hybrid.n_features or hybrid.structure.links != self._structure.links:
            free = unstated(free) if settings.kind.has_traits and settings.structure else free
            traits = choice.hybrid(
                replace(free, n_features=0, n_links=len(free.linked)), monitor
            ).solution
        return models | {HYBRID: hybrid} | ({} if traits.n_features else {TRAITS: traits})

    def _by_row(self, model: Optimum | Classes, rows: Rows) -> Floats:
        if isinstance(model, Classes):
            return model.by_row(rows)
        own = rows if model.structure.n_covariates else replace(rows, covariates=None)
        return score_rows(fitted_model(self._fit.model, model, model.position), own).log_likelihood


class _Ticking(Monitor):
    """Lets an interruption through to work that has no checkpoint of its own."""

    def __init__(self, tick: Callable[[], None]) -> None:
        self._tick = tick

    def tick(self, done: int, snapshot: object = None) -> None:
        self._tick()


def _with_held_out(models: pd.DataFrame, found: Arrays, sample: Sample) -> pd.DataFrame:
    """A number of features that some fold's search did not reach has no figure."""
    columns = [
        "log_likelihood",
        "n_parameters",
        "bic",
        "n_features",
        "n_traits",
        "n_links",
        "n_classes",
    ]
    rows = models.to_dict("records") + [
        {"model": name, "reported": False, "free_choice": False}
        | dict(zip(columns, found[f"row.{name}"], strict=False))
        for name in (HYBRID, TRAITS, *[CLASSES] * (not sample.columns))  # They take no covariates.
        if f"row.{name}" in found and name not in set(models["model"])
    ]
    table, unknown = (
        pd.DataFrame(rows).astype(dict.fromkeys(columns[3:6], int)),
        np.full(len(sample.row), np.nan),
    )
    held = np.column_stack([found.get(f"held.{name}", unknown) for name in table["model"]])
    table["held_out"], table["error"] = sample.mean_and_error(held)
    best = int(np.argmax(table["held_out"].fillna(-np.inf)))
    table["behind"], table["behind_error"] = sample.mean_and_error(held[:, [best]] - held)
    return table


def _as_found(model: FeatureModel, found: FeatureModel) -> Floats:
    """Each feature's prevalence there, then each trait's congruence. NaN if it is not there."""
    figures = np.full(model.structure.n_latents, np.nan)
    ours, theirs = paired_features(model, found)
    is_turned = (model.weights[1 + ours] * found.weights[1 + theirs]).sum(axis=1) < 0
    figures[ours] = np.abs(is_turned - found.prevalence[theirs])
    traits, congruence = paired_traits(model, found)
    figures[model.n_features + traits] = congruence
    return figures


def _resamples(fit: Fit, found: Arrays) -> pd.DataFrame:
    results = np.array([own for name, own in found.items() if name.startswith("resample.")])
    rows = []
    for k, shares in enumerate(results.T):
        seen = shares[~np.isnan(shares)]
        low, high = (seen.min(), seen.max()) if len(seen) else (np.nan, np.nan)
        rows.append(
            {
                "feature": (k + 1) * (k < fit.model.n_features),
                "returned": len(seen),
                "resamples": len(shares),
                "lowest": low,
                "highest": high,
            }
            | {"standard_deviation": seen.std(ddof=1) if len(seen) > 1 else np.nan}
            | ({"trait": max(k + 1 - fit.model.n_features, 0)} if fit.model.n_traits else {})
        )
    return pd.DataFrame(rows)
