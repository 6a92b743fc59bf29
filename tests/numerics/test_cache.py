"""The kernel cache, with a tiny kernel added to a copy of the package."""

import os
import re
import shutil
import subprocess
import sys

import numba
import pytest

from comorbid.sources import PACKAGE, source_of, with_imports

pytestmark = pytest.mark.skipif(numba.config.DISABLE_JIT, reason="about compiled code")
JIT = "from comorbid.numerics.jit import jit\n"
MODULES = {
    "constant": "TERM = 1",
    "callee": JIT + "from comorbid.constant import TERM\n@jit\ndef inner(x): return x + TERM",
    "caller": JIT + "from comorbid.callee import inner\n@jit\ndef outer(x): return 2 * inner(x)",
    "unrelated": "",
}
CALL = "from comorbid.caller import outer; print(outer(1), len(outer.stats.cache_hits))"


@pytest.fixture
def run(tmp_path):
    package = tmp_path / "comorbid"
    shutil.copytree(PACKAGE, package, ignore=shutil.ignore_patterns("__pycache__"))
    for name, source in MODULES.items():
        (package / f"{name}.py").write_text(source)

    def run(code=CALL, **variables):
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")} | variables
        command = [sys.executable, "-B", "-c", code]
        done = subprocess.run(
            command, cwd=tmp_path, env=environment, capture_output=True, text=True
        )
        assert done.returncode == 0, done.stderr
        return done.stdout.strip(), done.stderr

    return run


def test_the_key_follows_what_a_kernel_reaches_and_the_processor(run, tmp_path):
    assert run()[0] == "4 0"
    (tmp_path / "comorbid/unrelated.py").write_text("EDITED = True")
    assert run() == ("4 1", "")
    assert run(NUMBA_CPU_NAME="generic")[0] == "4 0"
    (tmp_path / "comorbid/constant.py").write_text("TERM = 2")
    assert run()[0] == "6 0"


def test_a_methods_key_has_its_constants_and_no_other_method():
    reached = with_imports(source_of("comorbid.ibp.laplace.moves"))
    names = {path.relative_to(PACKAGE).as_posix() for path in reached}
    assert {"data/answers.py", "model/features.py", "ibp/laplace/items.py"} <= names
    assert not [name for name in names if "exact/" in name or "variational/" in name]


def test_damaged_files_are_compiled_again_and_mended(run, tmp_path):
    run()
    emptied, altered = sorted((tmp_path / "cache/kernels").iterdir())
    emptied.write_bytes(b"")
    whole = altered.read_bytes()
    altered.write_bytes(whole.replace(b"\0" * 8, b"\1" * 8))
    answer, said = run()
    assert (answer, said.count(f"{tmp_path / 'cache'} is damaged")) == ("4 0", 1)
    assert run() == ("4 1", "")


def test_a_full_quota_leaves_a_warning_and_no_file(run, tmp_path):
    answer, said = run("from resource import *; setrlimit(RLIMIT_FSIZE, (100, 100));" + CALL)
    assert (answer, said.count("can't be written")) == ("4 0", 1)
    assert not list((tmp_path / "cache/kernels").iterdir())


def test_a_cache_that_cannot_be_made_is_done_without(run, tmp_path):
    (tmp_path / "cache").touch()
    answer, said = run()
    assert answer == "4 0" and "NUMBA_CACHE_DIR" in said


def test_our_kernels_keep_callees_private_and_other_code_is_left_alone(run):
    """numba's own compiler exports a caller's copy of each callee."""
    exported = re.compile(r"define linkonce_odr .*@_ZN8__main__5inner")
    code = (
        JIT
        + "import numba\n@{0}\ndef inner(x): return x + 1\n@{0}\ndef outer(x): return inner(x)\n"
        "outer(1); print(outer.inspect_llvm(outer.signatures[0]))"
    )
    assert exported.search(run(code.format("numba.njit"), NUMBA_OPT="0")[0])
    assert not exported.search(run(code.format("jit"), NUMBA_OPT="0")[0])
