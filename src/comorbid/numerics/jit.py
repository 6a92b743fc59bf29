"""The one wrapper through which every kernel is compiled and cached."""

import gc
import sys
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from llvmlite import binding as llvm
from numba.core import event
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.extending import register_jitable

from comorbid.numerics.cache import attach_cache

Function = TypeVar("Function", bound=Callable[..., Any])

# Sums may be reordered and fused, which lets them vectorise. Infinities keep their meaning.
_FAST_MATH = {"reassoc", "contract", "nsz", "arcp"}


class _Library(JITCodeLibrary):
    """Machine code in which each kernel has private copies of the functions that it calls.

    numba lets the copy that is loaded first serve every caller. The copies round differently, so a
    fit that compiled would differ from a cached one. The method overridden here is private to
    numba, so tests/numerics/test_cache.py guards it.
    """

    def _optimize_final_module(self) -> None:
        functions = [f for f in self._final_module.functions if not f.is_declaration]
        if not any(f.name.startswith("_ZN7cpython") for f in functions):  # Only kernels call it.
            for function in functions:
                if function.linkage.name != "internal":
                    function.linkage = "available_externally"  # to be copied, and never emitted
            return
        for function in functions:
            if function.linkage.name in ("linkonce_odr", "available_externally"):
                function.linkage = "internal"
        options = llvm.create_pipeline_tuning_options(min(int(numba.config.OPT), 2))
        options.loop_unrolling = False  # Our loops are short, or are in vectors already.
        builder = llvm.create_pass_builder(self._codegen._tm, options)
        passes = builder.getModulePassManager()
        passes.add_refprune_pass()
        passes.run(self._final_module, builder)


class _Compiler(Compiler):
    """Compiles our kernels into a `_Library`. Other users of numba are left alone."""

    def compile_extra(self, function: Callable[..., Any]) -> Any:
        self.state.library = _Library(self.state.targetctx.codegen(), function.__qualname__)
        self.state.library.enable_object_caching()
        return super().compile_extra(function)


_ALWAYS = {"error_model": "numpy", "no_cfunc_wrapper": True, "pipeline_class": _Compiler}


def jit(function: Function) -> Function:
    """Compile a kernel. It may use any kernel or constant that its module imports."""
    kernel = numba.njit(fastmath=_FAST_MATH, nogil=True, **_ALWAYS)(function)
    attach_cache(kernel, function)
    return cast(Function, kernel)


def jit_callee(function: Function) -> Function:
    """For a function that only `jit` kernels call: plain numba would find no code for it.

    It gets no wrapper, so it compiles sooner.
    """
    return register_jitable(fastmath=_FAST_MATH, forceinline=False, _nrt=True, **_ALWAYS)(function)


def jit_borrower(function: Function) -> Function:
    """For a callee that makes and returns no array. It counts no references, which for a bundle of
    arrays would take as long as a small row's arithmetic."""
    return register_jitable(fastmath=_FAST_MATH, forceinline=False, _nrt=False, **_ALWAYS)(function)


def jit_inline(function: Function) -> Function:
    """For a callee that must dissolve into its caller's loop, with its sums as written.

    Like a `jit_borrower`, it can't make or return an array.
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
