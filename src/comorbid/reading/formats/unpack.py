"""Compressed files, recognised by their content and read as a stream."""

import bz2
import gzip
import lzma
import re
import zipfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import IO, Any

from comorbid.reading.formats import limits
from comorbid.reading.formats.names import choose_part

BLOCK = 4 * limits.MAX_LINE  # bytes: a block with no line end is too long a line in any encoding
_SIGNATURES = {
    "gzip": rb"\x1f\x8b",
    "bzip2": rb"BZh[1-9](1AY&SY|\x17rE8P)",
    "xz": rb"\xfd7zXZ\x00",
    "zstd": rb"\x28\xb5\x2f\xfd",
    "zip": rb"PK(\x03\x04|\x05\x06)",
}


@dataclass(frozen=True)
class Content:
    """The bytes of a file, or of what is packed in it."""

    path: Path
    compression: str | None = None
    member: str = ""

    @classmethod
    def of(cls, path: Path, wanted: str | None) -> "Content":
        head = cls(path).head(16)
        compression = next((k for k, start in _SIGNATURES.items() if re.match(start, head)), None)
        if compression != "zip":
            return cls(path, compression)
        with zipfile.ZipFile(path) as archive:
            if {"[Content_Types].xml", "mimetype"} & set(archive.namelist()):
                return cls(path)  # an office document, not an archive of files
            members = [name for name in archive.namelist() if not _is_clutter(name)]
            member = choose_part(str(path), "file", members, wanted if members[1:] else None)
            limits.check_unpacked(str(path), archive.getinfo(member).file_size)
        return cls(path, compression, member)

    @contextmanager
    def open(self) -> Iterator[IO[bytes]]:
        with ExitStack() as stack:
            stream: Any = stack.enter_context(self.path.open("rb"))
            match self.compression:
                case "gzip":
                    stream = gzip.GzipFile(fileobj=stream)
                case "bzip2":
                    stream = bz2.BZ2File(stream)
                case "xz":
                    stream = stack.enter_context(lzma.LZMAFile(stream))
                case "zstd":
                    import pyarrow

                    stream = pyarrow.CompressedInputStream(stream, "zstd")
                case "zip":
                    stream = stack.enter_context(zipfile.ZipFile(stream)).open(self.member)
            yield stack.enter_context(stream)

    def head(self, n_bytes: int) -> bytes:
        with self.open() as stream:
            return stream.read(n_bytes)

    def blocks(self, limit: int | None = None) -> Iterator[bytes]:
        size = 0
        with self.open() as stream:
            while block := stream.read(BLOCK):
                size += len(block)
                if self.compression or limit:
                    limits.check_unpacked(str(self.path), size, limit)
                yield block


def _is_clutter(name: str) -> bool:
    """Folders, and the hidden files that macOS adds to an archive."""
    return name.endswith("/") or PurePosixPath(name).name.startswith(".")
