"""The container of models, chains and checkpoints: a NumPy `.npz` file that is checked on reading.

Beside its arrays it holds `format_version` and a JSON `header`. Nothing is pickled.
"""

import io
import json
import zipfile
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import pandas as pd

from comorbid.arrays import Arrays
from comorbid.storage.atomic import replacing

FORMAT_VERSION = 4
MOST_UNPACKED_BYTES = 4 << 30
# Deflate packs numbers a few times smaller; only a file made to exhaust memory goes far beyond.
_MOST_PACKED = 200


class Damaged(Exception):
    """The file is not a whole archive of the kind asked for. The message says how."""


class TooNew(Damaged):
    """The file is in a later format. The message is its version."""


def write_archive(path: Path, kind: str, header: dict[str, Any], arrays: Arrays) -> None:
    """For chains and checkpoints, which hold a state for each person."""
    with replacing(path, personal=True) as temporary, temporary.open("wb") as file:
        pack(file, kind, header, arrays)


def pack(file: BinaryIO, kind: str, header: dict[str, Any], arrays: Arrays) -> None:
    """The same contents always give the same bytes."""
    header = {"kind": kind, "arrays": list(arrays), **header}
    entries: dict[str, Any] = {
        "format_version": np.int64(FORMAT_VERSION),
        "header": np.bytes_(json.dumps(header, default=plain_value).encode()),
        **arrays,
    }
    np.savez(file, allow_pickle=False, **entries)


def read_archive(path: Path, kind: str) -> tuple[dict[str, Any], Arrays]:
    """Raises `OSError` if the file can't be opened, and `Damaged` for all that follows."""
    with Path(path).open("rb") as file:
        return unpack(file, kind)


def unpack(file: BinaryIO, kind: str) -> tuple[dict[str, Any], Arrays]:
    try:
        with zipfile.ZipFile(file) as archive:
            return _read(archive, kind, file.seek(0, io.SEEK_END))
    except Damaged:
        raise
    except Exception as error:  # zipfile, zlib, numpy and json each have several of their own
        raise Damaged("it is cut short, altered, or another kind of file") from error


def plain_value(value: object) -> object:
    """NumPy's numbers and arrays as JSON can hold them."""
    if isinstance(value, np.generic | np.ndarray):
        return value.tolist()
    raise TypeError(f"{type(value).__name__} can't be stored")


def plain_columns(table: pd.DataFrame) -> dict[str, list[Any]]:
    """For JSON, which has no NaN."""
    return {
        str(name): column.astype(object).where(column.notna(), None).tolist()
        for name, column in table.items()
    }


def _read(archive: zipfile.ZipFile, kind: str, size: int) -> tuple[dict[str, Any], Arrays]:
    def entry(name: str) -> np.ndarray:
        # Reading an entry to its end is what checks its CRC.
        return np.lib.format.read_array(io.BytesIO(archive.read(f"{name}.npy")), allow_pickle=False)

    unpacked = sum(info.file_size for info in archive.infolist())
    if unpacked > max(size, min(MOST_UNPACKED_BYTES, _MOST_PACKED * size)):
        raise Damaged(f"it would unpack to {unpacked:,} bytes")
    version = int(entry("format_version").item())
    if version > FORMAT_VERSION:
        raise TooNew(version)
    if version < 1:
        raise Damaged(f"there is no format {version}")
    header = json.loads(entry("header").item())
    if header["kind"] != kind:
        raise Damaged(f"it holds a {header['kind']}, not a {kind}")
    return header, {name: entry(name) for name in header["arrays"]}
