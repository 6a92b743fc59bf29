"""The figure and the table that compare the methods."""

import pandas as pd

from comorbid.paper.comparison import Validation, compare_methods
from comorbid.paper.figures.comparison import comparison_figure
from comorbid.paper.jobs.files import load_arrays, load_planted, read_answers, read_source
from comorbid.paper.jobs.publish import write_figure, write_table
from comorbid.paper.jobs.script import Job, run


def main(job: Job) -> None:
    parts = {}
    for (experiment, methods), items in zip(
        job.params.trials.items(), job.input.tables, strict=True
    ):
        validations = {
            name: Validation(**load_arrays(f"steps/{experiment}/trial_{method}.npz"))
            for method, name in methods.items()
        }
        planted = load_planted(job.input.planted, experiment)
        parts[experiment] = compare_methods(
            read_answers(items), job.params.seed, validations, planted
        )
    table = pd.concat(parts, names=["experiment"]).reset_index("experiment")
    synthetic = read_source(job.input.source).kind == "synthetic"
    write_figure("comparison", comparison_figure(table), synthetic)
    write_table("comparison", table, synthetic)


run(main, snakemake)
