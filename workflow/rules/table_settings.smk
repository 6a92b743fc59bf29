"""The config's `table` block, as the rules of table.smk take it."""

from comorbid.inference.chain import Settings

TABLE = config["table"] or {}
TABLE_METHOD = TABLE.get("method", Settings.method)
TABLE_CHAINS = TABLE.get("chains", Settings.n_chains)
TABLE_FILES = [*fit_files("table"), "table/report.html"]
if TABLE_METHOD == "correlated":
    TABLE_FILES.append("table/tables.docx")


def table_options(*keys, **renamed):
    """The keys that the config gives, under the library's names for them."""
    names = {key: key for key in keys} | renamed
    return {name: TABLE[key] for key, name in names.items() if TABLE.get(key) is not None}


TABLE_READING = table_options(
    "columns", "exclude", "missing", "weights", "header", "encoding", "sheet", id="id_column"
)
TABLE_READING |= table_options("frequency", "tick_boxes", "multiple_choice", "as_typed")
TABLE_READING |= table_options("header_rows", "where", "long")
TABLE_READING |= table_options("covariates", "outcomes", "categorical", "strata", "clusters")
if TABLE.get("labels"):
    TABLE_READING["labels"] = user_path(TABLE["labels"])
if "missing" in TABLE_READING:
    TABLE_READING["missing"] = [str(code) for code in TABLE["missing"]]
# The number of chains is left out, so that asking for more runs only the new ones.
TABLE_SETTINGS = table_options("method", "alpha", "weight_variance", iterations="n_iter", features="n_features")
TABLE_SETTINGS["seed"] = SEED


def table_path(wildcards):
    if not TABLE:
        raise WorkflowError("The target `table` needs `table: {path: FILE}` in a --configfile.")
    return user_path(TABLE["path"])


def table_memory(wildcards, input, attempt):
    """Grows with the file, and doubles when a job is tried again."""
    return int(2000 + 4 * input.size_mb) * 2 ** (attempt - 1)
