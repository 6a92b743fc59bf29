"""Answers to a fit: the one path that the estimator, the command and the workflow share."""

import threading
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

import numpy as np
from threadpoolctl import threadpool_limits

from comorbid.analysis.choice import stated_structure, without_covariates
from comorbid.analysis.compare.layout import check_comparison
from comorbid.analysis.compare.new_sample import check_saved, fit_new_sample
from comorbid.analysis.fit import Fit
from comorbid.analysis.privacy import people_by_answer, withhold
from comorbid.analysis.study.estimates import checked_predictors
from comorbid.analysis.study.sample import Sample
from comorbid.analysis.summary import sample_and_summarise
from comorbid.arrays import Arrays
from comorbid.data.answers import Answers, Rows
from comorbid.data.study import Study
from comorbid.errors import InputError
from comorbid.ibp.combine import combine
from comorbid.inference.chain import Chain, Monitor, Relay
from comorbid.inference.driver import chain_of, steps
from comorbid.inference.hybrid.beginning import search_settings
from comorbid.inference.threads import Steps, Threads, in_turns, run_to_end, threads
from comorbid.settings import Settings

_LARGEST_KEPT = 31 << 20  # bytes; glibc ignores a block past 32 MB


def run_chain(
    answers: Answers,
    settings: Settings,
    index: int,
    monitor: Monitor | None = None,
    *,
    study: Study | None = None,
) -> Chain:
    """Chain number `index` (from 0), the same wherever and whenever it runs."""
    _keep_freed_memory()
    with threadpool_limits(1):
        rows = _rows(answers, settings, checked_sample(answers, settings, study))
        rows = without_covariates(rows)
        searched = search_settings(rows, settings)
        return run_to_end(_chain_steps(rows, searched, index, monitor or Monitor()))


def combine_chains(
    answers: Answers,
    settings: Settings,
    chains: Sequence[Chain],
    n_jobs: int | None = 1,
    monitor: Monitor | None = None,
    *,
    study: Study | None = None,
) -> Fit:
    """Where the chains are searches, this does the sampling too."""
    _keep_freed_memory()
    with threads(n_jobs) as map_:
        sample = checked_sample(answers, settings, study)
        monitors = dict.fromkeys(settings.stages, Monitor()) | {"sampling": monitor or Monitor()}
        searched = search_settings(without_covariates(_rows(answers, settings, sample)), settings)
        fit = _combine(answers, settings, chains, searched, monitors, map_, sample)
    return withhold(fit, people_by_answer(answers, study))


def fit_answers(
    answers: Answers,
    settings: Settings,
    n_jobs: int | None = None,
    monitors: Sequence[Monitor] | None = None,
    *,
    study: Study | None = None,
    saved: Fit | None = None,
) -> Fit:
    """Fit on `n_jobs` threads (None: every core), with `settings.n_monitors` monitors.

    The items of `saved` are held fixed.
    """
    watching = monitors or [Monitor()] * settings.n_monitors
    _keep_freed_memory()
    with threads(n_jobs) as map_:
        sample = checked_sample(answers, settings, study, saved)
        if saved and sample:
            fit = fit_new_sample(saved, answers, sample, settings, map_)
            return withhold(fit, people_by_answer(answers, study))
        rows = without_covariates(_rows(answers, settings, sample))
        searched = search_settings(rows, settings)
        runs = [
            _chain_steps(rows, searched, index, _Stoppable(watching[index], map_.stop))
            for index in range(settings.n_chains)
        ]
        if settings.kind.searches:
            chains = in_turns(runs, map_)
        else:  # These keep a state for every person, so only those that can run are begun.
            chains = map_(lambda index: run_to_end(runs[index]), range(len(runs)))
        later = (_Stoppable(own, map_.stop) for own in watching[settings.n_chains :])
        by_stage = dict(zip(settings.stages, later, strict=True))
        fit = _combine(answers, settings, chains, searched, by_stage, map_, sample)
    return withhold(fit, people_by_answer(answers, study))


def checked_sample(
    answers: Answers, settings: Settings, study: Study | None, saved: Fit | None = None
) -> Sample | None:
    """None if the study adds nothing to a plain fit. It raises if the fit can't be done."""
    study = study or Study()
    if not (saved or study.has_design or study.variables):
        stated_structure(answers, settings)
        return None
    if not settings.kind.searches:
        given = [
            name for name in ("covariates", "outcomes", "groups", "waves") if getattr(study, name)
        ]
        given += [name for name in ("strata", "clusters") if getattr(study, name) is not None]
        if given:
            raise InputError(
                f"The {' and '.join(given)} need the method 'hybrid' or 'correlated'. Choose one, "
                f"or leave them out for {settings.method!r}."
            )
        return None  # These methods apply the weights to people's probabilities, after the fit.
    sample = Sample(answers, study, settings, saved.model.covariates if saved else None)
    check_comparison(sample)
    if saved:
        check_saved(saved, sample)
    if study.has_regressions:
        checked_predictors(sample)
    return sample


def _combine(
    answers: Answers,
    settings: Settings,
    chains: Sequence[Chain],
    searched: Settings,
    monitors: Mapping[str, Monitor],
    map_: Threads,
    sample: Sample | None,
) -> Fit:
    if not settings.kind.searches:
        return combine(answers, settings, chains)
    rows = _rows(answers, settings, sample)
    return sample_and_summarise(answers, rows, settings, chains, searched, monitors, map_, sample)


def _rows(answers: Answers, settings: Settings, sample: Sample | None) -> Rows:
    rows = answers.rows if sample is None else sample.rows
    if not settings.ordered:
        return rows
    return replace(rows, ordered=tuple(map(answers.items.index, settings.ordered)))


def _keep_freed_memory() -> None:
    """glibc hands freed memory back, unless it has seen a larger block freed. With ten features or
    more, fetching it again for each evaluation would take as long as the arithmetic."""
    np.empty(_LARGEST_KEPT, np.uint8)


def _chain_steps(rows: Rows, settings: Settings, index: int, monitor: Monitor) -> Steps[Chain]:
    rng = np.random.default_rng([settings.seed, index])
    return steps(chain_of(rows, settings, rng), rng, monitor)


class _Stoppable(Relay):
    """Ends a chain at its next tick once another has failed or the user has interrupted."""

    def __init__(self, inner: Monitor, stop: threading.Event) -> None:
        super().__init__(inner)
        self._stop = stop

    def tick(self, done: int, snapshot: Callable[[], Arrays] | None = None) -> None:
        super().tick(done, snapshot)
        if self._stop.is_set():
            raise KeyboardInterrupt
