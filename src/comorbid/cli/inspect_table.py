"""`comorbid inspect`: what `fit` would understand of a table, without fitting."""

from argparse import Namespace

from comorbid.cli.terminal import say, warn
from comorbid.cli.understood import describe_survey, read_survey


def inspect(args: Namespace) -> None:
    survey = read_survey(args)
    say(describe_survey(survey))
    warn(survey.notes)
    if survey.advice:
        say(f"Advised flags, to add if they fit your data: {' '.join(survey.advice)}")
