"""The figure and the table that compare the methods."""

import pandas as pd

from comorbid.analysis.paper.comparison import compare_trials
from comorbid.analysis.paper.trials import Trial
from comorbid.jobs.inputs import read_answers, read_source
from comorbid.jobs.planted import load_planted
from comorbid.jobs.publish import write_figure, write_table
from comorbid.jobs.script import Job, run
from comorbid.jobs.steps import load_arrays
from comorbid.report.paper.comparison import comparison_figure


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
