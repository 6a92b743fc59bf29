"""What NESARC's codebook says of the columns that we use."""

import csv
from importlib.resources import files
from typing import NamedTuple

N_PEOPLE = 43093
ID_COLUMN = "IDNUM"
MARKER_COLUMN = "SYNTHETIC"  # not NESARC's: only the stand-in has it
YES, NO, UNKNOWN, BLANK = 1, 2, 9, -1


class Column(NamedTuple):
    position: int  # in a fixed-width line, from 1
    counts: dict[int, int]  # people with each code

    @property
    def is_question(self) -> bool:
        return UNKNOWN in self.counts

    @property
    def is_skipped(self) -> bool:
        """Whether the interview left it out for people to whom it didn't apply."""
        return BLANK in self.counts

    @property
    def codes(self) -> list[int]:
        return [YES, NO, UNKNOWN, BLANK] if self.is_question else list(self.counts)

    def rate(self, *codes: int) -> float:
        return sum(self.counts.get(code, 0) for code in codes) / N_PEOPLE


def _load() -> dict[str, Column]:
    lines = (files(__package__) / "columns.csv").read_text("utf-8").splitlines()
    header, *rows = csv.reader(line for line in lines if not line.startswith("#"))
    codes = [BLANK if name == "blank" else int(name) for name in header[2:]]
    return {
        name: Column(int(position), {c: int(n) for c, n in zip(codes, counts, strict=True) if n})
        for name, position, *counts in rows
    }


COLUMNS = _load()
