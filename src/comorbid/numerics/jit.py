"""The one wrapper through which every kernel is compiled and cached."""

import hashlib
import os
import sys
import tempfile
import threading
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import platformdirs
from numba.core import event
from numba.core.codegen import CPUCodeLibrary

Function = TypeVar("Function", bound=Callable[..., Any])

# Sums may be reordered and fused, which lets them vectorise. Infinities keep their meaning.
_FAST_MATH = {"reassoc", "contract", "nsz", "arcp"}
_PACKAGE = Path(__file__).parents[1]
_DECORATING = threading.Lock()


@cache
def _cache_root() -> Path:
    chosen = os.environ.get("NUMBA_CACHE_DIR")
    root = Path(chosen) if chosen else platformdirs.user_cache_path("comorbid")
    try:
        root.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=root).close()
    except OSError:
        # A fresh private folder: cached kernels are code, so a guessable one would be unsafe.
        root = Path(tempfile.mkdtemp(prefix="comorbid-kernels-"))
    return root


@cache
def _cache_folder(source_folder: Path) -> str:
    """A folder named after all the code that a kernel in `source_folder` may call.

    numba notices an edit to a kernel's own file only, and would run a stale callee.
    """
    digest = hashlib.sha256(f"{numba.__version__} {numba.config.BOUNDSCHECK}".encode())
    for folder in sorted({_PACKAGE / "numerics", _PACKAGE / "model", source_folder}):
        for path in sorted(folder.glob("*.py")):
            digest.update(path.read_bytes())
    return str(_cache_root() / digest.hexdigest()[:16])


def _compile(function: Function, **options: Any) -> Function:
    with _DECORATING:
        users_folder = numba.config.CACHE_DIR
        numba.config.CACHE_DIR = _cache_folder(Path(function.__code__.co_filename).parent)
        try:
            compiler = numba.njit(cache=True, nogil=True, error_model="numpy", **options)
            return cast(Function, compiler(function))
        finally:
            numba.config.CACHE_DIR = users_folder


def jit(function: Function) -> Function:
    """Compile a kernel. It may call kernels of its own folder and of `comorbid.model`."""
    return _compile(function, fastmath=_FAST_MATH)


def jit_inline(function: Function) -> Function:
    """Compile a small function that must dissolve into its caller's loop, as written."""
    return _compile(function, fastmath={"contract"}, forceinline=True)


class _CompileNotice(event.Listener):
    """Explains the wait, once, when one of our kernels is not in the cache."""

    said = False

    def on_start(self, started: event.Event) -> None:
        if not self.said and started.data["dispatcher"].__module__.startswith("comorbid."):
            self.said = True
            print("Compiling comorbid's kernels, once for this installation.", file=sys.stderr)

    def on_end(self, ended: event.Event) -> None:
        pass


event.register("numba:compile", _CompileNotice())


def _keep_callees_private() -> None:
    """Make each kernel run its own copies of the kernels that it calls.

    numba optimises a callee again inside each caller, and the copy that is loaded first serves
    them all. The copies round differently, so a run that compiled would differ from a cached one.
    """
    optimise = getattr(CPUCodeLibrary, "_optimize_final_module", None)
    if optimise is None:  # It is private to numba. Without it only the last digits are at stake.
        return

    def optimise_privately(library: Any) -> None:
        for function in library._final_module.functions:
            if function.name.startswith("_ZN8comorbid") and function.linkage.name == "linkonce_odr":
                function.linkage = "internal"
        optimise(library)

    CPUCodeLibrary._optimize_final_module = optimise_privately


_keep_callees_private()
