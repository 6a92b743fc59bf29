"""The whole paper: `snakemake --cores 2`. docs/workflow.md describes the targets and settings."""

import os

from snakemake.utils import min_version, validate

min_version("9.0")


configfile: workflow.source_path("workflow/config.yaml")


# On the command line, Snakemake takes only True and False for truth values.
config["population"] = {"true": True, "false": False}.get(str(config["population"]), config["population"])
validate(config, "workflow/config.schema.yaml")


# Every path in the rules is inside this folder. `--directory` names another.
workdir: "results" if workflow.is_main_process else os.getenv("COMORBID_RESULTS")


include: "workflow/rules/common.smk"
include: "workflow/rules/data.smk"
include: "workflow/rules/images.smk"
include: "workflow/rules/disorders.smk"
include: "workflow/rules/protocols.smk"
include: "workflow/rules/criteria.smk"
include: "workflow/rules/methods.smk"
include: "workflow/rules/report.smk"
include: "workflow/rules/table.smk"


rule paper:
    default_target: True
    localrule: True
    input:
        "report.html",
        NOTEBOOKS,
        [PUBLISHED[stage] for stage in STAGES],


rule all:
    localrule: True
    input:
        rules.paper.input,
        rules.comparison.input,
