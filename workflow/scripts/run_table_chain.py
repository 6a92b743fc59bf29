"""One chain on the user's table. A job that is stopped goes on from its checkpoint."""

from pathlib import Path

from comorbid.analysis.fitting import run_chain
from comorbid.paper.jobs.script import Job, run
from comorbid.reading.load import prepare_file
from comorbid.storage.chains import save_chain
from comorbid.storage.checkpoints import Checkpoint, fingerprint


def main(job: Job) -> None:
    survey, settings = prepare_file(job.input.table, job.params.options)
    answers = survey.answers
    number = int(job.wildcards.chain)
    output = Path(job.output[0])
    # Not among the rule's outputs, which Snakemake deletes when a job fails.
    saved = output.with_suffix(".checkpoint.npz")
    checkpoint = Checkpoint(saved, f"{fingerprint(answers, settings, survey.study)} {number}")
    save_chain(output, run_chain(answers, settings, number - 1, checkpoint, study=survey.study))
    saved.unlink(missing_ok=True)


run(main, snakemake)
