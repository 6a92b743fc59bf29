"""The illustrations, and the experiment on synthetic images."""


rule images:
    localrule: True
    input:
        PUBLISHED["images"],


rule draw_illustrations:
    """Figures 1 to 3 and table 6, which need no data."""
    output:
        reported(figures(1, 2, 3) + tables(6), "The model"),
    log:
        "logs/draw_illustrations.log",
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=memory(600),
    params:
        criterion_rule=config["criterion_rule"],
        code=code_of("draw_illustrations"),
    script:
        "../scripts/draw_illustrations.py"


rule describe_images:
    input:
        result("images"),
    output:
        fit_files("images"),
        reported(figures(4), "Images"),
    log:
        "logs/describe_images.log",
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=memory(600),
    params:
        code=code_of("describe_images"),
    script:
        "../scripts/describe_images.py"
