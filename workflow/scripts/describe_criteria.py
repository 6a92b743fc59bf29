"""The criteria's fit files, figures 6 to 13 and tables 2 to 5."""

from comorbid.analysis.paper.solution import Solution
from comorbid.jobs.inputs import read_survey
from comorbid.jobs.publish import write_figure, write_outcome, write_table
from comorbid.jobs.script import Job, run
from comorbid.jobs.steps import load_outcome
from comorbid.report.paper.profiles import bound_figure, criteria_figures
from comorbid.report.paper.tables import criteria_tables


def main(job: Job) -> None:
    survey = read_survey(job.input.table, job.input.source)
    outcome = load_outcome(job.input.protocol)
    write_outcome("criteria", survey, outcome, job.params.protocol)
    solution, synthetic = Solution.of(outcome), survey.source.kind == "synthetic"
    write_figure(6, bound_figure(outcome.fit.traces["bound"][0]), synthetic)
    for number, figure in criteria_figures(solution):
        write_figure(number, figure, synthetic)
    for number, table in criteria_tables(solution).items():
        write_table(number, table, synthetic)


run(main, snakemake)
