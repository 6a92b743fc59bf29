"""The experiment on the criteria of the personality disorders."""

PAIRS = pairs_of(ITEMS["criteria"])
PAIR_FEATURES = expand("steps/criteria/pair_{disorder}.npz", disorder=PAIRS)
CRITERIA_PAIRS = settings("criteria", "alpha", "weight_variance", "subsample", "pair_iterations")
CRITERIA_VARIATIONAL = settings(
    "criteria",
    "alpha",
    "weight_variance",
    "truncation",
    "max_iterations",
    "pool_above",
    "refine_start",
)
CRITERIA_THRESHOLD = settings(
    "criteria",
    "alpha",
    "weight_variance",
    "max_iterations",
    "threshold",
    "flip_above",
    "keep_above",
)


rule criteria:
    localrule: True
    input:
        PUBLISHED["criteria"],
        fit_files("criteria_exact"),


rule sample_pair:
    input:
        compiled("laplace"),
        table="data/criteria.csv",
    output:
        features="steps/criteria/pair_{disorder}.npz",
        seconds="steps/criteria/pair_{disorder}.seconds",
    log:
        "logs/criteria/sample_pair_{disorder}.log",
    conda:
        ENVIRONMENT
    threads: 1
    priority: 5
    resources:
        mem_mb=memory(600),
    params:
        names=lambda wildcards: PAIRS[wildcards.disorder],
        settings=CRITERIA_PAIRS,
        code=code_of("sample_pair"),
    script:
        "../scripts/sample_pair.py"


rule optimise_criteria:
    input:
        compiled("laplace", "variational"),
        table="data/criteria.csv",
        pairs=PAIR_FEATURES,
    output:
        "steps/criteria/optimum.npz",
    log:
        "logs/criteria/optimise_criteria.log",
    conda:
        ENVIRONMENT
    threads: 1
    priority: 5
    resources:
        mem_mb=memory(600),
    params:
        settings=CRITERIA_VARIATIONAL,
        code=code_of("optimise_criteria"),
    script:
        "../scripts/optimise_criteria.py"


rule threshold_criteria:
    input:
        table="data/criteria.csv",
        optimum="steps/criteria/optimum.npz",
    output:
        result("criteria/protocol"),
    log:
        "logs/criteria/threshold_criteria.log",
    conda:
        ENVIRONMENT
    threads: 1
    priority: 5
    resources:
        mem_mb=memory(600),
    params:
        settings=CRITERIA_THRESHOLD,
        code=code_of("threshold_criteria"),
    script:
        "../scripts/threshold_criteria.py"


rule describe_criteria:
    input:
        table="data/criteria.csv",
        source="data/source.json",
        protocol=result("criteria/protocol"),
    output:
        fit_files("criteria"),
        reported(figures(*FIGURES["criteria"]) + tables(*TABLES["criteria"]), "Criteria"),
    log:
        "logs/criteria/describe_criteria.log",
    conda:
        ENVIRONMENT
    threads: 1
    priority: 5
    resources:
        mem_mb=memory(600),
    params:
        protocol=config["criteria"],
        code=code_of("describe_criteria"),
    script:
        "../scripts/describe_criteria.py"
