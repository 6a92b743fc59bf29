"""Which source files some code depends on, and their hash.

The kernel cache, checkpoints and the workflow all ask whether the code has changed.
"""

import ast
import hashlib
from collections.abc import Iterable, Iterator
from functools import cache
from pathlib import Path

PACKAGE = Path(__file__).parent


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
    names = []
    for node in _statements(ast.parse(path.read_bytes())):
        if isinstance(node, ast.Import):
            names += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom) and node.module:
            names += [node.module, *(f"{node.module}.{alias.name}" for alias in node.names)]
    return tuple(filter(None, map(source_of, names)))


def _statements(node: ast.AST) -> Iterator[ast.AST]:
    """At any depth. Leaving out the expressions makes a walk several times as fast."""
    for name in ("body", "orelse", "finalbody", "handlers", "cases"):
        for child in getattr(node, name, ()):
            yield child
            yield from _statements(child)
