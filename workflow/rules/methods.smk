"""The exact method on the same data, and every method's trial on held-out people."""

EXACT = {
    "method": "exact",
    "alpha": config["exact"]["alpha"],
    "weight_variance": config["exact"]["weight_variance"],
    "n_iter": config["exact"]["iterations"],
    "n_chains": config["exact"]["chains"],
    "seed": SEED,
}
TRIAL_CHAINS = config["exact"]["trial_chains"]
EXACT_NAME = f"Exact ({TRIAL_CHAINS} chain{'s' * (TRIAL_CHAINS > 1)})"
# The trials of each experiment, with their names in the comparison.
TRIALS = {
    "disorders": {
        "gibbs": "Gibbs (paper)",
        "variational": "Variational (paper)",
        "exact": EXACT_NAME,
    },
    "criteria": {"protocol": "Pairs + variational (paper)", "exact": EXACT_NAME},
}


rule fit_exactly:
    input:
        compiled("exact"),
        table="data/{experiment}.csv",
    output:
        "steps/{experiment}/exact.fit.npz",
    log:
        "logs/{experiment}/fit_exactly.log",
    conda:
        ENVIRONMENT
    threads: EXACT["n_chains"]
    resources:
        mem_mb=900,
    params:
        settings=EXACT,
        code=code_of("fit_exactly", "exact"),
    script:
        "../scripts/fit_exactly.py"


rule describe_exact:
    input:
        table="data/{experiment}.csv",
        source="data/source.json",
        fit="steps/{experiment}/exact.fit.npz",
    output:
        fit_files("{experiment}_exact"),
    log:
        "logs/{experiment}/describe_exact.log",
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=600,
    params:
        code=code_of("describe_exact"),
    script:
        "../scripts/describe_exact.py"


rule hold_out_exact:
    input:
        compiled("exact"),
        table="data/{experiment}.csv",
    output:
        "steps/{experiment}/trial_exact.npz",
    log:
        "logs/{experiment}/hold_out_exact.log",
    conda:
        ENVIRONMENT
    threads: TRIAL_CHAINS
    resources:
        mem_mb=900,
    params:
        settings=EXACT | {"n_chains": TRIAL_CHAINS},
        code=code_of("hold_out_exact", "exact"),
    script:
        "../scripts/hold_out_exact.py"


rule hold_out_disorders:
    input:
        compiled("laplace", "variational", "exact"),
        table="data/disorders.csv",
    output:
        gibbs="steps/disorders/trial_gibbs.npz",
        variational="steps/disorders/trial_variational.npz",
    log:
        "logs/disorders/hold_out_disorders.log",
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=600,
    params:
        gibbs=DISORDERS_GIBBS,
        variational=DISORDERS_VARIATIONAL,
        code=code_of("hold_out_disorders"),
    script:
        "../scripts/hold_out_disorders.py"


rule hold_out_criteria:
    """The pairs saw no held-out person, so they start this fit too."""
    input:
        compiled("laplace", "variational", "exact"),
        table="data/criteria.csv",
        pairs=PAIR_FEATURES,
        seconds=expand("steps/criteria/pair_{disorder}.seconds", disorder=PAIRS),
    output:
        "steps/criteria/trial_protocol.npz",
    log:
        "logs/criteria/hold_out_criteria.log",
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=600,
    params:
        variational=CRITERIA_VARIATIONAL,
        threshold=CRITERIA_THRESHOLD,
        code=code_of("hold_out_criteria"),
    script:
        "../scripts/hold_out_criteria.py"


rule compare_methods:
    input:
        [f"steps/{e}/trial_{method}.npz" for e in EXPERIMENTS for method in TRIALS[e]],
        tables=expand("data/{experiment}.csv", experiment=EXPERIMENTS),
        source="data/source.json",
        planted=PLANTED,
    output:
        reported(figures("comparison") + tables("comparison"), "The methods compared"),
    log:
        "logs/compare_methods.log",
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=600,
    params:
        seed=SEED,
        trials={experiment: TRIALS[experiment] for experiment in EXPERIMENTS},
        code=code_of("compare_methods"),
    script:
        "../scripts/compare_methods.py"
