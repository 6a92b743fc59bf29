"""What a study measures beside the items: covariates and outcomes."""

from dataclasses import dataclass

from comorbid.arrays import Floats


@dataclass(frozen=True)
class Variable:
    """A number for each person or, with `levels`, a category.

    A category's values index its levels, and the first level is the reference. An outcome that is
    a category has two levels, and the second is the event.
    """

    name: str
    values: Floats  # (people,), NaN for a gap
    levels: tuple[str, ...] | None = None
