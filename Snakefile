"""The whole paper: `snakemake --cores 2`. docs/workflow.md describes the stages and settings."""

from snakemake.utils import min_version, validate

min_version("9.0")


configfile: workflow.source_path("workflow/config.yaml")


validate(config, "workflow/config.schema.yaml")


# Every path in the rules is inside this folder. `--directory` names another.
workdir: "results"


include: "workflow/rules/common.smk"
include: "workflow/rules/table.smk"


rule all:
    default_target: True
    input:
        [],
