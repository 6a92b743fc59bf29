"""From searches to one answer: choose a solution, sample it, and summarise."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from comorbid.analysis import latent_tables
from comorbid.analysis.advice import advise
from comorbid.analysis.careless import among_the_careful, careless_table
from comorbid.analysis.checks import check_rates
from comorbid.analysis.choice import Choice, natures_of, stated_structure
from comorbid.analysis.compare.comparison import compared
from comorbid.analysis.compare.evidence import Items
from comorbid.analysis.fit import Fit, Uncertainty
from comorbid.analysis.fitted import fitted_model
from comorbid.analysis.loadings import loadings_table
from comorbid.analysis.measurements import measurement_tables
from comorbid.analysis.models import models_table
from comorbid.analysis.scale.fit_measures import fit_tables
from comorbid.analysis.scale.reliability import information_table, reliability_table
from comorbid.analysis.study.classification import classification_table, some_scored
from comorbid.analysis.study.estimates import Estimator
from comorbid.analysis.study.linearisation import Linearisation
from comorbid.analysis.study.measurement import measurement_of
from comorbid.analysis.study.sample import Sample
from comorbid.analysis.validation import validated
from comorbid.arrays import Bools, Floats, Ints
from comorbid.data.answers import Answers, Rows
from comorbid.data.study import Study
from comorbid.errors import InputError
from comorbid.inference.chain import Chain, Monitor
from comorbid.inference.diagnostics import central_interval
from comorbid.inference.driver import drive
from comorbid.inference.optimum import Optimum
from comorbid.inference.orient import answer_rates
from comorbid.inference.sampling.densities import Density, density_of
from comorbid.inference.sampling.quantities import Quantities
from comorbid.inference.sampling.sampler import Sampler
from comorbid.inference.sampling.turning import turned, turned_positions
from comorbid.inference.structured.nature import Finding
from comorbid.inference.structured.posterior import Solution
from comorbid.inference.structured.stated import zero_tests
from comorbid.inference.structured.upright import against_their_items
from comorbid.inference.threads import Map, Threads
from comorbid.model.features import FeatureModel
from comorbid.settings import Settings

_MOST_STORED, _LEAST_DRAWS = 2_000_000, 100  # numbers, of draws that no sampler made


class _Run(NamedTuple):
    """Of the sampler."""

    positions: Floats
    quantities: Quantities
    n_fallbacks: int  # the solutions that it gave up
    record: dict[str, Any]  # fields of `Fit`


def sample_and_summarise(
    answers: Answers,
    rows: Rows,
    settings: Settings,
    searches: Sequence[Chain],
    searched: Settings,
    monitors: Mapping[str, Monitor],
    map_: Threads,
    sample: Sample | None = None,
) -> Fit:
    """`monitors` has one for each of `settings.stages`."""
    columns = sample.columns if sample else ()
    structure = stated_structure(answers, settings, columns)
    choice = Choice(
        rows,
        settings,
        structure,
        answers.levels,
        searches,
        searched,
        map_,
        monitors.get("structure"),
    )
    reported, density, run, findings = _sampled(choice, rows, settings, monitors["sampling"], map_)
    positions, quantities = (run.positions, run.quantities) if run else (None, None)

    def summed_up() -> tuple[FeatureModel, Quantities, Linearisation | None, Estimator | None]:
        mode, is_study = density.optimum.position, sample and sample.study.needs_step_one
        step_one, drawn, estimate = None, quantities, mode
        if is_study or (sample and sample.study.groups) or positions is None:
            people = sample or Sample(answers, Study(), settings)
            step_one = Linearisation(
                people, density, mode[None, None] if positions is None else positions, map_
            )
        if step_one and positions is None:
            rng = np.random.default_rng([settings.seed, 0, 1])
            drawn = Quantities.of(density.optimum, step_one.draws(rng)[None], map_)
        assert drawn is not None
        if (
            positions is not None
            and density.optimum.structure.is_plain
            and not settings.kind.has_traits
        ):
            estimate = positions.mean(axis=(0, 1))  # Among features alone it fits best of all.
        model = fitted_model(answers, density.optimum, estimate, columns)
        if not (sample and step_one and is_study):
            return model, drawn, step_one, None
        items = measurement_of(density.optimum, estimate)
        return model, drawn, step_one, Estimator(sample, items, step_one, map_, positions)

    def turn(which: Bools) -> None:
        nonlocal density, positions, quantities
        density = density_of(turned(density.optimum, which))
        if positions is not None:
            positions = turned_positions(density.optimum.parameters, positions, which)
            quantities = Quantities.of(density.optimum, positions, map_)

    is_turned = against_their_items(reported, answers.levels, _reverse_keyed(answers, settings))
    if is_turned.any():
        turn(is_turned)
    model, drawn, step_one, study = summed_up()
    order = np.arange(model.n_features)
    if structure.moves is None:
        shares = study.shares(model.prevalence) if study else model.prevalence
        order = np.argsort(-shares, kind="stable")
    if settings.turn:  # Only now are the features' numbers known, and they stay.
        turn(asked := _to_turn(settings, order, model.n_traits))
        is_turned ^= asked
        model, drawn, step_one, study = summed_up()
    items = Items(
        replace(model, structure=density.optimum.structure), density.optimum.parameters, map_
    )
    model, drawn = model.renumbered(order), drawn.renumbered(order)
    draws = drawn.named()
    if run and sample and step_one and sample.study.has_design:
        draws = step_one.widened(draws, order)
    names = [name for name, _ in settings.structure] + [""] * reported.structure.n_latents
    names = [names[min(place, len(names) - 1)] for place in reported.structure.places] or names

    fitted = density.optimum
    tasks = (
        lambda: fit_tables(fitted.structure, fitted.values, rows, answers.items, sample),
        choice.one_trait,
        lambda: some_scored(model, rows),
        lambda: check_rates(*among_the_careful(model, rows)),
        lambda: _rivals(choice, reported, order, answers.items, rows.n_people),
    )
    of_fit, one_trait, (some, scores), (item_checks, pair_checks), rivals = map_(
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
        item_checks=item_checks,
        pair_checks=pair_checks,
        draws=draws if run else _some_draws(draws),
        selection=choice.selection_table(run.n_fallbacks if run else 0),
        odds_ratios=_odds_ratios(draws["log_odds_ratio"], model.n_features),
        trait=pd.DataFrame(
            [
                {name: getattr(own, name) for name in ("log_likelihood", "n_parameters", "bic")}
                for own in [one_trait]
                if own
            ]
        ),
        n_searched=reported.rows.n_people,
        is_sparse=choice.selection is not None and choice.starts.objective.is_sparse,
        is_approximate=run is None,
        loadings=loadings_table(model, draws),
        classification=classification_table(scores.membership, some),
        names=tuple(names[: model.n_features]) if structure.moves else (),
        natures=latent_tables.natures_table(findings, order.tolist(), answers.items),
        traits=latent_tables.traits_table(
            model, draws, scores, some, names[model.n_features :][: model.n_traits]
        ),
        spread=latent_tables.spread_table(model, some),
        fixed_zeros=latent_tables.fixed_zeros_table(tests, model, reported.structure),
        models=models,
        runners_up=pd.DataFrame(
            {"n_features": n_features, "n_traits": n_traits, "behind": behind}
            for (n_features, n_traits), behind in choice.runners_up.items()
        ),
        careless=careless_table(model, draws),
        reliability=reliability_table(model, rows),
        information=information_table(model),
        **of_fit,
        **rivals,
        **measurement_tables(answers, model, draws, some, scores.membership),
        **latent_tables.tables_of_draws(model, draws, answer_rates(rows)),
    )
    if run:
        fit = replace(fit, convergence=_convergence(model, drawn, map_), **run.record)
    fit = study.completed(fit, order) if study else fit
    fit = compared(fit, sample, items, step_one, order) if sample and step_one else fit
    if settings.validate:
        fit = validated(fit, answers, structure, sample, monitors["validation"], map_)
    return replace(fit, warnings=(*advise(fit), *fit.warnings))


def _reverse_keyed(answers: Answers, settings: Settings) -> dict[int, list[int]]:
    return {
        place: [answers.items.index(item) for of, item in settings.reverse_keyed if of == name]
        for place, (name, _) in enumerate(settings.structure)
    }


def _to_turn(settings: Settings, order: Ints, n_traits: int) -> Bools:
    numbers = [*(np.argsort(order) + 1).tolist(), *(f"t{t + 1}" for t in range(n_traits))]
    for number in settings.turn:
        if number not in numbers:
            kind, count = (
                ("Trait", n_traits) if isinstance(number, str) else ("Feature", len(order))
            )
            raise InputError(
                f"{kind} {number} can't be turned over, as the fit has {count}. Give the numbers "
                "from a fit with the same options and seed."
            )
    return np.array([number in settings.turn for number in numbers])


def _sampled(
    choice: Choice, rows: Rows, settings: Settings, monitor: Monitor, map_: Threads
) -> tuple[Optimum, Density, _Run | None, list[Finding]]:
    """The reported solution, its density for everyone, any chains, and its features' natures."""
    reported, refitted = choice.candidates[0], [own.refitted(rows) for own in choice.candidates]
    judge = partial(natures_of, reported, settings)
    if not (density := density_of(refitted[0])).is_sampled:
        return reported, density, None, judge(map_)
    # The searches have the streams [seed, 0], [seed, 1], …, however many there are.
    sampler, rng = Sampler(refitted, settings, map_), np.random.default_rng([settings.seed, 0, 1])
    with map_.meanwhile(judge) as judged:
        sampled = drive(sampler.resumed, rng, monitor).extra
        n_fallbacks = int(sampled["solution"])
        findings = [] if n_fallbacks else judged()
    if n_fallbacks:
        reported = choice.candidates[n_fallbacks]
        findings = natures_of(reported, settings, map_)
    density, quantities = sampler.outcome(sampled)
    record = {
        "traces": {"log_likelihood": sampled["log_likelihood"]},
        "warmup": int(sampled["warmup"]),
        "n_divergent": int(sampled["divergences"].sum()),
    }
    return reported, density, _Run(sampled["draws"], quantities, n_fallbacks, record), findings


def _some_draws(draws: dict[str, Floats]) -> dict[str, Floats]:
    """The tables have used them all. A large model's would make its file huge."""
    n_kept = max(_MOST_STORED // sum(values[0, 0].size for values in draws.values()), _LEAST_DRAWS)
    return {name: values[:, :n_kept].copy() for name, values in draws.items()}


def _rivals(
    choice: Choice, reported: Optimum, order: Ints, items: Sequence[str], n_people: int
) -> dict[str, Any]:
    """Fields of `Fit`. Only a free solution has rivals among the searches'."""
    mode = choice.searched(reported)
    places = choice.places_in(mode, reported) if reported is not mode else np.arange(len(order))
    if not choice.is_free(reported) or sorted(places) != list(range(mode.n_features)):
        return {"chains_used": tuple(range(len(choice.starts.ends(0))))}
    solutions, order = choice.starts.solutions(mode), places[order]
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
