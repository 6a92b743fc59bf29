"""The default method's searches to one answer: choose a solution, sample it, and summarise."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from comorbid.analysis.advice import advise
from comorbid.analysis.checks import check_rates
from comorbid.analysis.combine import central_interval
from comorbid.analysis.fit import Fit, Uncertainty
from comorbid.analysis.starts import Starts
from comorbid.analysis.study.classification import classification_table
from comorbid.analysis.study.estimates import Estimator
from comorbid.analysis.study.sample import Sample
from comorbid.analysis.trait import fit_trait
from comorbid.arrays import Floats
from comorbid.data.answers import Answers, Rows
from comorbid.inference.chain import Chain, Monitor, Settings
from comorbid.inference.correlated.objective import Mode, Objective
from comorbid.inference.correlated.quantities import Quantities
from comorbid.inference.correlated.sampler import Sampling
from comorbid.inference.driver import drive
from comorbid.inference.orient import answer_rates
from comorbid.inference.threads import Map
from comorbid.model.features import FeatureModel
from comorbid.model.prior import joint_shares, renumbered


def sample_and_summarise(
    answers: Answers,
    rows: Rows,
    settings: Settings,
    searches: Sequence[Chain],
    monitor: Monitor,
    map_: Map,
    sample: Sample | None = None,
) -> Fit:
    starts = Starts(rows, settings, searches, map_)
    modes = [_on_everyone(mode, rows) for mode in starts.candidates]
    # The searches have the streams [seed, 0], [seed, 1], …, however many there are.
    rng = np.random.default_rng([settings.seed, 0, 1])
    sampling = Sampling(modes, map_)
    sampled = drive(sampling, rows, settings, rng, monitor).extra
    reported, mode = starts.candidates[sampled["solution"]], modes[sampled["solution"]]

    quantities = sampling.quantities(sampled)
    coefficients = quantities.coefficients.mean(axis=(0, 1))
    prevalence = joint_shares(coefficients).diagonal()
    study = Estimator(sample, mode, sampled["draws"], map_) if sample is not None else None
    order = np.argsort(-(study.shares(prevalence) if study else prevalence), kind="stable")
    quantities = quantities.renumbered(order)
    draws = {
        "prevalence": np.array(quantities.prevalence),
        "weights": quantities.weights,
        "dependence": quantities.coefficients,
        "log_odds_ratio": quantities.log_odds_ratios,
    }
    draws = study.widened(draws, order) if study else draws
    model = FeatureModel(
        answers.items,
        answers.levels,
        quantities.weights.mean(axis=(0, 1)),
        prevalence[order],
        renumbered(coefficients, order),
    )

    tasks = (
        lambda: classification_table(model, rows),
        lambda: check_rates(model, rows),
        lambda: starts.solutions(reported),
    )
    classification, (item_checks, pair_checks), solutions = map_(
        lambda index: tasks[index](), range(len(tasks))
    )
    rivals, set_aside = starts.rival_tables(solutions, order, answers.items, rows.n_people)
    fit = Fit(
        model,
        settings,
        len(answers.codes),
        answer_rates(rows),
        Uncertainty(
            central_interval(draws["prevalence"]),
            central_interval(draws["weights"]),
            starts.stability(reported, reported.n_features)[order],
        ),
        set_aside=set_aside,
        convergence=_convergence(model, quantities, map_),
        item_checks=item_checks,
        pair_checks=pair_checks,
        draws=draws,
        traces={"log_likelihood": sampled["log_likelihood"]},
        chains_used=tuple(sorted(solutions[0][1])),
        n_explanations=sum(bool(ended) for _, ended in solutions),
        selection=starts.selection_table(reported),
        odds_ratios=_odds_ratios(draws["log_odds_ratio"], model.n_features),
        rivals=rivals,
        trait=pd.DataFrame([fit_trait(mode, map_) for mode in starts.best[1:2]]),
        warmup=int(sampled["warmup"]),
        n_searched=starts.objective.rows.n_people,
        classification=classification,
    )
    fit = study.completed(fit, order) if study else fit
    return replace(fit, warnings=tuple(advise(fit)))


def _on_everyone(mode: Mode, rows: Rows) -> Mode:
    """A mode that was found on a sample of the people, fitted to them all."""
    if mode.objective.rows is rows:
        return mode
    objective = Objective(rows, mode.objective.variance)
    return objective.optimise(objective.adopted(mode))


def _odds_ratios(draws: Floats, n_features: int) -> pd.DataFrame:
    first, second = np.triu_indices(n_features, 1)
    low, high = np.exp(central_interval(draws))
    return pd.DataFrame(
        {
            "feature_a": first + 1,
            "feature_b": second + 1,
            "odds_ratio": np.exp(np.median(np.concatenate(draws), axis=0)),
            "low": low,
            "high": high,
        }
    )


def _convergence(model: FeatureModel, quantities: Quantities, map_: Map) -> pd.DataFrame:
    answers = model.answer_names
    pairs = zip(*np.triu_indices(model.n_features, 1), strict=True)
    names = [
        *(f"prevalence[{k + 1}]" for k in range(model.n_features)),
        *(f"odds_ratio[{a + 1}, {b + 1}]" for a, b in pairs),
        *(f"weight[{k}, {answers[c]}]" for k, c in np.argwhere(quantities.is_checked)),
    ]
    columns = quantities.diagnostics(map_)._asdict()
    return pd.DataFrame({"quantity": pd.Series(names, dtype=str), **columns})
