"""Your own table, named in the config: a job for each chain, and one that combines them."""

from comorbid.inference.chain import Settings

TABLE = config["table"] or {}
TABLE_METHOD = TABLE.get("method", Settings.method)
TABLE_CHAINS = TABLE.get("chains", Settings.n_chains)
TABLE_FILES = [*fit_files("table"), "table/report.html"]


def table_options(*keys, **renamed):
    """The keys that the config gives, under the library's names for them."""
    names = {key: key for key in keys} | renamed
    return {name: TABLE[key] for key, name in names.items() if TABLE.get(key) is not None}


TABLE_READING = table_options(
    "columns", "exclude", "missing", "weights", "header", "encoding", "sheet", id="id_column"
)
if "missing" in TABLE_READING:
    TABLE_READING["missing"] = [str(code) for code in TABLE["missing"]]
# The number of chains is left out, so that asking for more runs only the new ones.
TABLE_SETTINGS = table_options("method", "alpha", "weight_variance", iterations="n_iter")
TABLE_SETTINGS["seed"] = SEED


def table_path(wildcards):
    if not TABLE:
        raise WorkflowError("The target `table` needs `table: {path: FILE}` in a --configfile.")
    return user_path(TABLE["path"])


def table_memory(wildcards, input, attempt):
    """Grows with the file, and doubles when a job is tried again."""
    return int(2000 + 4 * input.size_mb) * 2 ** (attempt - 1)


rule table:
    localrule: True
    input:
        TABLE_FILES,


rule run_table_chain:
    input:
        compiled(TABLE_METHOD),
        table=table_path,
    output:
        "steps/table/chain_{chain,[0-9]+}.npz",
    log:
        "logs/run_table_chain_{chain}.log",
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=table_memory,
    params:
        reading=TABLE_READING,
        settings=TABLE_SETTINGS,
        code=code_of("run_table_chain", TABLE_METHOD),
    script:
        "../scripts/run_table_chain.py"


rule combine_table_chains:
    input:
        table=table_path,
        chains=expand("steps/table/chain_{chain}.npz", chain=range(1, TABLE_CHAINS + 1)),
    output:
        TABLE_FILES,
        directory("table/figures"),
        directory("table/tables"),
    log:
        "logs/combine_table_chains.log",
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=table_memory,
    params:
        reading=TABLE_READING,
        settings=TABLE_SETTINGS,
        code=code_of("combine_table_chains"),
    script:
        "../scripts/combine_table_chains.py"
