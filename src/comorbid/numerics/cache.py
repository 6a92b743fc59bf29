"""Compiled kernels on disk. Whatever goes wrong here costs time, and never a fit.

numba's own cache sees no edit to a callee or a constant in another file, and fails on a damaged
file or a full disk. It has no public way to be replaced, so tests/numerics/test_cache.py fails
if the three private names used here change.
"""

import hashlib
import os
import pickle
import sys
import uuid
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np
import platformdirs
from numba.core import serialize
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.core.runtime import rtsys

from comorbid.sources import source_hash, with_imports


def cache_folder() -> Path:
    return Path(os.environ.get("NUMBA_CACHE_DIR") or platformdirs.user_cache_path("comorbid"))


def attach_cache(kernel: Any, function: Callable[..., Any]) -> None:
    source = Path(function.__code__.co_filename)
    if not numba.config.DISABLE_JIT and source.is_file() and not function.__closure__:
        kernel._cache = _KernelCache(function, _code_version(source))


@cache
def _code_version(source: Path) -> str:
    """A kernel can reach only what its module imports, so edits elsewhere leave it compiled."""
    versions = sys.version, numba.__version__, llvmlite.__version__, np.__version__
    return repr((source_hash(with_imports(source)), versions, numba.config.BOUNDSCHECK))


class _KernelCache(NullCache):
    """A file for each signature and processor."""

    def __init__(self, function: Callable[..., Any], version: str) -> None:
        self._name, self._version = f"{function.__module__}.{function.__name__}", version

    def _path(self, signature: Any, context: Any) -> Path:
        processor = context.codegen().magic_tuple()  # its name and instruction sets
        key = hashlib.sha256(repr((self._version, signature, processor)).encode()).hexdigest()
        return cache_folder() / "kernels" / f"{self._name}-{key[:24]}"

    def load_overload(self, signature: Any, context: Any) -> Any:
        rtsys.initialize(context)  # All else that numba would load first is only for compiling.
        if code := read_cached(self._path(signature, context)):
            with suppress(Exception):  # Unpickling can raise anything.
                return CompileResult._rebuild(context, *pickle.loads(code))
            _warn_of_damage()
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        if not compiled.library.has_dynamic_globals:  # Addresses mean nothing to another process.
            code = serialize.dumps(compiled._reduce())
            write_cached(self._path(signature, compiled.target_context), code)


def read_cached(path: Path) -> bytes | None:
    try:
        stored = path.read_bytes()
    except OSError:
        return None
    if stored[:32] == hashlib.sha256(stored[32:]).digest():
        return stored[32:]
    _warn_of_damage()
    return None


def write_cached(path: Path, code: bytes) -> None:
    """With a checksum before it."""
    unfinished = path.with_name(uuid.uuid4().hex)
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        unfinished.write_bytes(hashlib.sha256(code).digest() + code)
        unfinished.replace(path)
    except OSError as error:
        with suppress(OSError):
            unfinished.unlink()
        _warn_once(
            f"the kernel cache {cache_folder()} can't be written ({error.strerror}). "
            "This run goes on without it. Free some space there, or set NUMBA_CACHE_DIR to "
            "another folder, so that later runs don't compile again."
        )


def _warn_of_damage() -> None:
    _warn_once(f"a file in the kernel cache {cache_folder()} is damaged. It is compiled again.")


@cache
def _warn_once(message: str) -> None:
    sys.stderr.write(f"Warning: {message}\n")
