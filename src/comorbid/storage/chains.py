"""A finished chain on disk, between the job that runs it and the job that combines them."""

from pathlib import Path

from comorbid.errors import InputError
from comorbid.inference.chain import Chain
from comorbid.storage.archive import Damaged, read_archive, write_archive


def save_chain(path: Path, chain: Chain) -> None:
    write_archive(path, "chain", {}, chain.to_arrays())


def load_chain(path: Path) -> Chain:
    try:
        return Chain.from_arrays(read_archive(path, "chain")[1])
    except (OSError, Damaged) as error:
        raise InputError(
            f"{path} is not a readable chain: {error}. Delete it and run again."
        ) from error
