"""The prior's hyperparameters."""

from typing import NamedTuple

from comorbid.settings import Settings

# Each learnt variance is inverse-gamma. This puts 95% of it between 0.4 and 8: a variance near
# zero would let empty features roam, and the tail is heavy enough for the data to ask for 50.
VARIANCE_SHAPE = 2.0
VARIANCE_SCALE = 2.0


class Prior(NamedTuple):
    alpha: float
    fixed_variance: float | None  # of the bias and the weights alike

    @classmethod
    def of(cls, settings: Settings) -> "Prior":
        return cls(float(settings.alpha), settings.weight_variance)

    @property
    def starting_variance(self) -> float:
        return VARIANCE_SCALE if self.fixed_variance is None else float(self.fixed_variance)
