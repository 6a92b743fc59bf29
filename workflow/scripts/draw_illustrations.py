"""Figures 1 to 3 and table 6."""

from comorbid.paper.figures.illustrations import buffet_figure, graph_figure, sticks_figure
from comorbid.paper.jobs.publish import write_figure, write_table
from comorbid.paper.jobs.script import Job, run
from comorbid.paper.nesarc.items import criteria_table


def main(job: Job) -> None:
    for number, draw in enumerate((buffet_figure, sticks_figure, graph_figure), 1):
        write_figure(number, draw(), synthetic=False)
    write_table(6, criteria_table(job.params.criterion_rule), synthetic=False)


run(main, snakemake)
