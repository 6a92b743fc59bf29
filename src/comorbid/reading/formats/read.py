"""Any file to a `Table`, by its content rather than its name."""

import re
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path

from comorbid.errors import InputError
from comorbid.reading.formats import limits
from comorbid.reading.formats.decoding import NAME_IT, check_encoding
from comorbid.reading.formats.delimited import read_delimited
from comorbid.reading.formats.isolated import read_isolated
from comorbid.reading.formats.table import Request, Table
from comorbid.reading.formats.unpack import Content

_SIGNATURES = {
    "Excel": rb"PK\x03\x04",
    "Parquet": rb"PAR1[\x00-\x08\x15-\x1f]",
    "SPSS": rb"\$FL[23]",
    "SPSS portable": rb".{0,120}ASCII SPSS PORT FILE",
    "Stata": rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01",
    "SAS": rb"\x00{12}\xc2\xea\x81\x60",
    "SAS transport": rb"HEADER RECORD\*{7}LIB",
    "R workspace": rb"RD[XAB][23]\r?\n",
    "R": rb"X\n\x00\x00|B\n[\x02\x03]\x00|A\r?\n[23]\r?\n\d{6}",
    "old Excel": rb"\xd0\xcf\x11\xe0",
    "markup": rb"(\xef\xbb\xbf)?\s*(<\?xml|<!(?i:doctype)|<(?i:html)|%PDF|\[?\s*\{\s*\")",
}
_UNREAD = {
    "old Excel": "is an old (.xls) or password-protected workbook",
    "markup": "is a web page, XML, JSON or PDF, not a table",
}


def read_table(path: Path, request: Request) -> Table:
    check_encoding(request.encoding)
    table = _read(path, request)
    table.read_whole = lambda names: _read(
        path, replace(request, whole=[*(request.whole or ()), *names])
    )
    return table


def _read(path: Path, request: Request) -> Table:
    with explaining_read_faults(path):
        content = Content.of(path, request.sheet)
        head = content.head(256)
        kind = next((k for k, start in _SIGNATURES.items() if re.match(start, head, re.S)), None)
        if kind is None:
            return read_delimited(content, request)
        if kind in _UNREAD:
            raise InputError(f"{path} {_UNREAD[kind]}. Save the table as CSV or xlsx.")
        limit = limits.MAX_PARSED_WHOLE if kind.startswith("R") else None
        with _as_plain_file(content, limit) as plain:
            return _read_binary(str(path), plain, request, kind)


@contextmanager
def explaining_read_faults(source: Path) -> Iterator[None]:
    """Turn whatever goes wrong while reading a file into a message with a remedy."""
    try:
        if not source.is_file():
            cause = "is a folder or a stream, not a file" if source.exists() else "does not exist"
            raise InputError(f"{source} {cause}. Give the path of the table's file.")
        yield
    except InputError:
        raise
    except MemoryError:
        raise InputError(
            f"{source} needs more memory than there is. Choose fewer columns with --columns."
        ) from None
    except UnicodeError:
        raise InputError(f"{source} has text in an unknown or mixed encoding. {NAME_IT}") from None
    except PermissionError:
        raise InputError(f"{source} may not be read. Check its permissions.") from None
    except Exception as error:  # each library fails on a damaged file in many ways of its own
        raise InputError(
            f"{source} can't be read, and may be damaged or cut off "
            f"({type(error).__name__}: {str(error)[:100]!r}). Copy or export it again."
        ) from error


@contextmanager
def _as_plain_file(content: Content, limit: int | None) -> Iterator[Path]:
    if content.compression is None:
        if limit:
            limits.check_unpacked(str(content.path), content.path.stat().st_size, limit)
        yield content.path
        return
    for _ in content.blocks(limit):  # past the limit, refuse before filling the disk
        pass
    with tempfile.TemporaryDirectory(prefix="comorbid-") as folder:
        plain = Path(folder) / content.path.name
        with plain.open("wb") as stream:
            stream.writelines(content.blocks(limit))
        yield plain


def _read_binary(source: str, path: Path, request: Request, kind: str) -> Table:
    # Imported here, so that reading one format doesn't wait for the others' libraries.
    if kind == "Excel":
        from comorbid.reading.formats.excel import read_excel

        return read_excel(source, path, request)
    if kind == "Parquet":
        from comorbid.reading.formats.parquet import read_parquet

        return read_parquet(source, path, request)
    if kind.startswith("R"):
        from comorbid.reading.formats.rfiles import read_r

        return read_r(source, path, request, single=kind == "R")
    from comorbid.reading.formats.statistical import read_statistical

    return read_isolated(partial(read_statistical, source, path, request, kind))
