"""The one wrapper through which every kernel is compiled and cached."""

import sys
from collections.abc import Callable
from functools import wraps
from typing import Any, TypeVar, cast

import numba
from numba.core import event
from numba.core.codegen import CPUCodeLibrary
from numba.extending import register_jitable

from comorbid.numerics.cache import attach_cache

Function = TypeVar("Function", bound=Callable[..., Any])

# Sums may be reordered and fused, which lets them vectorise. Infinities keep their meaning.
_FAST_MATH = {"reassoc", "contract", "nsz", "arcp"}
_ALWAYS = {"error_model": "numpy", "no_cfunc_wrapper": True}


def jit(function: Function) -> Function:
    """Compile a kernel. It may use any kernel or constant that its module imports."""
    kernel = numba.njit(fastmath=_FAST_MATH, nogil=True, **_ALWAYS)(function)
    attach_cache(kernel, function)
    return cast(Function, kernel)


def jit_callee(function: Function) -> Function:
    """For a function that only kernels call. It gets no wrapper, so it compiles sooner."""
    return register_jitable(fastmath=_FAST_MATH, forceinline=False, _nrt=True, **_ALWAYS)(function)


def jit_inline(function: Function) -> Function:
    """For a callee that must dissolve into its caller's loop, with its sums as written.

    It counts no references, so passing it arrays is free, but it can't make or return one.
    """
    return register_jitable(fastmath={"contract"}, forceinline=True, _nrt=False, **_ALWAYS)(
        function
    )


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

    @wraps(optimise)
    def optimise_privately(library: Any) -> None:
        for function in library._final_module.functions:
            if function.name.startswith("_ZN8comorbid") and function.linkage.name == "linkonce_odr":
                function.linkage = "internal"
        optimise(library)

    CPUCodeLibrary._optimize_final_module = optimise_privately


_keep_callees_private()
