"""How large a table may be. docs/input.md states the same figures."""

from comorbid.errors import InputError

MAX_ROWS = 20_000_000
MAX_COLUMNS = 20_000
MAX_CELLS = 1_000_000_000
MAX_ITEMS = 5_000
MAX_LEVELS = 100  # codes are int8
USUAL_LEVELS = 25  # a column with more is an item only when it is asked for by name
MAX_CATEGORIES = 64_000  # the kernels index them with uint16
MAX_LINE = 1_000_000  # characters
MAX_UNPACKED = 4_000_000_000  # bytes
MAX_PARSED_WHOLE = 500_000_000  # bytes of an R file, which is parsed whole
MAX_WORKBOOK_TEXT = 100_000_000  # bytes of a workbook's shared text and styles, likewise


def check_shape(
    source: str,
    n_rows: int,
    n_columns: int,
    n_kept: int = 0,
    remedy: str = "Choose fewer columns with --columns, or fewer people.",
) -> None:
    """Refuse a table that is too large, when `n_kept` of its columns are to be held in memory."""
    if n_rows > MAX_ROWS:
        raise InputError(
            f"{source} has more than {MAX_ROWS:,} rows, which is the limit. "
            "Fit a sample of the people, then score the others in parts."
        )
    if n_columns > MAX_COLUMNS:
        raise InputError(
            f"{source} has {n_columns:,} columns, and the limit is {MAX_COLUMNS:,}. "
            "Save a copy with only the columns that you need."
        )
    if n_rows * n_kept > MAX_CELLS:
        raise InputError(
            f"{source} has {n_rows:,} rows of {n_kept:,} columns, and the limit is "
            f"{MAX_CELLS:,} cells. {remedy}"
        )


def check_items(
    source: str,
    n_items: int,
    n_levels: int = 0,
    at_least: bool = False,
    remedy: str = "Choose fewer columns.",
) -> None:
    if n_items > MAX_ITEMS or n_levels > MAX_CATEGORIES:
        levels = f" with {n_levels:,} levels in all" if n_levels else ""
        raise InputError(
            f"{source} has {'at least ' * at_least}{n_items:,} items{levels}, and the limits are "
            f"{MAX_ITEMS:,} items and {MAX_CATEGORIES:,} levels. {remedy}"
        )


def check_unpacked(source: str, n_bytes: int, limit: int | None = None) -> None:
    limit = limit or MAX_UNPACKED
    if n_bytes > limit:
        raise InputError(
            f"{source} unpacks to more than {limit // 10**6:,} MB, which is the limit. "
            "Save only the columns that you need, or save the table as plain CSV."
        )


def line_too_long(source: str, line: int) -> InputError:
    return InputError(
        f"{source}, line {line}: the line is longer than {MAX_LINE:,} characters, which is the "
        "limit. Check that the file is a table with one person on each line."
    )
