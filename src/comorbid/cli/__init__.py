"""The `comorbid` command. It imports nothing heavy until its arguments are known to be good."""

import argparse
import gc
import io
import re
import signal
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NoReturn

from comorbid import __version__
from comorbid.cli.terminal import printable
from comorbid.errors import InputError
from comorbid.options import declared
from comorbid.reading.options import ITEMS, ROWS, STUDY, ReadingOptions
from comorbid.settings import FITTING, MODEL, Settings

BAD_INPUT = 2
INTERRUPTED = 130
_OBJECTS_A_COLLECTION = 50_000
_OUT_OF_MEMORY = "The memory ran out. Use fewer --jobs, columns or people, or a larger machine."
_ABOUT_GROUPS = {ROWS: "Lists take spaces or commas.", STUDY: "These columns are never items."}


def command() -> int:
    """`main` in a process of its own.

    The libraries make a million objects that live to the end. Looking for garbage among them, as
    they load and again at exit, would take a fifth of a small fit's time.
    """
    gc.set_threshold(_OBJECTS_A_COLLECTION)
    try:
        return main()
    finally:
        gc.freeze()


def main(argv: Sequence[str] | None = None) -> int:
    """Returns the exit status."""
    words, passed_on = list(sys.argv[1:] if argv is None else argv), []
    if words[:1] == ["reproduce"] and "--" in words:
        words, passed_on = words[: words.index("--")], words[words.index("--") + 1 :]
    # argparse takes -9,-8 or a column -neg for a flag, but never a word that holds a space.
    args = _parser().parse_args([f"{w} " if re.match(r"-(?!-|h$).", w) else w for w in words])
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    interrupts = _Interrupts()
    try:
        with interrupts:
            return _run(args, passed_on)
    except BaseException as error:
        # A library that is interrupted while it loads may raise an error of its own.
        if interrupts.seen or isinstance(error, KeyboardInterrupt):
            action = "resume" if args.command in ("fit", "reproduce") else "start again"
            print(f"\nInterrupted. Run the same command to {action}.", file=sys.stderr)
            return INTERRUPTED
        if not isinstance(error, InputError | MemoryError):
            raise
        message = str(error) if isinstance(error, InputError) else _OUT_OF_MEMORY
        print(f"comorbid: error: {printable(message)}", file=sys.stderr)
        return BAD_INPUT


def _run(args: argparse.Namespace, passed_on: list[str]) -> int:
    if args.command == "reproduce":
        from comorbid.cli.reproduce import reproduce

        return reproduce(args.nesarc, args.period, args.out, args.seed, passed_on)
    if args.command == "fit":
        from comorbid.cli.fit_table import fit

        fit(args)
    elif args.command == "inspect":
        from comorbid.cli.inspect_table import inspect

        inspect(args)
    elif args.command == "report":
        from comorbid.cli.report_again import report

        report(args)
    elif args.command == "example":
        from comorbid.example import write_and_say

        write_and_say(args.file, args.study, args.trait)
    else:
        from comorbid.cli.apply_model import apply

        apply(args)
    return 0


class _Interrupts:
    """The first Ctrl-C asks the work to stop. A second ends the process at once."""

    seen = False

    def __enter__(self) -> None:
        self._before = signal.getsignal(signal.SIGINT)
        if self._before is signal.default_int_handler:
            signal.signal(signal.SIGINT, self._stop)

    def __exit__(self, *exception: object) -> None:
        if self._before is signal.default_int_handler and not self.seen:
            signal.signal(signal.SIGINT, self._before)

    def _stop(self, *signal_and_frame: object) -> NoReturn:
        self.seen = True
        signal.signal(signal.SIGINT, signal.SIG_DFL)
        raise KeyboardInterrupt


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        advice = f"See `{self.prog} --help`."
        self.exit(BAD_INPUT, f"comorbid: error: {printable(message)}. {advice}\n")


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(prog="comorbid", description="Find the hidden features behind survey answers.")
    parser.add_argument("--version", action="version", version=f"comorbid {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, add_arguments, summary in (
        ("fit", _add_fit, "find the features in a table of people and answers"),
        ("inspect", _add_inspect, "show how a table would be understood, without fitting"),
        ("apply", _add_apply, "score new people with a fitted model"),
        ("report", _add_report, "write a fit's report again, in your names for the features"),
        ("example", _add_example, "write a small synthetic table to try a fit on"),
        ("reproduce", _add_reproduce, "regenerate the paper's figures and tables"),
    ):
        description = f"{summary.capitalize()}."
        command = commands.add_parser(name, help=summary, description=description)
        command.allow_abbrev = False  # or every prefix of a flag would be promised for good
        add_arguments(command)
    return parser


def _add_fit(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--out", type=Path, required=True, metavar="DIR", help="the folder for the results")
    add("--overwrite", action="store_true", help="replace a different result in that folder")

    _add_inspect(parser)
    about = "chains run at once (default: one on each core)"
    _add_options(parser, FITTING).add_argument("--jobs", type=int, metavar="N", help=about)


def _add_inspect(parser: argparse.ArgumentParser) -> None:
    formats = "text, xlsx, SPSS, Stata, SAS, Parquet or R"
    parser.add_argument("table", type=Path, metavar="TABLE", help=formats)
    for group in (ROWS, ITEMS, STUDY, MODEL):
        _add_options(parser, group)


def _add_report(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("folder", type=Path, metavar="DIR", help="the folder of a fit's results")
    about = "your names for the features"
    add("--names", nargs="+", action="extend", default=[], metavar="NUMBER=NAME", help=about)


def _add_example(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", type=Path, metavar="FILE", help="the CSV file to write")
    about = "with covariates, outcomes and a survey's design"
    add = parser.add_mutually_exclusive_group().add_argument
    add("--study", action="store_true", help=about)
    add("--trait", action="store_true", help="with a continuous trait in the place of one feature")


def _add_apply(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("fitted", type=Path, metavar="MODEL", help="a fit's model.npz, or its folder")
    add("table", type=Path, metavar="TABLE", help="the people to score")
    add("--out", type=Path, required=True, metavar="FILE", help="the CSV file to write")
    add("--for-excel", action="store_true", help="mark it as UTF-8, so that Excel shows accents")
    _add_options(parser, ROWS)


def _add_reproduce(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "Whatever follows -- goes to Snakemake, as in: -- --cores 2 --dry-run"
    add = parser.add_argument
    add("--nesarc", type=Path, metavar="FILE", help="NESARC wave 1 (default: a synthetic stand-in)")
    add("--period", choices=("12-month", "lifetime"), help="of the diagnoses (default: 12-month)")
    add("--out", type=Path, metavar="DIR", help="the folder for the results (default: results)")
    add("--seed", type=int, metavar="N", help="the same seed gives the same numbers")


def _add_options(parser: argparse.ArgumentParser, title: str) -> Any:
    """An option that isn't typed is absent from the arguments, and so keeps its field's default."""
    group = parser.add_argument_group(title, _ABOUT_GROUPS.get(title))
    for name, own in declared(ReadingOptions, Settings).items():
        if own.group == title:
            arguments = {**own.takes.arguments, "help": own.help, "default": argparse.SUPPRESS}
            if own.choices or own.metavar:
                arguments |= {"metavar": own.metavar, "choices": own.choices}
            group.add_argument(f"--{(own.key or name).replace('_', '-')}", dest=name, **arguments)
    return group
