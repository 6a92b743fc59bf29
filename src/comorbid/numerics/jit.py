"""The one wrapper through which every kernel is compiled and cached."""

import sys
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.core import event
from numba.core.codegen import CPUCodeLibrary

from comorbid.numerics.cache import attach_cache

Function = TypeVar("Function", bound=Callable[..., Any])

# Sums may be reordered and fused, which lets them vectorise. Infinities keep their meaning.
_FAST_MATH = {"reassoc", "contract", "nsz", "arcp"}


def _compile(function: Function, **options: Any) -> Function:
    kernel = numba.njit(nogil=True, no_cfunc_wrapper=True, error_model="numpy", **options)(function)
    attach_cache(kernel, function)
    return cast(Function, kernel)


def jit(function: Function) -> Function:
    """Compile a kernel. It may use any kernel or constant that its module imports."""
    return _compile(function, fastmath=_FAST_MATH)


def jit_inline(function: Function) -> Function:
    """Compile a small function that must dissolve into its caller's loop, as written."""
    return _compile(function, fastmath={"contract"}, forceinline=True)


def jit_template(function: Function) -> Function:
    """Paste a function into the kernel that calls it, so that it is compiled only there.

    That also lets it take a kernel as an argument without making its caller uncacheable.
    """
    return cast(Function, numba.njit(inline="always")(function))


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
    numba has no public way to set linkage, so tests/numerics/test_cache.py guards this patch.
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
