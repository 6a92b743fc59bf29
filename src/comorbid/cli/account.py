"""What the commands print. None of it is about any single person."""

import os
import sys
from collections import defaultdict
from collections.abc import Iterable

import numpy as np

from comorbid.analysis.fit import Fit
from comorbid.data.answers import MISSING
from comorbid.data.survey import Survey
from comorbid.reading.coding.levels import AN_ID
from comorbid.reading.coding.survey import NOT_CHOSEN
from comorbid.reading.formats.cells import listed
from comorbid.report.features import feature_names
from comorbid.report.text import one_line, shorten

_NAME_WIDTH = 40
_MOST_LISTED = 100


def say(text: str) -> None:
    """A reader that goes away, as `head` does, must not cost the user the fit."""
    try:
        print(text, flush=True)
    except OSError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def warn(messages: Iterable[str]) -> None:
    for message in messages:
        print(f"Warning: {message}", file=sys.stderr)


def describe_size(survey: Survey) -> str:
    codes = survey.answers.codes
    people = "1 person" if len(codes) == 1 else f"{len(codes):,} people"
    synthetic = " (synthetic data)" if survey.source.kind == "synthetic" else ""
    return (
        f"Read {survey.source.name}{synthetic}: {people}, {_counted(codes.shape[1], 'item')}, "
        f"{np.count_nonzero(codes == MISSING) / codes.size:.1%} of answers missing."
    )


def describe_survey(survey: Survey) -> str:
    answers = survey.answers
    absent = answers.codes == MISSING
    names = [shorten(item, _NAME_WIDTH) for item in answers.items]
    width = max(map(len, ["item", *names]))
    lines = [describe_size(survey), f"  {'item':{width}}  missing  levels"]
    for name, share, levels in zip(names, absent.mean(axis=0), answers.levels, strict=True):
        shown = " | ".join(shorten(level, _NAME_WIDTH) for level in levels)
        lines.append(f"  {name:{width}}  {share:7.1%}  {len(levels)}: {shown}")
    if n_silent := np.count_nonzero(absent.all(axis=1)):
        lines.append(f"People with no answers, who get the prevalences: {n_silent:,}.")
    if survey.weights_column:
        lines.append("Prevalences are also reported survey-weighted. The fit is unweighted.")
    return "\n".join(lines + _describe_left_out(survey))


def _describe_left_out(survey: Survey) -> list[str]:
    by_reason = defaultdict(list)
    for name, reason in survey.left_out.items():
        by_reason[reason].append(name)
    lines = []
    for reason, names in by_reason.items():
        most = _MOST_LISTED if reason == NOT_CHOSEN else len(names)
        hint = " (--id puts it in people.csv)" if reason == AN_ID and not survey.ids else ""
        lines.append(f"Left out {listed(names, most)}: {reason}{hint}.")
    return lines


def describe_fit(fit: Fit, survey: Survey) -> str:
    synthetic = " in these synthetic data" if survey.source.kind == "synthetic" else ""
    lines = [f"Found {_counted(fit.model.n_features, 'feature')}{synthetic}."]
    for feature, name in zip(fit.features_table().itertuples(), feature_names(fit), strict=True):
        line = f"  {feature.feature:2}  {feature.prevalence:5.1%} of people"
        if fit.uncertainty is not None:
            line += f" ({feature.low:.1%} to {feature.high:.1%}), stability {feature.stability:.2f}"
        lines.append(f"{line}: {one_line(name)}")
    if len(fit.set_aside):
        lines.append(f"Set aside as unstable or tiny: {len(fit.set_aside)}.")
    return "\n".join(lines)


def _counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}" + "s" * (count != 1)
