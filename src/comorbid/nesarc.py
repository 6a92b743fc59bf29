"""The paper's inputs, from your own copy of NESARC wave 1."""

import warnings
from pathlib import Path

import pandas as pd

from comorbid.errors import DataWarning
from comorbid.paper.nesarc.extract import Extract, extract
from comorbid.paper.nesarc.items import CRITERIA, DISORDERS

__all__ = ["criteria", "disorders"]


def disorders(path: str | Path, period: str = "12-month") -> pd.DataFrame:
    """The 20 disorders as 0 and 1, indexed by IDNUM.

    `path` is a CSV file, plain or compressed, or the fixed-width file. `period` is "12-month" or
    "lifetime". A partial file gives the disorders that it allows, and a warning names the rest.
    """
    found = extract(path, period=period, items=DISORDERS)
    _warn(path, found)
    return found.disorders


def criteria(
    path: str | Path, *, unknown: str = "not-met", criterion_rule: str = "trait"
) -> pd.DataFrame:
    """The 52 personality disorder criteria as 0 and 1, indexed by IDNUM.

    With `unknown="missing"`, a criterion that hangs on an unknown answer is NaN. With
    `criterion_rule="trait-and-trouble"`, a trait counts only if it also caused trouble.
    """
    found = extract(path, unknown=unknown, criterion_rule=criterion_rule, items=CRITERIA)
    _warn(path, found)
    return found.criteria


def _warn(path: str | Path, found: Extract) -> None:
    notes = []
    if found.synthetic:
        notes.append("This is the synthetic stand-in, not NESARC.")
    if found.absent_columns:
        notes.append(f"Absent columns: {', '.join(found.absent_columns)}.")
    if found.absent_items:
        notes.append(f"Left out: {', '.join(found.absent_items)}.")
    if found.partial_items:
        notes.append(f"Built from only some of their columns: {', '.join(found.partial_items)}.")
    if notes:
        warnings.warn(f"{path}: {' '.join(notes)}", DataWarning, stacklevel=3)
