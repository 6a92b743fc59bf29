"""The lines of a NESARC file, however it is packed or encoded."""

import io
from collections.abc import Generator
from pathlib import Path

from comorbid.data.tables.decoding import scan_text
from comorbid.data.tables.unpack import Content
from comorbid.errors import InputError


def read_lines(path: Path) -> Generator[str, None, None]:
    if not path.is_file():
        cause = "is not a file" if path.exists() else "does not exist"
        raise InputError(f"{path} {cause}. Give the path of the NESARC file.")
    try:
        content = Content.of(path, None)
        # Names and codes are ASCII, which every code page writes alike.
        encoding = scan_text(content, "latin-1").encoding
        with content.open() as stream:
            yield from io.TextIOWrapper(stream, encoding)
    except InputError:
        raise
    except PermissionError:
        raise InputError(f"{path} may not be read. Check its permissions.") from None
    except Exception as error:  # each kind of compression fails in its own ways
        raise InputError(
            f"{path} is damaged or cut off ({error}). Copy or export it again."
        ) from error
