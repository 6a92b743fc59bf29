"""One of the Gibbs runs that start the variational fit of the criteria."""

import time
from pathlib import Path

from comorbid.paper.criteria import sample_pair
from comorbid.paper.jobs.files import read_answers, save_arrays
from comorbid.paper.jobs.script import Job, run


def main(job: Job) -> None:
    answers = read_answers(job.input.table)
    # One sweep first, so that the clock counts no compiling.
    sample_pair(answers, job.params.names, **job.params.settings | {"pair_iterations": 1})
    started = time.process_time()
    has = sample_pair(answers, job.params.names, **job.params.settings)
    Path(job.output.seconds).write_text(str(time.process_time() - started))
    save_arrays(job.output.features, {"has": has})
    print(f"Holders of each feature, among {len(has):,} people: {has.sum(axis=0)}")


run(main, snakemake)
