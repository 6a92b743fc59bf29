"""Write each person's survey weight, stratum and cluster."""

from pathlib import Path

import pandas as pd

from comorbid.paper.jobs.script import Job, run
from comorbid.paper.nesarc.reader import read_design


def main(job: Job) -> None:
    design = pd.DataFrame(read_design(Path(job.input.raw)))
    design.to_csv(job.output[0], index=False)
    print(f"The weights of {len(design):,} people add up to {design['WEIGHT'].sum():,.0f}.")


run(main, snakemake)
