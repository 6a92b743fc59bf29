"""The chains of the user's table to the files that `comorbid fit` leaves."""

from pathlib import Path

from comorbid.analysis.fitting import combine_chains
from comorbid.cli.account import describe_fit
from comorbid.cli.understood import describe_survey
from comorbid.paper.jobs.script import Job, run
from comorbid.reading.load import prepare_file
from comorbid.report.results import write_results
from comorbid.storage.chains import load_chain
from comorbid.storage.checkpoints import Checkpoint, fingerprint


def main(job: Job) -> None:
    chains = [load_chain(Path(path)) for path in job.input.chains]
    survey, settings = prepare_file(job.input.table, job.params.options | {"n_chains": len(chains)})
    # Not among the rule's outputs, which Snakemake deletes when a job fails.
    saved = Path(job.input.chains[0]).with_name("sampling.checkpoint.npz")
    checkpoint = Checkpoint(saved, fingerprint(survey.answers, settings, survey.study))
    fit = combine_chains(
        survey.answers, settings, chains, job.threads, checkpoint, study=survey.study
    )
    folder = Path(job.output[0]).parent
    write_results(folder, survey, fit)
    saved.unlink(missing_ok=True)
    print(describe_survey(survey, settings), *survey.notes, sep="\n")
    print(describe_fit(fit, survey, folder), *fit.warnings, sep="\n")


run(main, snakemake)
