"""From the raw file, or its synthetic stand-in, to the disorders and the criteria."""

STANDIN = "data/standin.csv.gz"
RAW = NESARC or STANDIN
CHOICES = {"disorders": ("period", "unknown"), "criteria": ("criterion_rule", "unknown")}
# All that one file's run may leave, and a run on another file must not inherit.
FROM_THE_FILE = [
    *(path for experiment in ITEMS for path in PUBLISHED[experiment]),
    *expand(["data/{e}.csv", "notebooks/{e}.ipynb", "steps/{e}", "logs/{e}"], e=ITEMS),
    *fit_files(*expand("{e}_exact", e=ITEMS)),
    *figures("comparison"),
    *tables("comparison", "dependence", "population"),
    "comparison.html",
    "data/design.csv",
    "claims.csv",
    "report.html",
    *([STANDIN, "data/planted.npz"] if NESARC else []),
]


rule make_standin:
    output:
        table=STANDIN,
        planted="data/planted.npz",
    log:
        "logs/make_standin.log",
    conda:
        ENVIRONMENT
    threads: 1
    priority: 5
    resources:
        mem_mb=memory(600),
    params:
        seed=SEED,
        people=config["standin_people"],
        code=code_of("make_standin"),
    script:
        "../scripts/make_standin.py"


rule identify_source:
    """Record which file this is, and clear away the results of any other."""
    input:
        RAW,
    output:
        "data/source.json",
    log:
        "logs/identify_source.log",
    conda:
        ENVIRONMENT
    threads: 1
    priority: 5
    resources:
        mem_mb=memory(300),
    params:
        stamp=NESARC and (NESARC.stat().st_size, NESARC.stat().st_mtime_ns),
        experiments=EXPERIMENTS,
        stale=FROM_THE_FILE,
        code=code_of("identify_source"),
    script:
        "../scripts/identify_source.py"


rule extract_items:
    input:
        raw=RAW,
        source="data/source.json",
    output:
        "data/{experiment}.csv",
    log:
        "logs/{experiment}/extract_items.log",
    conda:
        ENVIRONMENT
    threads: 1
    priority: 5
    resources:
        mem_mb=memory(600),
    params:
        names=lambda wildcards: ITEMS[wildcards.experiment],
        choices=lambda wildcards: {key: config[key] for key in CHOICES[wildcards.experiment]},
        code=code_of("extract_items"),
    script:
        "../scripts/extract_items.py"


rule extract_design:
    input:
        raw=RAW,
        source="data/source.json",
    output:
        "data/design.csv",
    log:
        "logs/extract_design.log",
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=memory(300),
    params:
        code=code_of("extract_design"),
    script:
        "../scripts/extract_design.py"


rule list_absent:
    """Name what a partial file lacks."""
    input:
        raw=RAW,
        source="data/source.json",
    output:
        "data/absent.json",
    log:
        "logs/list_absent.log",
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=memory(600),
    params:
        period=config["period"],
        criterion_rule=config["criterion_rule"],
        code=code_of("list_absent"),
    script:
        "../scripts/list_absent.py"


rule compile_kernels:
    """A method's kernels, or with `summary` those that summarise and score the paper's fits."""
    output:
        "steps/compiled_{method,[a-z]+}.txt",
    log:
        "logs/compile_kernels_{method}.log",
    conda:
        ENVIRONMENT
    threads: 1
    priority: 10
    resources:
        mem_mb=memory(900),
    script:
        "../scripts/compile_kernels.py"
