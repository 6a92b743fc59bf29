"""Imports run one way: from the public faces down to the plain types."""

import ast
from pathlib import Path

SOURCE = Path(__file__).parents[1] / "src" / "comorbid"
LAYERS = ["data", "reading", "numerics", "model", "inference", "analysis", "storage", "report"]
LAYERS += ["paper"]
FOR_ALL = {"errors", "arrays", "progress", "sources", "__version__"}


def height(name):
    return -1 if name in FOR_ALL else LAYERS.index(name) if name in LAYERS else len(LAYERS)


def upward_imports(layer, source):
    names = []
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            names += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, "a relative import would escape this test"
            names += [f"{node.module}.{alias.name}" for alias in node.names]
    ours = [name for name in names if name.startswith("comorbid.")]
    return [name for name in ours if height(name.split(".")[1]) > height(layer)]


def test_no_module_imports_from_above():
    paths = list(SOURCE.rglob("*.py"))
    assert paths
    for path in paths:
        layer = path.relative_to(SOURCE).parts[0].removesuffix(".py")
        assert not upward_imports(layer, path.read_text(encoding="utf-8")), path


def test_an_upward_import_is_seen():
    assert upward_imports("model", "def f():\n    from comorbid import analysis")
