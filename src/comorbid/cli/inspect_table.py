"""`comorbid inspect`: what `fit` would understand of a table, without fitting."""

from argparse import Namespace

from comorbid.cli.terminal import say, warn
from comorbid.cli.understood import describe_survey, given_options
from comorbid.reading.load import prepare_file


def inspect(args: Namespace) -> None:
    like = None
    if "model" in args:
        from comorbid.storage.model_file import load_saved  # It waits for the compiler.

        like = load_saved(args.model)[1]
    survey, settings = prepare_file(args.table, given_options(args), like)
    say(describe_survey(survey, settings))
    warn(survey.notes)
    if survey.advice:
        say(f"Advised flags, to add if they fit your data: {' '.join(survey.advice)}")
