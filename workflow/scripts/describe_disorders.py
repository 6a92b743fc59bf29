"""The disorders' fit files, figure 5, table 1 and the two algorithms' agreement."""

from comorbid.paper.comparison import agreement
from comorbid.paper.figures.profiles import disorders_figure
from comorbid.paper.jobs.files import load_result, read_survey
from comorbid.paper.jobs.publish import write_figure, write_fit, write_table
from comorbid.paper.jobs.script import Job, run
from comorbid.paper.structure import Structure
from comorbid.paper.tables import independence_table


def main(job: Job) -> None:
    survey = read_survey(job.input.table, job.input.source)
    gibbs, variational = load_result(job.input.gibbs), load_result(job.input.variational)
    write_fit("disorders", survey, gibbs, job.params.protocols[0])
    write_fit("disorders_variational", survey, variational, job.params.protocols[1])
    structure, synthetic = Structure.of(gibbs), survey.source.kind == "synthetic"
    write_figure(5, disorders_figure(structure), synthetic)
    write_table(1, independence_table(structure), synthetic)
    write_table("agreement", agreement(structure, Structure.of(variational)), synthetic)


run(main, snakemake)
