"""The disorders' fit files, figure 5, table 1 and the two algorithms' agreement."""

from comorbid.paper.comparison import agreement
from comorbid.paper.jobs.inputs import read_survey
from comorbid.paper.jobs.publish import write_figure, write_outcome, write_table
from comorbid.paper.jobs.script import Job, run
from comorbid.paper.jobs.steps import load_outcome
from comorbid.paper.report.profiles import disorders_figure
from comorbid.paper.report.tables import independence_table
from comorbid.paper.solution import Solution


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
