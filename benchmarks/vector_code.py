"""Counts the hot kernels' vector and scalar floating-point instructions, on x86-64."""

import os
import re
import tempfile
from importlib import import_module

KERNELS = (
    "model.vectormath.exp_in_place",
    "model.vectormath.log_in_place",
    "model.patterns.pattern_terms",
    "inference.exact.marginal._odds",
    "inference.exact.weights._tilt",
    "inference.laplace.newton.evaluate",
    "inference.laplace.curvature.solve_dense",
    "inference.laplace.predictive.log_ratios",
    "inference.variational.updates.update_membership",
    "inference.variational.updates.update_weights",
)
ARITHMETIC = r"^\s+v?(?:add|sub|mul|div|fn?m(?:add|sub)\d+)"


def count(name: str) -> list[object]:
    module, _, function = name.rpartition(".")
    kernel = getattr(import_module(f"comorbid.{module}"), function)
    assembly = next(iter(kernel.inspect_asm().values()))
    return [name, *(len(re.findall(ARITHMETIC + end, assembly, re.M)) for end in ("pd", "sd"))]


if __name__ == "__main__":
    # numba can't show the code of a kernel that it loaded from its cache.
    with tempfile.TemporaryDirectory() as os.environ["NUMBA_CACHE_DIR"]:
        from benchmarks.harness import print_table
        from comorbid.paper.jobs.kernels import compile_kernels

        compile_kernels("exact", "laplace", "variational")
        print_table(["kernel", "vector", "scalar"], map(count, KERNELS))
