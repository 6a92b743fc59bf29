"""Write the synthetic stand-in, and the record of what it hides."""

from comorbid.paper.jobs.files import save_arrays
from comorbid.paper.jobs.script import Job, run
from comorbid.paper.nesarc.standin import write_standin


def main(job: Job) -> None:
    planted = write_standin(job.output.table, seed=job.params.seed, n_people=job.params.people)
    arrays = {
        f"{experiment}.{name}": values
        for experiment, features in planted._asdict().items()
        for name, values in vars(features).items()
    }
    save_arrays(job.output.planted, arrays)
    print(f"No NESARC file was given. Made {job.params.people:,} synthetic people.")


run(main, snakemake)
