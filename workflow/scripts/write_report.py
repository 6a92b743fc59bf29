"""One page with every figure, table and claim."""

from pathlib import Path

import pandas as pd

from comorbid.paper.jobs.files import read_json, read_source
from comorbid.paper.jobs.script import Job, run
from comorbid.paper.page import paper_page
from comorbid.storage.atomic import write_text
from comorbid.storage.model_file import load_model


def main(job: Job) -> None:
    page = paper_page(
        source=read_source(job.input.source),
        account=read_json(job.input.absent),
        settings=job.params.settings,
        fits={path.parent.name: load_model(path).fit for path in map(Path, job.input.fits)},
        figures={path.stem: path for path in map(Path, job.input.figures)},
        tables={
            path.stem: pd.read_csv(path, dtype_backend="numpy_nullable")
            for path in map(Path, job.input.tables)
        },
        claims=pd.read_csv(job.input.claims, dtype=str, keep_default_na=False),
    )
    write_text(Path(job.output[0]), page)


run(main, snakemake)
