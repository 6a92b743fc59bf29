"""What the user has named a column as, in the place of an item."""

from comorbid.errors import InputError
from comorbid.reading.formats.cells import quoted
from comorbid.reading.formats.names import find_columns, find_settings, heads, matching_name
from comorbid.reading.formats.table import Request, Table

THE_ID, WAVES, GROUPS = "the id", "the waves", "the groups"
WEIGHTS, FREQUENCY = "the survey weights", "the counts of people"
STRATA, CLUSTERS = "the strata", "the clusters"
COVARIATE, OUTCOME, SUBPOPULATION = "a covariate", "an outcome", "it defines the subpopulation"
MEASUREMENT, COUNT, CODES = "a measurement", "a count", "codes, read as an item for each"
# Their values are people's own, and may have gaps.
VALUES = (GROUPS, COVARIATE, OUTCOME, SUBPOPULATION, MEASUREMENT, COUNT)
BY_OPTION = {
    "strata": STRATA,
    "clusters": CLUSTERS,
    "weights": WEIGHTS,
    "frequency": FREQUENCY,
    "groups": GROUPS,
    "covariates": COVARIATE,
    "outcomes": OUTCOME,
    "codes": CODES,
    "continuous": MEASUREMENT,
    "counts": COUNT,
}
_CLASHES = {(COVARIATE, OUTCOME), (WEIGHTS, FREQUENCY), (STRATA, CLUSTERS)}


def wave_column(table: Table, request: Request) -> str | None:
    """The column that `waves` names, perhaps before `=FIRST,...,LAST`."""
    given = request.waves or ""
    return matching_name(table.names, given) or matching_name(table.names, given.partition("=")[0])


def find_roles(table: Table, request: Request) -> dict[str, str]:
    roles = dict.fromkeys(find_columns(table.source, table.names, _one(request.id_column)), THE_ID)
    conditions = (matching_name(table.names, head) for head in heads(request.subpopulation))
    roles |= dict.fromkeys(filter(None, conditions), SUBPOPULATION)
    if request.waves and (waves := wave_column(table, request)):
        roles[waves] = WAVES
    for option, role in BY_OPTION.items():
        given = getattr(request, option)
        entries = given if isinstance(given, list | tuple) else _one(given)
        for name in find_settings(table.source, table.names, entries):
            is_item = role in (CODES, MEASUREMENT, COUNT)
            if name in roles and (is_item or (roles[name], role) in _CLASHES):
                raise InputError(
                    f"The column {quoted(name)} is named as {roles[name]} and as "
                    f"{role.partition(',')[0]}. Choose one."
                )
            roles[name] = role
    return roles


def _one(name: str | None) -> list[str]:
    return [name] if name else []
