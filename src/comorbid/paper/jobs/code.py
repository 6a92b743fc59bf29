"""A hash of the code that a script uses. Snakemake by itself sees no edit to an import."""

import ast
import hashlib
from collections.abc import Iterable
from functools import cache
from pathlib import Path

PACKAGE = Path(__file__).parents[2]


def code_hash(script: Path, modules: Iterable[str] = ()) -> str:
    """`modules` are those that the script reaches by name at run time, with no import statement."""
    digest = hashlib.sha256()
    for path in files_used(script, modules):
        digest.update(path.read_bytes())
    return digest.hexdigest()[:16]


def files_used(script: Path, modules: Iterable[str] = ()) -> list[Path]:
    """The package's files that a script imports, directly or not, and the data files they name."""
    waiting = [*_imports(script), *filter(None, map(_source, modules))]
    found: set[Path] = set()
    while waiting:
        path = waiting.pop()
        if path not in found:
            found.add(path)
            waiting.extend(_imports(path))
    return sorted(found.union(*map(_data_files, found)))


def _source(module: str) -> Path | None:
    package, *parts = module.split(".")
    if package != PACKAGE.name:
        return None
    stem = PACKAGE.joinpath(*parts)
    return next((p for p in (stem / "__init__.py", stem.with_suffix(".py")) if p.is_file()), None)


@cache
def _imports(path: Path) -> tuple[Path, ...]:
    # The package's own __init__ imports every face on demand. Only its version is used here.
    if path == PACKAGE / "__init__.py":
        return ()
    names = []
    for node in ast.walk(ast.parse(path.read_bytes())):
        if isinstance(node, ast.Import):
            names += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom) and node.module:
            names += [node.module, *(f"{node.module}.{alias.name}" for alias in node.names)]
    return tuple(filter(None, map(_source, names)))


@cache
def _data_files(path: Path) -> tuple[Path, ...]:
    """Templates and tables below a module's folder that it names, or whose folder it quotes."""
    source = path.read_text(encoding="utf-8")
    return tuple(
        other
        for other in _not_code(path.parent)
        if other.name in source or f'"{other.relative_to(path.parent).parts[0]}"' in source
    )


@cache
def _not_code(folder: Path) -> list[Path]:
    files = (path for path in folder.rglob("*.*") if path.is_file())
    return [path for path in files if path.suffix not in (".py", ".pyc")]
