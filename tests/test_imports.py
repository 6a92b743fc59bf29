"""Imports run one way: from the public faces down to the plain types."""

import ast

import pytest

from comorbid.sources import PACKAGE, _imports, source_of

# From the bottom. A module belongs to the longest name here that its own begins with.
LAYERS = """
    __version__ errors methods options settings arrays progress sources data
    reading.options reading.formats reading.coding reading
    numerics model inference analysis ibp analysis.fitting storage report paper
    example nesarc estimator plots cli __main__ __init__
""".split()  # noqa: SIM905
FORBIDDEN = {"storage": ("comorbid.model.scoring", "matplotlib")}  # It computes and draws nothing.


def layer_of(module):
    layers = [name for name in LAYERS if f"{module}.".startswith(f"comorbid.{name}.")]
    assert layers, f"{module} needs a place in LAYERS"
    return max(layers, key=len)


def wrong_imports(module, source):
    names, layer = [], layer_of(module)
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            names += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, "a relative import would escape this test"
            names += [f"{node.module}.{alias.name}" for alias in node.names]
    ours = [name for name in names if name.startswith("comorbid.")]
    upward = [name for name in ours if LAYERS.index(layer_of(name)) > LAYERS.index(layer)]
    return upward + [name for name in names if name.startswith(FORBIDDEN.get(layer, ()))]


def test_no_module_imports_from_above():
    paths = list(PACKAGE.rglob("*.py"))
    assert paths
    for path in paths:
        module = ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts)
        assert not wrong_imports(module, path.read_text(encoding="utf-8")), path


@pytest.mark.parametrize(
    ("module", "source"),
    [
        ("model.layout", "def f():\n    from comorbid import analysis"),
        ("reading.formats.read", "from comorbid.reading.coding.levels import x"),
        ("storage.swap", "import comorbid.report.tables"),
        ("storage.swap", "from comorbid.model.scoring import score"),
        ("estimator", "from comorbid.cli.account import describe_fit"),
    ],
)
def test_a_wrong_import_is_seen(module, source):
    assert wrong_imports(f"comorbid.{module}", source)


def test_the_quick_search_for_imports_misses_none():
    for path in [*PACKAGE.rglob("*.py"), *(PACKAGE.parents[1] / "workflow").rglob("*.py")]:
        names = []
        for node in ast.walk(ast.parse(path.read_bytes())):
            if isinstance(node, ast.Import):
                names += [alias.name for alias in node.names]
            elif isinstance(node, ast.ImportFrom):
                names += [node.module, *(f"{node.module}.{alias.name}" for alias in node.names)]
        if path != PACKAGE / "__init__.py":
            assert set(map(source_of, names)) - {None} <= set(_imports(path)), path
