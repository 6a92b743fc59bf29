"""The `coding` of formats 1 to 3, as today's record. It reads new people just as it did."""

import re
from collections.abc import Sequence
from typing import Any

_OPTIONS = """long codes continuous counts code_length min_people as_typed levels gate groups waves
    frequency subpopulation""".split()  # noqa: SIM905
_REPEATS = re.compile(r"(redcap.)?repeat.(instance|instrument)", re.IGNORECASE)


def upgraded(old: dict[str, Any], items: Sequence[str]) -> dict[str, Any]:
    """Nothing was missing unasked then, and no spelling or rare answer was read as another."""
    if not isinstance(old.get("missing"), list):  # today's, or the paper's, which is only an id
        return old
    about, direct = old.get("code_items", {}), old.get("direct", {})
    declared = {
        "everywhere": old["missing"],
        "by_column": old.get("missing_by_column", {}),
        "exceptions": old.get("missing_exceptions", {}),
    }
    numbers = [own[0] for own in old.get("measures", ())] + [n for n in direct if not direct[n]]
    columns = [
        *(name for name in items if name not in about.get("items", ())),
        *(n for part in ("multiple_choice", "codes", "gates", "direct") for n in old.get(part, ())),
        *(name for own in old.get("indicators", {}).values() for name in own["answers"]),
    ]
    gaps = {}
    for name in columns:
        filed = old.get("items", {}).get(name, {})
        shared = [
            c for c in declared["everywhere"] if c not in declared["exceptions"].get(name, ())
        ]
        gaps[name] = {
            "codes": [*shared, *declared["by_column"].get(name, ()), *filed.get("missing", ())],
            "ranges": filed.get("ranges", []),
            "labels": filed.get("labels", {}),
            "refusals": name in numbers,
        }
    kept = ("columns", "header", "header_rows", "id", "labels", "left_out", "direct")
    return {name: old[name] for name in kept if name in old} | {
        "options": {name: old[name] for name in _OPTIONS if old.get(name)},
        # A model that has the repeats' own columns among its items was fitted to every row.
        "rows": {"drops_repeats": not any(map(_REPEATS.fullmatch, items))},
        "missing": {"declared": declared, "gaps": gaps},
        "choices": {"split": old.get("multiple_choice", {}), "whole": old.get("code_lists", [])},
        "boxes": {"boxes": old.get("tick_boxes", {})},
        "codes": {
            "columns": old.get("codes", []),
            "dates": about.get("dates", []),
            "items": about.get("items", []),
            "length": old.get("code_length"),
            "system": {name: about.get(name, False) for name in ("icd9", "padded")}
            | {"literal": True},
        },
        "numbers": {"measures": old.get("measures", [])},
        "indicators": {"questions": old.get("indicators", {})},
        "gates": {
            "gates": [
                {"column": name, "no": []} | own for name, own in old.get("gates", {}).items()
            ]
        },
        "items": {"as_typed": [*items, *direct]},
    }
