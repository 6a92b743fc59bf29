"""One of the paper's protocols, by name, on the items that it needs."""

from pkgutil import resolve_name

from comorbid.paper.jobs.files import read_answers, save_result
from comorbid.paper.jobs.script import Job, run


def main(job: Job) -> None:
    protocol = resolve_name(job.params.protocol)
    result = protocol(*map(read_answers, job.input.tables), **job.params.settings)
    save_result(job.output, result)
    print(result)


run(main, snakemake)
