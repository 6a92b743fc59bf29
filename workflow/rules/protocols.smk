"""The paper's protocols that take one step: the images', and the two on the disorders."""

# By the stem of their files: the library's module, its function, and the settings.
PROTOCOLS = {
    "images": ("images", "sample_images", settings("images", *config["images"])),
    "disorders/gibbs": ("disorders", "sample_disorders", DISORDERS_GIBBS),
    "disorders/variational": ("disorders", "optimise_disorders", DISORDERS_VARIATIONAL),
}


for stem, (stage, function, chosen) in PROTOCOLS.items():

    rule:
        name:
            function
        input:
            compiled("variational" if stem.endswith("variational") else "laplace", "summary"),
            tables=[] if stage == "images" else [f"data/{stage}.csv"],
        output:
            result(stem),
        log:
            f"logs/{Path(stem).with_name(function)}.log",
        conda:
            ENVIRONMENT
        threads: 1
        priority: 1
        resources:
            mem_mb=memory(600),
        params:
            protocol=f"comorbid.paper.{stage}:{function}",
            settings=chosen,
            code=code_hash(SCRIPTS / "run_protocol.py", [f"comorbid.paper.{stage}"]),
        script:
            "../scripts/run_protocol.py"
