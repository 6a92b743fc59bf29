"""The experiment on the disorders."""

DISORDERS_GIBBS = settings(
    "disorders",
    "alpha",
    "weight_variance",
    "subsample",
    "iterations",
    "iterations_per_person",
    "final_iterations",
)
DISORDERS_VARIATIONAL = settings(
    "disorders", "alpha", "weight_variance", "truncation", "max_iterations", "starts"
)


rule disorders:
    localrule: True
    input:
        PUBLISHED["disorders"],
        fit_files("disorders_exact"),


rule describe_disorders:
    input:
        table="data/disorders.csv",
        source="data/source.json",
        gibbs=result("disorders/gibbs"),
        variational=result("disorders/variational"),
    output:
        fit_files("disorders", "disorders_variational"),
        reported(figures(5) + tables(*TABLES["disorders"]), "Disorders"),
    log:
        "logs/disorders/describe_disorders.log",
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=memory(600),
    params:
        protocols=(DISORDERS_GIBBS, DISORDERS_VARIATIONAL),
        code=code_of("describe_disorders"),
    script:
        "../scripts/describe_disorders.py"
