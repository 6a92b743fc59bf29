"""The figure and the table that compare the methods."""

import pandas as pd

from comorbid.paper.comparison import compare_trials
from comorbid.paper.jobs.inputs import read_answers, read_source
from comorbid.paper.jobs.planted import load_planted
from comorbid.paper.jobs.publish import write_figure, write_table
from comorbid.paper.jobs.script import Job, run
from comorbid.paper.jobs.steps import load_arrays
from comorbid.paper.report.comparison import comparison_figure
from comorbid.paper.trials import Trial


def main(job: Job) -> None:
    parts = {}
    for (experiment, methods), items in zip(
        job.params.trials.items(), job.input.tables, strict=True
    ):
        trials = {
            name: Trial(**load_arrays(f"steps/{experiment}/trial_{method}.npz"))
            for method, name in methods.items()
        }
        planted = load_planted(job.input.planted, experiment)
        parts[experiment] = compare_trials(read_answers(items), job.params.seed, trials, planted)
    table = pd.concat(parts, names=["experiment"]).reset_index("experiment")
    synthetic = read_source(job.input.source).kind == "synthetic"
    write_figure("comparison", comparison_figure(table), synthetic)
    write_table("comparison", table, synthetic)


run(main, snakemake)
