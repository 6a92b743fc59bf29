"""The one wrapper through which every kernel is compiled and cached."""

import gc
import sys
from collections.abc import Callable
from functools import wraps
from typing import Any, TypeVar, cast

import numba
from llvmlite import binding as llvm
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


class _Compiling(event.Listener):
    """Explains the wait, once, when one of our kernels is not in the cache.

    It also pauses the garbage collector, which would take a sixth of that time and free little.
    """

    said, _depth, _was_collecting = False, 0, False

    def on_start(self, started: event.Event) -> None:
        if not _is_ours(started):
            return
        if not self.said:
            self.said = True
            print("Compiling comorbid's kernels, once for this installation.", file=sys.stderr)
        if not self._depth:  # numba's own lock lets only one thread be here.
            self._was_collecting = gc.isenabled()
            gc.disable()
        self._depth += 1

    def on_end(self, ended: event.Event) -> None:
        if _is_ours(ended):
            self._depth -= 1
            if self._was_collecting and not self._depth:
                gc.enable()


def _is_ours(compiling: event.Event) -> bool:
    return bool(compiling.data["dispatcher"].__module__.startswith("comorbid."))


event.register("numba:compile", _Compiling())


def _optimise_once() -> None:
    """Optimise each kernel once, with its own copies of the functions that it calls.

    numba makes machine code of every callee, optimises it twice more inside each caller, and lets
    the copy that is loaded first serve them all. That is slow. The copies also round differently,
    so a run that compiled would differ from a cached one. numba has no public way to set passes
    or linkage, so tests/numerics/test_cache.py guards this patch.
    """
    optimise = getattr(CPUCodeLibrary, "_optimize_final_module", None)
    if optimise is None:  # It is private to numba. Without it only time and last digits are lost.
        return

    @wraps(optimise)
    def optimise_ours(library: Any) -> None:
        functions = [own for own in library._final_module.functions if not own.is_declaration]
        if not any(own.name.startswith("_ZN8comorbid") for own in functions):
            optimise(library)
        elif not any(own.name.startswith("_ZN7cpython") for own in functions):  # a callee
            for function in functions:
                if function.linkage.name != "internal":
                    function.linkage = "available_externally"  # to be copied, and never emitted
        else:
            for function in functions:
                if function.linkage.name in ("linkonce_odr", "available_externally"):
                    function.linkage = "internal"
            options = llvm.create_pipeline_tuning_options(min(int(numba.config.OPT), 2))
            options.loop_unrolling = False  # Our loops are short, or are in vectors already.
            builder = llvm.create_pass_builder(library._codegen._tm, options)
            passes = builder.getModulePassManager()
            passes.add_refprune_pass()
            passes.run(library._final_module, builder)

    CPUCodeLibrary._optimize_final_module = optimise_ours


_optimise_once()
