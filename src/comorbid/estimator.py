"""`LatentFeatures`, the model as a scikit-learn estimator."""

import warnings
from collections.abc import Iterable, Sequence
from inspect import signature
from numbers import Integral
from os import PathLike
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from comorbid.analysis.export import to_arviz
from comorbid.analysis.fit import Fit
from comorbid.analysis.fitting import fit_answers
from comorbid.arrays import Floats
from comorbid.data.survey import Source
from comorbid.errors import ConvergenceWarning, DataWarning, InputError
from comorbid.inference.chain import Monitor
from comorbid.inference.progress import progress_bars
from comorbid.inference.threads import available_cores, threads
from comorbid.methods import DEFAULT_METHOD
from comorbid.model.scoring import Scores, score
from comorbid.reading.coding.record import Coding
from comorbid.reading.coding.selection import ASKED, is_unasked
from comorbid.reading.formats.cells import as_text, quoted
from comorbid.reading.formats.names import column_names
from comorbid.reading.memory import (
    as_frame,
    is_frame,
    labelled_answers,
    prepare_frame,
    row_weights,
    survey_like,
)
from comorbid.reading.prepare import OPTIONS
from comorbid.storage.model_file import load_model, load_saved, model_bytes, save_model
from comorbid.storage.old_pickles import unpickled_model
from comorbid.storage.repeating import options_of

Seed = int | np.random.RandomState | np.random.Generator | None


