"""Answers that mean the same in any survey. Each is matched against a cell's key."""

import re

YES = frozenset(
    {"yes", "y", "true", "t", "present", "positive", "checked", "selected", "ticked"}
    | {"ja", "oui", "sí", "si", "sì", "sim"}
)
NO = frozenset(
    {"no", "n", "false", "absent", "negative", "unchecked", "not selected", "none", "never"}
    | {"nein", "nee", "nej", "non", "não"}
)
_NO_ANSWER = re.compile(
    r"n\.?/?a\.?|nan|null|<na>|\.[a-z]?|-+|\?+|#.+[a!?0]|\[.*\]|-?inf|missing|unknown|refused"
    r"|don['’]?t know|do not know|dk|no answer|not (applicable|asked|answered)"
)


def means_no_answer(cell_key: str) -> bool:
    return bool(_NO_ANSWER.fullmatch(cell_key))
