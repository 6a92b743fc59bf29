"""A position at, or on the way to, a local optimum: what every search gives."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NamedTuple, Self

from comorbid.arrays import Floats
from comorbid.data.answers import Rows
from comorbid.inference.criteria import bic, entropy
from comorbid.inference.threads import unlocked_property
from comorbid.model.parameters import Parameters
from comorbid.model.structure import Structure, Values


class Population(NamedTuple):
    """States that stand for the people."""

    design: Floats  # (1 + latents, states)
    shares: Floats


@dataclass(frozen=True, eq=False)
class Optimum(ABC):
    """What is abstract here depends on how the rows' latents are summed out."""

    position: Floats
    log_density: float
    log_likelihood: float

    @property
    @abstractmethod
    def parameters(self) -> Parameters: ...

    @property
    @abstractmethod
    def rows(self) -> Rows: ...

    @property
    @abstractmethod
    def membership(self) -> Floats:
        """(rows, features)"""

    @property
    @abstractmethod
    def prevalence(self) -> Floats: ...

    @property
    @abstractmethod
    def population(self) -> Population: ...

    @property
    @abstractmethod
    def wald(self) -> Floats:
        """(latents, items): the statistic for each group of effects being zero."""

    @abstractmethod
    def moved(self, position: Floats) -> Self:
        """The same structure, for the same people, at another position."""

    @abstractmethod
    def refitted(self, rows: Rows) -> Self:
        """One that was found on a sample of these people, fitted to them all."""

    @property
    def structure(self) -> Structure:
        return self.parameters.structure

    @property
    def n_features(self) -> int:
        return self.parameters.n_features

    @unlocked_property
    def values(self) -> Values:
        return self.parameters.values(self.position)

    @property
    def weights(self) -> Floats:
        """(1 + latents, categories)"""
        return self.values.weights[0]

    @unlocked_property
    def entropy(self) -> Floats:
        return entropy(self.membership, self.rows.weights)

    @unlocked_property
    def n_parameters(self) -> float:
        return self.parameters.effective_size(self.position)

    @property
    def bic(self) -> float:
        return bic(self.log_likelihood, self.n_parameters, self.rows)
