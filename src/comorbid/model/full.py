"""A fitted model that has traits, linked items or direct effects, which only the engine scores."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from comorbid.arrays import Bools, Codes, Floats, Ints
from comorbid.data.answers import MISSING, Rows, distinct_rows
from comorbid.data.study import Variable
from comorbid.errors import InputError
from comorbid.model.engine import Engine
from comorbid.model.lattice import sharpness
from comorbid.model.prior import FeaturePrior
from comorbid.model.rates import answer_logits, draw_codes, item_rates
from comorbid.model.states import States
from comorbid.model.structure import Structure, Values
from comorbid.model.traits import SPREAD, correlation_root, trait_values

_FINENESS = 1.15  # People are scored only once, so the lattice can be finer than a fit's.
_ROWS_AT_ONCE = 4096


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


@dataclass(frozen=True)
class FullModel:
    structure: Structure
    values: Values
    covariates: tuple[Covariate, ...] = ()
    centre: Floats | None = None  # of the traits' normal scores, in a new sample

    @cached_property
    def states(self) -> States:
        return States(
            self.structure, sharpness(self.structure, self.values), _FINENESS, centre=self.centre
        )

    def rows(self, codes: Codes, variables: Sequence[Variable]) -> tuple[Rows, Ints]:
        codes, x = with_covariates(self.structure, self.covariates, codes, variables)
        return distinct_rows(codes, np.array(self.structure.n_levels), x)

    def engines(self, rows: Rows) -> Iterator[tuple[slice, Engine]]:
        for first in range(0, len(rows.counts), _ROWS_AT_ONCE):
            run = slice(first, first + _ROWS_AT_ONCE)
            yield run, Engine(self.states, rows.take(run))

    def support(self) -> tuple[Floats, Floats]:
        """A design (states, 1 + latents) with its probabilities, at the covariates' means."""
        at_means = np.zeros((1, self.structure.n_covariates))
        chance = np.exp(self.states.prior(self.values, at_means).log_probability[0])
        return self.states.design(self.values).T, chance + 1e-300

    def rates(self, design: Floats, covariates: Floats | None = None) -> Floats:
        logits = answer_logits(self.values, design, covariates)
        return item_rates(self.structure, logits, self.values.links)

    def sample(self, n_people: int, rng: np.random.Generator) -> tuple[Codes, Bools]:
        """People whose covariates are at their means."""
        structure, values, n_features = self.structure, self.values, self.structure.n_features
        scores = rng.normal(
            0 if self.centre is None else self.centre, size=(n_people, structure.n_traits)
        )
        design = np.column_stack([np.ones(n_people), np.zeros((n_people, n_features)), scores])
        for k in FeaturePrior(values.regressions[: 1 + n_features]).order():
            rates = expit(design @ values.regressions[: design.shape[1], k])
            design[:, 1 + k] = rng.random(n_people) < rates
        is_shaped = np.array([trait.shaped for trait in structure.traits], bool)
        traits = trait_values(correlation_root(values.mixing), values.shapes, is_shaped, scores)
        design[:, 1 + n_features :] = SPREAD * traits.T
        codes = draw_codes(structure, answer_logits(values, design), values.links, rng)
        return codes, design[:, 1 : 1 + n_features] > 0

    def renumbered(self, order: Ints) -> "FullModel":
        """With feature order[k] now k. A given structure's features are never renumbered."""
        values, rows = self.values, np.arange(len(self.values.regressions))
        rows[1 : 1 + len(order)] = 1 + order
        weights = values.weights[:, rows[: values.weights.shape[1]]]
        moved = values._replace(weights=weights, regressions=values.regressions[rows][:, order])
        return replace(self, values=moved)
