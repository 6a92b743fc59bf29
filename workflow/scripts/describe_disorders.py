"""The disorders' fit files, figure 5, table 1 and the two algorithms' agreement."""

from comorbid.analysis.paper.comparison import agreement
from comorbid.analysis.paper.solution import Solution
from comorbid.jobs.inputs import read_survey
from comorbid.jobs.publish import write_figure, write_outcome, write_table
from comorbid.jobs.script import Job, run
from comorbid.jobs.steps import load_outcome
from comorbid.report.paper.profiles import disorders_figure
from comorbid.report.paper.tables import independence_table


def main(job: Job) -> None:
    survey = read_survey(job.input.table, job.input.source)
    gibbs, variational = load_outcome(job.input.gibbs), load_outcome(job.input.variational)
    write_outcome("disorders", survey, gibbs, job.params.protocols[0])
    write_outcome("disorders_variational", survey, variational, job.params.protocols[1])
    solution, synthetic = Solution.of(gibbs), survey.source.kind == "synthetic"
    write_figure(5, disorders_figure(solution), synthetic)
    write_table(1, independence_table(solution), synthetic)
    write_table("agreement", agreement(solution, Solution.of(variational)), synthetic)


run(main, snakemake)
