"""The claims, the page that holds everything, and the notebooks."""

STAGES = ["images", *EXPERIMENTS]
RESULTS = {
    "images": {"images": result("images")},
    "disorders": {name: result(f"disorders/{name}") for name in ("gibbs", "variational")},
    "criteria": {"protocol": result("criteria/protocol")},
}
NOTEBOOK_INPUTS = {
    "images": compiled("laplace", "summary"),
    "disorders": [*fit_files("disorders"), "data/disorders.csv", *tables(1, "agreement")],
    "criteria": [*fit_files("criteria"), "data/criteria.csv", *tables(2, 3, "dependence")],
    "your_own_table": compiled("correlated", "summary"),
}
NOTEBOOKS = expand("notebooks/{name}.ipynb", name=[*STAGES, "your_own_table"])
NOTEBOOK_SOURCES = Path(workflow.basedir, "notebooks")


rule judge_claims:
    input:
        **{name: paths for stage in STAGES for name, paths in RESULTS[stage].items()},
        tables=expand("data/{experiment}.csv", experiment=EXPERIMENTS),
        defaults=expand("steps/{experiment}/correlated.fit.npz", experiment=EXPERIMENTS),
        source="data/source.json",
        absent="data/absent.json",
        planted=PLANTED,
    output:
        report("claims.csv", category="The claims"),
    log:
        "logs/judge_claims.log",
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=memory(600),
    params:
        keep_above=config["disorders"]["keep_above"],
        threshold=config["criteria"]["threshold"],
        experiments=EXPERIMENTS,
        default=METHODS["correlated"],
        code=code_of("judge_claims", "correlated"),
    script:
        "../scripts/judge_claims.py"


rule write_report:
    input:
        figures=figures(1, 2, 3, *(n for stage in STAGES for n in FIGURES[stage]), endings=["png"]),
        tables=tables(6, *BEYOND, *(n for stage in STAGES for n in TABLES[stage]), endings=["csv"]),
        fits=[f"{folder}/model.npz" for stage in STAGES for folder in FITS[stage]],
        claims="claims.csv",
        source="data/source.json",
        absent="data/absent.json",
    output:
        report("report.html", category="The claims"),
    log:
        "logs/write_report.log",
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=memory(600),
    params:
        settings={key: value for key, value in config.items() if key not in ("table", "nesarc")},
        code=code_of("write_report"),
    script:
        "../scripts/write_report.py"


rule run_notebook:
    input:
        lambda wildcards: NOTEBOOK_INPUTS[wildcards.name],
        source=lambda wildcards: NOTEBOOK_SOURCES / f"{wildcards.name}.py",
    output:
        "notebooks/{name}.ipynb",
    log:
        "logs/run_notebook_{name}.log",
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=memory(900),
    params:
        code=lambda wildcards, input: code_of_notebook(input.source),
    script:
        "../scripts/run_notebook.py"
