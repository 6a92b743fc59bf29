"""The whole paper: `snakemake --cores 2`. docs/workflow.md describes the stages and settings."""

import os

from snakemake.utils import min_version, validate

min_version("9.0")


configfile: workflow.source_path("workflow/config.yaml")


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


rule all:
    default_target: True
    input:
        "report.html",
        NOTEBOOKS,
        [PUBLISHED[stage] for stage in ("images", *EXPERIMENTS)],