class LatentFeatures(TransformerMixin, BaseEstimator):
    """Hidden yes-or-no features and continuous traits behind answers, found from the data.

    A table has one row for each person and one column for each item, in any coding. NaN, None and
    blank text are missing answers. docs/python.md has the whole interface.

    Parameters
    ----------
    method : "hybrid", with features, continuous traits and linked items; "correlated", with
        features alone; or for independent features "exact", "laplace" or "variational".
    n_features : Fixes the number of features. With None it is chosen from the data.
    ordered, unordered : Items that are scales, and that are not. Others are told by their answers.
        True is every item with three levels or more that the other doesn't name.
    alpha : Larger expects more features.
    weight_variance : The weights' prior variance. None is the method's own prior.
    n_iter : Each chain's length, warm-up included. With None, the first two run until converged.
    n_chains : Independent runs.
    random_state : A whole number gives what `comorbid fit --seed` gives. None is a fresh seed.
    n_jobs : Chains run at once. None and -1 use every core. It never changes the result.
    columns : The items. With None, every column that can be one.
    missing : Further codes that mean no answer, such as [7, 9], or by column: {"pain": 99}.
    handle_unknown : Whether a level that the fit never saw is an "error" or counts as "missing".
    frequency : The column that says how many people each row stands for.
    labels : The questions' wording for the plots: a mapping by column, or a file of the two.
    tick_boxes, multiple_choice : Columns in which a blank means not ticked, and those with several
        options in a cell. Others are told by their look.
    as_typed : Columns to take as they are: with their NA, 9 and skips, and as items though they
        are sums or background.
    covariates, outcomes : Columns that the features are regressed on, and that are regressed on
        the features. "COLUMN=LEVEL" sets a reference level, or which value is the event.
    n_traits, n_links : Fix the numbers of continuous traits, and of linked pairs of items.
    normal, general : Whether all traits are normal, and whether they form a bifactor model.
    categorical : The covariates and outcomes whose numbers are codes.
    survival : "TIME:EVENT", the columns for a Cox model. "TIME:EVENT=VALUE" names the event.
    imputations : The column that numbers stacked imputations, with 0 for the original.
    replicates, replicate_scale : What comes before the number in the names of replicate weights,
        and what multiplies their sum of squared differences. None is what their spread shows.
    weights, strata, clusters : The columns of the survey's design. Only `fit` needs a study's.
    careless : Whether to look for people who answer carelessly. None does, but not among codes.
    validate : Whether to resample the people, and to cross-validate the rival models.
    linked : Pairs of items that depend on each other directly: [("a", "b")] or ["a:b"].
    direct : Pairs of a covariate and an item on which it has an effect of its own.
    structure : The features and the items that each may move: a mapping, or a DataFrame or file
        with the column `item` and a 0/1 column for each feature, in which -1 is a reversed item.
    turn, solution : Features and traits to turn over, as in [2, "t1"], and a rival to report.
    levels : Scales' answers from low to high, by item: {"pain": ["none", "dull", "sharp"]}.
    gate : By gate, the items that are asked only after a yes to it.
    subpopulation : Conditions on the people to analyse: "age>=65", or {"sex": "female"}.
    codes : Columns of diagnosis codes, or of first-diagnosis dates. Each code is a 0/1 item.
    continuous, counts : Columns of measurements, and of counts, to take as items.
    groups : The column of groups to compare.
    waves, id_column : The columns of waves and of ids, to follow people. Where each item has a
        column for each wave, `waves` is their marker: "w" for sad_w1 and sad_w2.
    model : A model file or a fitted `LatentFeatures`, whose items are held fixed.
    code_length, min_people : Group codes by their first characters, and leave out rare ones.
    code_map : Each code's group: a mapping, or a DataFrame or file of two columns.

    Attributes
    ----------
    n_features_, n_traits_ : How many hidden features, and continuous traits, were found.
    nature_ : Series of what each feature is: category, continuum, linked items or unclear.
    prevalence_ : Series of each feature's share of the people, the commonest first.
    weights_ : DataFrame of the bias and the features, by (item, category).
    prevalence_interval_, weights_interval_, stability_ : From a sampler, and otherwise None.
    set_aside_, convergence_, item_checks_, pair_checks_ : DataFrames to judge the fit by.
    rare_answers_ : DataFrame of the answers that too few people gave for the tables to show.
    odds_ratios_ : DataFrame of each pair of features' odds ratio and its interval.
    selection_, rivals_, trait_ : DataFrames of the fit of other numbers of features, of rival
        solutions, and of one continuous trait.
    careless_, runners_up_ : DataFrames of the careless people's shares, and of close rival models.
    classification_ : DataFrame of each feature's entropy, sensitivity and specificity.
    covariates_, outcomes_, regressions_ : DataFrames of a study's estimates, and of who is in each.
    hazards_, survival_ : DataFrames of the Cox model's terms and checks, and of its curves.
    direct_effects_ : DataFrame of tests for answers that a covariate moves beyond the features.
    weighted_prevalence_, weighted_prevalence_interval_ : The population's, with `weights`.
    design_ : DataFrame of the design's size, degrees of freedom and design effect.
    groups_, group_differences_, group_pairs_ : DataFrames that compare the groups.
    waves_, changes_, transitions_, lagged_, onsets_, courses_ : DataFrames of the waves. The last
        is of each person, and is neither saved nor pickled.
    change_differences_, trait_correlations_ : DataFrames of how groups differ in their change, and
        of the traits' correlations in each group or wave.
    new_sample_, invariance_ : DataFrames of the sample beside `model`'s, and of the tests that the
        items work alike.
    left_out_ : Series of the reason why each unused column is not an item.
    """

    random_state: Seed
    n_jobs: int | None
    handle_unknown: str

    def __init__(
        self,
        method: str = DEFAULT_METHOD,
        *,
        n_features: int | None = None,
        ordered: Any = None,
        alpha: float = 1.0,
        weight_variance: float | None = None,
        n_iter: int | None = None,
        n_chains: int = 4,
        random_state: Seed = 0,
        n_jobs: int | None = None,
        columns: Sequence[Any] | None = None,
        missing: Any = None,
        handle_unknown: str = "error",
        frequency: Any = None,
        labels: Any = None,
        tick_boxes: Any = None,
        multiple_choice: Any = None,
        as_typed: Any = None,
        covariates: Any = None,
        outcomes: Any = None,
        categorical: Any = None,
        weights: Any = None,
        strata: Any = None,
        clusters: Any = None,
        n_traits: int | None = None,
        n_links: int | None = None,
        normal: bool = False,
        general: bool = False,
        careless: bool | None = None,
        validate: bool = False,
        linked: Any = None,
        direct: Any = None,
        structure: Any = None,
        levels: Any = None,
        gate: Any = None,
        subpopulation: Any = None,
        codes: Any = None,
        code_length: int | None = None,
        min_people: int | None = None,
        continuous: Any = None,
        counts: Any = None,
        turn: Any = (),
        solution: int = 1,
        groups: Any = None,
        waves: Any = None,
        id_column: Any = None,
        model: Any = None,
        code_map: Any = None,
        unordered: Any = None,
        survival: str | None = None,
        imputations: Any = None,
        replicates: str | None = None,
        replicate_scale: float | None = None,
    ) -> None:
        for name, value in dict(locals()).items():
            if value is not self:
                setattr(self, name, value)

    def fit(self, X: Any, y: Any = None) -> Self:
        """Find the features behind a DataFrame or array of answers. `y` is ignored."""
        given = self._options() | {"seed": _seed(self.random_state)}
        n_threads = _threads(self.n_jobs)
        self._is_strict()
        saved, like = (None, None) if self.model is None else load_saved(_stored(self.model))
        survey, settings = prepare_frame(as_frame(X), given, like)
        if survey.weights is not None and not settings.kind.searches:
            raise InputError(
                f"Survey weights don't enter a fit by the method {settings.method!r}. Choose "
                "'hybrid' or 'correlated', or take the weighted mean of `transform` yourself."
            )
        unasked = [f"{quoted(n)}: {why}" for n, why in survey.left_out.items() if why not in ASKED]
        left_out = [f"Columns were left out. {'; '.join(unasked)}."] if unasked else []
        if any(why.startswith("continuous") for why in survey.left_out.values()):
            left_out[0] += " To make an item of a number, name it in `continuous` or `counts`."
        if any(map(is_unasked, survey.left_out.values())):
            left_out[0] += " To keep a sum, a copy or a background column, name it in `as_typed`."
        _warn([*left_out, *survey.decisions, *survey.notes], DataWarning)
        if saved:
            fit = fit_answers(survey.answers, settings, n_threads, study=survey.study, saved=saved)
        else:
            with progress_bars([Monitor()] * settings.n_monitors, settings) as monitors:
                fit = fit_answers(survey.answers, settings, n_threads, monitors, study=survey.study)
        self._adopt(fit, survey.coding, survey.source)
        _warn(fit.warnings, ConvergenceWarning)
        return self

    def transform(self, X: Any) -> Any:
        """Each person's probability of each feature, then their score on each trait.

        It is a DataFrame, or an array for an array.
        """
        scores = self._scores(X)
        return _like(X, np.hstack([scores.membership, scores.traits]), self.get_feature_names_out())

    def trait_errors(self, X: Any) -> Any:
        """The standard error of each of `transform`'s scores on the traits."""
        return _like(
            X, self._scores(X).trait_errors, self.get_feature_names_out()[self.n_features_ :]
        )

    def careless_probability(self, X: Any) -> Any:
        """That a person ticked one column or answered at random. 0 if the fit found nobody such."""
        return _one_column(X, self._scores(X).careless.sum(axis=1), "careless")

    def score_samples(self, X: Any) -> Any:
        """log p(answers), with the features summed out: a Series, or an array for an array."""
        return _one_column(X, self._scores(X).log_likelihood, "log_likelihood")

    def score(self, X: Any, y: Any = None) -> float:
        """The mean of `score_samples` over the people that the rows stand for. Higher is better."""
        values = np.asarray(self.score_samples(X))
        columns = self._coding.get("columns") or list(self._levels)
        weights, notes = row_weights(X, columns, self._options())
        _warn(notes, DataWarning)
        return float(np.average(values, weights=weights))

    def sample(self, n: int = 1, random_state: Seed = None) -> pd.DataFrame:
        """The answers of `n` simulated people. With no `random_state`, the fit's seed is used."""
        fit = self._fitted
        if not isinstance(n, Integral) or n < 1:
            raise InputError(f"The number of people is {n!r}. Give a whole number, 1 or more.")
        seed = fit.settings.seed if random_state is None else _seed(random_state)
        rng = np.random.default_rng(seed)
        codes = fit.model.sample(n, rng)[0]
        table = labelled_answers(codes, self._levels)
        for measure in Coding.from_json(self._coding).numbers.measures:
            values = measure.quantiles(codes[:, fit.model.items.index(measure.item)], rng.random(n))
            table[measure.item] = values.astype(np.int64) if measure.is_count else values
        return table

    def get_feature_names_out(self, input_features: Any = None) -> NDArray[np.object_]:
        """The columns of `transform`: feature_1, feature_2, …, then trait_1, …

        `input_features`, if given, must be the columns that it was fitted to.
        """
        names = np.array(self._fitted.model.latent_names, dtype=object)
        if input_features is not None:
            given = column_names(list(map(as_text, input_features)))
            if len(given) != self.n_features_in_:
                raise InputError(
                    "input_features should have length equal to the number of columns "
                    f"({self.n_features_in_}), and has {len(given)}."
                )
            # A header of several rows gives names that the DataFrame's columns don't have.
            is_named = self._coding.get("header_rows", 1) == 1
            if is_named and given != list(getattr(self, "feature_names_in_", given)):
                raise InputError("input_features is not equal to feature_names_in_.")
        return names

    def to_arviz(self) -> Any:
        """A sampler's draws of the prevalences and weights, for ArviZ."""
        return to_arviz(self._fitted)

    def save(self, path: str | PathLike[str]) -> None:
        """Write a model file, which `load` and `comorbid apply` read."""
        save_model(Path(path), self._fitted, self._coding, self._source)

    @classmethod
    def load(cls, path: str | PathLike[str]) -> Self:
        """Read a file from `save`, or the model.npz of `comorbid fit`."""
        fit, coding, source = load_model(Path(path))
        options = options_of(fit, coding, path)
        model = cls(**{_PARAMETERS[name]: options[name] for name in options.keys() & _PARAMETERS})
        model._adopt(fit, coding, source)
        return model

    def __getstate__(self) -> dict[str, Any]:
        """A fit is pickled as a model file, which outlives any change to our private classes."""
        state = dict(super().__getstate__())
        if "fit_" not in state:
            return state
        parts, bare = (self.fit_, self._coding, self._source), LatentFeatures()
        bare._adopt(*parts)
        derived = vars(bare).keys() - bare.get_params().keys()
        kept = {name: value for name, value in state.items() if name not in derived}
        return kept | {"_model_file": model_bytes(*parts)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = LatentFeatures().get_params() | state  # An older pickle lacks the newer parameters.
        model_file = state.pop("_model_file", None)
        super().__setstate__(state)
        if model_file is not None:
            self._adopt(*load_model(model_file))
        elif "fit_" in state:
            self._adopt(*unpickled_model(self.fit_, self._coding, self._source))

    def __sklearn_clone__(self) -> Self:
        """scikit-learn would unfit `model`, which is given and not learnt."""
        return super().__sklearn_clone__().set_params(model=self.model)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.categorical = tags.input_tags.string = tags.input_tags.allow_nan = True
        return tags

    @property
    def _fitted(self) -> Fit:
        check_is_fitted(self, "fit_")
        return self.fit_

    @property
    def _levels(self) -> dict[str, tuple[str, ...]]:
        return dict(zip(self._fitted.model.items, self._fitted.model.levels, strict=True))

    def _options(self) -> dict[str, Any]:
        return {name: getattr(self, parameter) for name, parameter in _PARAMETERS.items()}

    def _is_strict(self) -> bool:
        if self.handle_unknown not in ("error", "missing"):
            raise InputError(
                f"handle_unknown is {self.handle_unknown!r}. Choose 'error' or 'missing'."
            )
        return self.handle_unknown == "error"

    def _scores(self, table: Any) -> Scores:
        survey = survey_like(table, self._levels, self._coding, self._is_strict())
        _warn([*survey.decisions, *survey.notes], DataWarning, depth=4)
        with threads(_threads(self.n_jobs)) as map_:
            scores = score(self._fitted.model, survey.answers.codes, None, survey.covariates, map_)
        return scores._replace(
            log_likelihood=scores.log_likelihood + np.asarray(survey.log_density)
        )

    def _adopt(self, fit: Fit, coding: dict[str, Any], source: Source | None) -> None:
        self.fit_, self._coding, self._source = fit, coding, source
        model, sure = fit.model, fit.uncertainty
        columns = coding.get("columns") or model.items
        self.n_features_in_ = len(columns)
        self.feature_names_in_ = np.array(columns, dtype=object)
        if not coding.get("header", True):
            del self.feature_names_in_  # scikit-learn's sign that the columns had no names
        self.left_out_ = pd.Series(coding.get("left_out", {}), name="reason", dtype=object)

        features = pd.Index(self.get_feature_names_out()[: model.n_features], name="feature")
        rows = pd.Index(["bias", *features], name="feature")
        pairs = [(item, level) for item, levels in self._levels.items() for level in levels]
        answers = pd.MultiIndex.from_tuples(pairs, names=["item", "category"])
        self.n_features_, self.n_traits_ = model.n_features, model.n_traits
        shares = fit.features_table().set_axis(features)
        self.prevalence_ = shares["prevalence"]
        self.nature_ = shares["nature"]
        self.weights_ = pd.DataFrame(model.weights, rows, answers)
        self.stability_ = self.prevalence_interval_ = self.weights_interval_ = None
        if sure is not None:
            ends = ["low", "high"]
            self.stability_ = pd.Series(sure.stability, features, name="stability")
            self.prevalence_interval_ = shares[ends]
            tables = [pd.DataFrame(end, rows, answers) for end in sure.weights]
            self.weights_interval_ = pd.concat(tables, keys=ends, names=["end"])
        self.weighted_prevalence_ = self.weighted_prevalence_interval_ = None
        if fit.is_weighted:
            self.weighted_prevalence_ = shares["weighted_prevalence"]
            limits = shares[["weighted_low", "weighted_high"]]
            self.weighted_prevalence_interval_ = limits.set_axis(["low", "high"], axis=1)
        for name, table in fit.tables().items():
            setattr(self, f"{name}_", table)


# By the options' own names. Those that only a file needs are not parameters.
_PARAMETERS = {
    name: own.parameter or name
    for name, own in OPTIONS.items()
    if (own.parameter or name) in signature(LatentFeatures).parameters
}


def _stored(model: Any) -> Path | bytes:
    if isinstance(model, str | PathLike):
        return Path(model)
    if not (isinstance(model, LatentFeatures) and hasattr(model, "fit_")):
        raise InputError("model takes the path of a model file, or a fitted LatentFeatures.")
    return model_bytes(model.fit_, model._coding, model._source)


def _one_column(table: Any, values: Floats, name: str) -> Any:
    return (
        pd.Series(values, getattr(table, "index", None), name=name) if is_frame(table) else values
    )


def _like(table: Any, values: Floats, columns: NDArray[np.object_]) -> Any:
    return (
        pd.DataFrame(values, getattr(table, "index", None), columns) if is_frame(table) else values
    )


def _seed(random_state: Seed) -> int:
    if random_state is None or isinstance(random_state, np.random.Generator):
        return int(np.random.default_rng(random_state).integers(2**31))
    if isinstance(random_state, np.random.RandomState):
        return int(random_state.randint(2**31 - 1))
    return random_state


def _threads(n_jobs: int | None) -> int | None:
    """As in scikit-learn, -1 is every core and -2 is all but one."""
    if n_jobs is not None and (not isinstance(n_jobs, Integral) or n_jobs == 0):
        raise InputError(f"n_jobs is {n_jobs!r}. Give a number of threads, or -1 for every core.")
    return max(1, available_cores() + 1 + n_jobs) if n_jobs and n_jobs < 0 else n_jobs


def _warn(messages: Iterable[str], category: type[Warning], depth: int = 3) -> None:
    for message in messages:
        warnings.warn(message, category, stacklevel=depth)
