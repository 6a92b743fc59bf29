"""Which source files some code depends on, and their hash.

The kernel cache, checkpoints and the workflow all ask whether the code has changed.
"""

import hashlib
import re
from collections.abc import Iterable
from functools import cache
from pathlib import Path

PACKAGE = Path(__file__).parent
# Parsing the files would slow every start. This finds all their imports, and at worst a few more.
_IMPORT = re.compile(r"^ *(?:from ([\w.]+) )?import (\([^)]*\)|.*)", re.MULTILINE)


def source_hash(files: Iterable[Path]) -> str:
    """The same wherever the files are installed."""
    digests = sorted(hashlib.sha256(path.read_bytes()).digest() for path in files)
    return hashlib.sha256(b"".join(digests)).hexdigest()[:16]


def with_imports(*files: Path | None) -> set[Path]:
    """These files and all of the package that they import, directly or not."""
    found: set[Path] = set()
    waiting = list(filter(None, files))
    while waiting:
        path = waiting.pop()
        if path not in found:
            found.add(path)
            waiting.extend(_imports(path))
    return found


@cache
def source_of(module: str) -> Path | None:
    """The file of one of the package's modules, found without importing it."""
    package, *parts = module.split(".")
    if package != PACKAGE.name:
        return None
    stem = PACKAGE.joinpath(*parts)
    # Where file names ignore case, the class `Fit` must not pass for the module `fit`.
    paths = (stem / "__init__.py", stem.with_suffix(".py")) if module.islower() else ()
    return next((path for path in paths if path.is_file()), None)


@cache
def _imports(path: Path) -> tuple[Path, ...]:
    # The package's own __init__ imports every face on demand. Only its version is used below it.
    if path == PACKAGE / "__init__.py":
        return ()
    names: list[str] = []
    for module, imported in _IMPORT.findall(path.read_text("utf-8")):
        own = re.findall(r"[\w.]+", imported)
        names += [module, *(f"{module}.{name}" for name in own)] if module else own
    return tuple(filter(None, map(source_of, names)))
