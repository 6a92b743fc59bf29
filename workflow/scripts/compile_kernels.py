"""Compile one method's kernels, unless they are in the cache."""

from pathlib import Path

from comorbid.paper.jobs.kernels import compile_kernels
from comorbid.paper.jobs.script import Job, run


def main(job: Job) -> None:
    compile_kernels(job.wildcards.method)
    Path(job.output[0]).touch()


run(main, snakemake)
