"""The figure, the table and the page that compare the methods."""

from pathlib import Path

import pandas as pd

from comorbid.paper.comparison import Validation, compare_methods
from comorbid.paper.figures.comparison import comparison_figure
from comorbid.paper.jobs.files import load_arrays, load_planted, read_answers, read_source
from comorbid.paper.jobs.publish import write_figure, write_table
from comorbid.paper.jobs.script import Job, run
from comorbid.paper.page import comparison_page
from comorbid.storage.atomic import write_text
from comorbid.storage.model_file import load_model


def main(job: Job) -> None:
    parts = {}
    for (experiment, methods), items in zip(
        job.params.methods.items(), job.input.tables, strict=True
    ):
        validations = {
            name: Validation(**load_arrays(f"steps/{experiment}/held_out_{method}.npz"))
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
    fits = {path.parent.name: load_model(path).fit for path in map(Path, job.input.exact)}
    page = comparison_page(synthetic, fits, Path("figures/figure_comparison.png"), table)
    write_text(Path(job.output[0]), page)


run(main, snakemake)
