"""What a study measures beside the items: covariates, outcomes and the sample's design."""

from dataclasses import dataclass

import numpy as np

from comorbid.arrays import Floats, Ints


@dataclass(frozen=True)
class Variable:
    """A number for each person or, with `levels`, a category.

    A category's values index its levels, and the first level is the reference. An outcome that is
    a category has two levels, and the second is the event.
    """

    name: str
    values: Floats  # (people,), NaN for a gap
    levels: tuple[str, ...] | None = None


@dataclass(frozen=True)
class Study:
    """Each array has an entry for each person. The default is a simple random sample."""

    weights: Floats | None = None  # on any scale
    strata: Ints | None = None
    clusters: Ints | None = None  # within strata
    covariates: tuple[Variable, ...] = ()
    outcomes: tuple[Variable, ...] = ()
    weights_column: str | None = None
    strata_column: str | None = None
    clusters_column: str | None = None
    groups: Variable | None = None  # to be compared
    # With waves, an entry is one person at one wave. The levels are in order of time.
    waves: Variable | None = None
    persons: Variable | None = None  # Its levels are the ids.

    def __post_init__(self) -> None:
        if self.persons and self.clusters is None:  # A person's waves are not independent.
            object.__setattr__(self, "clusters", self.persons.values.astype(np.int64))
            object.__setattr__(self, "clusters_column", self.persons.name)

    @property
    def variables(self) -> tuple[Variable, ...]:
        further = filter(None, (self.groups, self.waves, self.persons))
        return (*self.covariates, *self.outcomes, *further)

    @property
    def has_design(self) -> bool:
        return any(part is not None for part in (self.weights, self.strata, self.clusters))

    @property
    def needs_step_one(self) -> bool:
        """Whether any of its variances rest on that of the items' model."""
        return self.has_design or self.has_regressions

    @property
    def has_regressions(self) -> bool:
        return bool(self.covariates or self.outcomes)

    @property
    def relative_weights(self) -> Floats | None:
        """With a mean of 1, and rounded so that the scale they came on leaves no trace."""
        if self.weights is None:
            return None
        return (self.weights / self.weights.mean()).astype(np.float32).astype(np.float64)
