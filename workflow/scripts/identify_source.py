"""Record which file the run reads, and clear away the results of any other."""

from dataclasses import asdict
from pathlib import Path

from comorbid.paper.jobs.script import Job, run
from comorbid.paper.jobs.source import clear, identify, write_json


def main(job: Job) -> None:
    path = Path(job.input[0])
    source = identify(path)
    clear(map(Path, job.params.stale), sparing=path)
    write_json(job.output[0], asdict(source))
    print(f"Reading {source.name} ({source.kind} data), with SHA-256 {source.sha256}.")


run(main, snakemake)
