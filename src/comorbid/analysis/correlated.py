"""From searches to one answer: choose a solution, sample it, and summarise."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from comorbid.analysis import latent_tables
from comorbid.analysis.advice import advise
from comorbid.analysis.checks import check_rates
from comorbid.analysis.choice import Choice, natures_of, on_everyone, stated_structure
from comorbid.analysis.compare.comparison import compared
from comorbid.analysis.fit import Fit, Uncertainty
from comorbid.analysis.measurements import measurement_tables
from comorbid.analysis.study.classification import classification_table, some_scored
from comorbid.analysis.study.estimates import Estimator
from comorbid.analysis.study.linearisation import Linearisation
from comorbid.analysis.study.measurement import measurement_of
from comorbid.analysis.study.sample import Sample
from comorbid.analysis.validation import models_table, validated
from comorbid.arrays import Bools, Floats, Ints
from comorbid.data.answers import Answers, Rows
from comorbid.errors import InputError
from comorbid.inference.chain import Chain, Monitor
from comorbid.inference.correlated.objective import Mode
from comorbid.inference.diagnostics import central_interval
from comorbid.inference.driver import drive
from comorbid.inference.orient import answer_rates
from comorbid.inference.sampling.densities import Optimum, density_of
from comorbid.inference.sampling.quantities import Quantities
from comorbid.inference.sampling.sampler import Sampling
from comorbid.inference.sampling.turning import turned, turned_positions
from comorbid.inference.structured.posterior import Solution
from comorbid.inference.structured.stated import zero_tests
from comorbid.inference.threads import Map, Threads
from comorbid.model.features import FeatureModel
from comorbid.model.full import Covariate, FullModel
from comorbid.model.parameters import PREVALENCE_VARIANCE
from comorbid.model.prior import FeaturePrior, joint_shares, renumbered
from comorbid.numerics.bits import to_bits
from comorbid.settings import Settings


def sample_and_summarise(
    answers: Answers,
    rows: Rows,
    settings: Settings,
    searches: Sequence[Chain],
    monitors: Mapping[str, Monitor],
    map_: Threads,
    sample: Sample | None = None,
) -> Fit:
    """`monitors` has one for each of `settings.stages`."""
    columns = sample.columns if sample else ()
    structure = stated_structure(answers, settings, columns)
    choice = Choice(
        rows, settings, structure, answers.levels, searches, map_, monitors.get("structure")
    )
    sampling = Sampling([on_everyone(own, rows) for own in choice.candidates], map_)
    # The searches have the streams [seed, 0], [seed, 1], …, however many there are.
    rng = np.random.default_rng([settings.seed, 0, 1])
    judge = partial(natures_of, choice.candidates[0], settings.weight_variance)
    with map_.meanwhile(judge) as judged:
        sampled = drive(sampling, rows, settings, rng, monitors["sampling"]).extra
        reported, positions = choice.candidates[sampled["solution"]], sampled["draws"]
        findings = judged() if reported is choice.candidates[0] else None
    if findings is None:
        findings = natures_of(reported, settings.weight_variance, map_)
    density, quantities = sampling.outcome(sampled)

    def summed_up() -> tuple[FeatureModel, Linearisation | None, Estimator | None]:
        model = _mean_model(answers, density.optimum, positions, quantities, columns)
        if not (sample and (sample.study.has_design or sample.study.has_regressions)):
            return model, None, None
        step_one = Linearisation(sample, density, positions, map_)
        items = measurement_of(density.optimum, positions.mean(axis=(0, 1)))
        return model, step_one, Estimator(sample, items, step_one, map_, positions)

    model, step_one, study = summed_up()
    order = np.arange(model.n_features)
    if structure.moves is None:
        shares = study.shares(model.prevalence) if study else model.prevalence
        order = np.argsort(-shares, kind="stable")
    is_turned = _to_turn(settings, order)
    if is_turned.any():  # Only now are the features' numbers known, and they stay.
        positions = turned_positions(density.optimum.parameters, positions, is_turned)
        density = density_of(turned(density.optimum, is_turned), map_)
        quantities = Quantities.of(density.optimum, positions, map_)
        model, step_one, study = summed_up()
    model, quantities = _renumbered(model, order), quantities.renumbered(order)
    draws = quantities.named()
    if sample and step_one and sample.study.has_design:
        draws = step_one.widened(draws, order)
    names = [name for name, _ in settings.structure] + [""] * reported.structure.n_latents
    names = [names[min(place, len(names) - 1)] for place in reported.structure.places] or names

    tasks = (
        choice.one_trait,
        lambda: some_scored(model, rows),
        lambda: check_rates(model, rows),
        lambda: _rivals(choice, reported, order, answers.items, rows.n_people),
    )
    one_trait, (some, scores), (item_checks, pair_checks), rivals = map_(
        lambda index: tasks[index](), range(len(tasks))
    )
    tests = []
    if structure.moves and isinstance(stated := turned(reported, is_turned), Solution):
        tests = zero_tests(stated)
    models = models_table(choice, reported, one_trait, settings)
    fit = Fit(
        model,
        settings,
        len(answers.codes),
        answer_rates(rows),
        Uncertainty(
            central_interval(draws["prevalence"]),
            central_interval(draws["weights"]),
            choice.stability(reported)[order],
        ),
        convergence=_convergence(model, quantities, map_),
        item_checks=item_checks,
        pair_checks=pair_checks,
        draws=draws,
        traces={"log_likelihood": sampled["log_likelihood"]},
        selection=choice.selection_table(int(sampled["solution"])),
        odds_ratios=_odds_ratios(draws["log_odds_ratio"], model.n_features),
        trait=pd.DataFrame(
            [
                {name: getattr(own, name) for name in ("log_likelihood", "n_parameters", "bic")}
                for own in [one_trait]
                if own
            ]
        ),
        warmup=int(sampled["warmup"]),
        n_searched=choice.free.rows.n_people,
        n_divergent=int(sampled["divergences"].sum()),
        is_approximate=density.is_approximate,
        classification=classification_table(scores.membership, some),
        names=tuple(names[: model.n_features]) if structure.moves else (),
        natures=latent_tables.natures_table(findings, order.tolist(), answers.items),
        traits=latent_tables.traits_table(
            model, draws, scores, some, names[model.n_features :][: model.n_traits]
        ),
        spread=latent_tables.spread_table(model, some),
        fixed_zeros=latent_tables.fixed_zeros_table(tests, model, reported.structure),
        models=models,
        **rivals,
        **measurement_tables(answers, model, draws, some, scores.membership),
        **latent_tables.tables_of_draws(model, draws),
    )
    fit = study.completed(fit, order) if study else fit
    fit = compared(fit, sample, map_) if sample else fit
    if settings.validate:
        fit = validated(fit, answers, structure, sample, monitors["validation"], map_)
    return replace(fit, warnings=(*advise(fit), *fit.warnings))


def _to_turn(settings: Settings, order: Ints) -> Bools:
    if max(settings.turn, default=0) > len(order):
        raise InputError(
            f"Feature {max(settings.turn)} can't be turned over, as the fit has {len(order)}. Give "
            "the numbers from a fit with the same options and seed."
        )
    return np.isin(np.arange(len(order)), [order[number - 1] for number in settings.turn])


def _mean_model(
    answers: Answers,
    optimum: Optimum,
    draws: Floats,
    quantities: Quantities,
    columns: tuple[Covariate, ...],
) -> FeatureModel:
    middle, full = draws.mean(axis=(0, 1)), None
    dependence = quantities.coefficients.mean(axis=(0, 1))
    if isinstance(optimum, Solution):
        full = FullModel(optimum.structure, optimum.parameters.values(middle), columns)
        prevalence = Quantities.of(optimum, middle[None, None]).prevalence[0, 0]
        # For readers that know only features: how those go together, whatever else people have.
        has = to_bits(np.arange(1 << optimum.n_features), optimum.n_features)
        people = optimum.posterior.at(middle).likelihood.people.reshape(len(has), -1).sum(axis=1)
        dependence = FeaturePrior.fitted(has, people, PREVALENCE_VARIANCE).coefficients
    else:
        prevalence = joint_shares(dependence).diagonal()
    weights = quantities.weights.mean(axis=(0, 1))
    return FeatureModel(answers.items, answers.levels, weights, prevalence, dependence, full)


def _renumbered(model: FeatureModel, order: Ints) -> FeatureModel:
    return replace(
        model,
        weights=model.weights[np.append(0, 1 + order)],
        prevalence=model.prevalence[order],
        dependence=renumbered(model.prior.coefficients, order),
        full=model.full and model.full.renumbered(order),
    )


def _rivals(
    choice: Choice, reported: Optimum, order: Ints, items: Sequence[str], n_people: int
) -> dict[str, Any]:
    """Fields of `Fit`. Only a free solution has rivals among the searches'."""
    if not isinstance(reported, Mode):
        return {"chains_used": tuple(range(len(choice.starts.ends(0))))}
    solutions = choice.starts.solutions(reported)
    rivals, set_aside = choice.starts.rival_tables(solutions, order, items, n_people)
    return {
        "rivals": rivals,
        "set_aside": set_aside,
        "chains_used": tuple(sorted(solutions[0][1])),
        "n_explanations": sum(bool(ended) for _, ended in solutions),
    }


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
    for name, varies in quantities.varies.items():
        for index in np.argwhere(varies):
            labels = [str(at + 1) for at in index]
            if name in ("slopes", "direct"):
                labels[-1] = answers[index[-1]]
            names.append(f"{name}[{', '.join(labels)}]")
    columns = quantities.diagnostics(map_)._asdict()
    return pd.DataFrame({"quantity": pd.Series(names, dtype=str), **columns})
