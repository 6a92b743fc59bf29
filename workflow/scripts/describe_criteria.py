"""The criteria's fit files, figures 6 to 13 and tables 2 to 5."""

from comorbid.paper.jobs.inputs import read_survey
from comorbid.paper.jobs.publish import write_figure, write_outcome, write_table
from comorbid.paper.jobs.script import Job, run
from comorbid.paper.jobs.steps import load_outcome
from comorbid.paper.report.profiles import bound_figure, criteria_figures
from comorbid.paper.report.tables import criteria_tables
from comorbid.paper.solution import Solution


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
