"""The covariates that have a direct effect on an item, and so are a part of the model."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from comorbid.arrays import Codes, Floats
from comorbid.data.answers import MISSING
from comorbid.data.study import Variable
from comorbid.errors import InputError
from comorbid.model.structure import Structure


class Covariate(NamedTuple):
    """How one of a structure's columns is made from a variable: (value − centre) / scale."""

    name: str
    centre: float
    scale: float
    level: str | None = None  # The value is 1 at this level, and 0 at any other of `levels`.
    reference: str = ""
    levels: tuple[str, ...] = ()

    def column(self, variable: Variable) -> Floats:
        values = variable.values
        if self.level is not None:
            names = variable.levels or ()
            at = names.index(self.level) if self.level in names else -1
            values = np.where(np.isnan(values), np.nan, values == at)
        return (values - self.centre) / self.scale


def with_covariates(
    structure: Structure, columns: Sequence[Covariate], codes: Codes, variables: Sequence[Variable]
) -> tuple[Codes, Floats | None]:
    """Someone who lacks a covariate gets its mean, and loses the answers that it moves."""
    if not columns:
        return codes, None
    named = {variable.name: variable for variable in variables}
    if absent := [column.name for column in columns if column.name not in named]:
        raise InputError(
            f"The model gives {absent[0]!r} a direct effect on an item, so it needs that column."
        )
    x, codes = np.column_stack([own.column(named[own.name]) for own in columns]), codes.copy()
    for column, _, item in structure.direct:
        codes[np.isnan(x[:, column]), item] = MISSING
    return codes, np.nan_to_num(x)
