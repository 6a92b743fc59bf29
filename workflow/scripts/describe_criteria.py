"""The criteria's fit files, figures 6 to 13 and tables 2 to 5."""

from comorbid.paper.figures.profiles import bound_figure, criteria_figures
from comorbid.paper.jobs.files import load_result, read_survey
from comorbid.paper.jobs.publish import write_figure, write_fit, write_table
from comorbid.paper.jobs.script import Job, run
from comorbid.paper.structure import Structure
from comorbid.paper.tables import criteria_tables


def main(job: Job) -> None:
    survey = read_survey(job.input.table, job.input.source)
    result = load_result(job.input.protocol)
    write_fit("criteria", survey, result, job.params.protocol)
    structure, synthetic = Structure.of(result), survey.source.kind == "synthetic"
    write_figure(6, bound_figure(result.fit.traces["bound"][0]), synthetic)
    for number, figure in criteria_figures(structure):
        write_figure(number, figure, synthetic)
    for number, table in criteria_tables(structure).items():
        write_table(number, table, synthetic)


run(main, snakemake)
