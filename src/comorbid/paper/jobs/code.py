"""A hash of the code that a script uses. Snakemake by itself sees no edit to an import."""

from collections.abc import Iterable
from functools import cache
from pathlib import Path

from comorbid.sources import source_hash, source_of, with_imports


def code_hash(script: Path, modules: Iterable[str] = ()) -> str:
    """`modules` are those that the script reaches by name at run time, with no import statement."""
    return source_hash(files_used(script, modules))


def files_used(script: Path, modules: Iterable[str] = ()) -> list[Path]:
    """The package's files that a script imports, directly or not, and the data files they name."""
    found = with_imports(script, *map(source_of, modules)) - {script}
    return sorted(found.union(*map(_data_files, found)))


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
