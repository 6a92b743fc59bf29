import subprocess

import pytest

from benchmarks.designs import Design
from comorbid.analysis import precompile
from comorbid.analysis.fitting import fit_answers
from comorbid.inference import linked
from comorbid.inference.correlated import density
from comorbid.model import compiled, summing
from comorbid.numerics.jit import jit
from comorbid.settings import Settings


def test_the_second_process_compiles_the_signatures_that_a_fit_uses():
    fit_answers(Design(200, 10, 1).plant(0)[0], Settings(n_iter=12, n_chains=1))
    kernels = linked.maximise, linked.transitions, compiled.likelihood, summing.sample_states
    used = [list(kernel.signatures) for kernel in kernels]
    precompile.compile_others()
    assert [kernel.signatures for kernel in kernels] == used


@pytest.mark.parametrize(("n_threads", "n_started"), [(1, 0), (2, 1)])
def test_it_starts_once_if_it_has_a_core_and_ends_with_the_fit(monkeypatch, n_threads, n_started):
    started, popen = [], subprocess.Popen
    monkeypatch.setattr(
        subprocess, "Popen", lambda *a, **k: started.append(popen(*a, **k)) or started[-1]
    )

    def uncached():
        return n_threads

    uncached.__module__ = density.__name__
    with precompile.precompiling(n_threads > 1):
        assert jit(uncached)() == jit(uncached)() == n_threads
    assert len(started) == n_started and all(own.poll() is not None for own in started)
