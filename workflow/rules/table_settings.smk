"""The config's `table` block, as the rules of table.smk take it."""

from comorbid.options import Takes, declared, from_config
from comorbid.reading.options import ReadingOptions
from comorbid.settings import FITTING, Settings

TABLE = config["table"] or {}
DECLARED = {name: own for name, own in declared(ReadingOptions, Settings).items() if name != "seed"}
try:
    TABLE_OPTIONS = from_config({key: TABLE[key] for key in TABLE if key != "path"}, DECLARED)
    TABLE_FITTING = Settings(**{n: v for n, v in TABLE_OPTIONS.items() if DECLARED[n].group == FITTING})
except InputError as error:
    raise WorkflowError(f"In the config's `table`: {error}") from None
TABLE_METHOD, TABLE_CHAINS = TABLE_FITTING.method, TABLE_FITTING.n_chains
TABLE_SIDE_FILES = {n: user_path(v) for n, v in TABLE_OPTIONS.items() if DECLARED[n].takes is Takes.FILE}
TABLE_OPTIONS |= TABLE_SIDE_FILES | {"seed": SEED}
# The number of chains is left out, so that asking for more runs only the new ones.
TABLE_OPTIONS.pop("n_chains", None)
TABLE_FILES = [*fit_files("table"), "table/report.html"]
if TABLE_FITTING.kind.searches:
    TABLE_FILES.append("table/tables.docx")


def table_path(wildcards):
    if not TABLE:
        raise WorkflowError("The target `table` needs `table: {path: FILE}` in a --configfile.")
    return user_path(TABLE["path"])


def table_memory(wildcards, input, attempt):
    """Grows with the file, and doubles when a job is tried again."""
    return int(2000 + 4 * input.size_mb) * 2 ** (attempt - 1)
