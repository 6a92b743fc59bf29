"""What a model remembers of how its table was read: a record for each step of coding."""

import json
from dataclasses import asdict, dataclass, field, fields, is_dataclass
from typing import Any, Self, get_args, get_origin, get_type_hints

from comorbid.data.measure import Measure
from comorbid.reading.coding.codes import Codes
from comorbid.reading.coding.gates import Gates
from comorbid.reading.coding.indicators import Indicators
from comorbid.reading.coding.items import Items
from comorbid.reading.coding.missing import Missing
from comorbid.reading.coding.multiple_choice import Choices
from comorbid.reading.coding.numbers import Numbers
from comorbid.reading.coding.rows import Rows
from comorbid.reading.coding.tick_boxes import Boxes


@dataclass(frozen=True)
class Coding:
    """It names nothing that only a few people gave, since a model is shared."""

    columns: list[str] = field(default_factory=list)  # of the fitted table
    header: bool = True
    header_rows: int = 1
    id: str | None = None
    identified_by: list[str] = field(default_factory=list)  # columns that no person leaves blank
    options: dict[str, Any] = field(default_factory=dict)  # the recorded ones, as they were given
    labels: dict[str, str] = field(default_factory=dict)  # the wording of items and variables
    left_out: dict[str, str] = field(default_factory=dict)
    direct: dict[str, list[str] | None] = field(default_factory=dict)  # covariates, and any levels
    # The steps, in the order in which they are taken.
    rows: Rows = field(default_factory=Rows)
    missing: Missing = field(default_factory=Missing)
    choices: Choices = field(default_factory=Choices)
    boxes: Boxes = field(default_factory=Boxes)
    codes: Codes = field(default_factory=Codes)
    numbers: Numbers = field(default_factory=Numbers)
    indicators: Indicators = field(default_factory=Indicators)
    gates: Gates = field(default_factory=Gates)
    items: Items = field(default_factory=Items)

    @property
    def sources(self) -> list[str]:
        """The columns that the steps read, beside those that are items themselves."""
        return [
            *self.choices.split,
            *self.codes.columns,
            *(name for own in self.indicators.questions.values() for name in own.answers),
            *(gate.column for gate in self.gates.gates),
            *self.direct,
        ]

    @property
    def blank_is_an_answer(self) -> bool:
        return bool(self.boxes.boxes or self.choices.split or self.codes.columns)

    def to_json(self) -> dict[str, Any]:
        return json.loads(json.dumps(asdict(self)))

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> Self:
        return _typed(cls, stored)


def _typed(kind: Any, value: Any) -> Any:
    if kind is Measure:
        return Measure.from_json(value)
    if is_dataclass(kind) and isinstance(kind, type):
        kinds, names = get_type_hints(kind), value.keys() & {part.name for part in fields(kind)}
        return kind(**{name: _typed(kinds[name], value[name]) for name in names})
    if get_origin(kind) is list:
        return [_typed(get_args(kind)[0], part) for part in value]
    if get_origin(kind) is dict:
        return {name: _typed(get_args(kind)[1], part) for name, part in value.items()}
    return value
