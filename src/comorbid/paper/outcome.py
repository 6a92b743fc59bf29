"""What an experiment ends with: a fit, and the matrix Z that the paper's tables count."""

from dataclasses import dataclass, field

from comorbid.analysis.fit import Fit
from comorbid.arrays import Arrays, Bools, Floats


@dataclass(frozen=True)
class Outcome:
    fit: Fit
    has: Bools  # (people, features), in the order and the sense of the fit's features
    membership: Floats  # (people, features) probabilities
    details: Arrays = field(default_factory=dict)  # what else a figure or a claim needs of the run

    def __str__(self) -> str:
        return "\n".join([self.fit.features_table().to_string(index=False), *self.fit.warnings])
