import ast
import sys
import tomllib
from importlib.metadata import packages_distributions
from pathlib import Path

import pytest
import yaml
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

import comorbid

ROOT = Path(__file__).parents[2]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]


def pins(name):
    return [line for line in (ROOT / name).read_text().splitlines() if not line.startswith("#")]


def test_the_conda_environment_has_the_same_pins():
    python, _, packages = yaml.safe_load((ROOT / "environment.yml").read_text())["dependencies"]
    assert packages["pip"] == pins("requirements.txt")
    assert python.replace("python=", ">=") == PROJECT["requires-python"]


@pytest.mark.parametrize(
    ("system", "processor", "numba"),
    [("linux", "x86_64", "0.68"), ("darwin", "arm64", "0.68"), ("darwin", "x86_64", "0.62")],
)
def test_every_dependency_is_pinned_to_a_version_that_it_allows(system, processor, numba):
    def applying(texts):
        machine = {"sys_platform": system, "platform_machine": processor}
        return [r for r in map(Requirement, texts) if not r.marker or r.marker.evaluate(machine)]

    tools = [text for extra in PROJECT["optional-dependencies"].values() for text in extra]
    for name, wanted in [
        ("requirements.txt", PROJECT["dependencies"]),
        ("requirements-dev.txt", tools),
    ]:
        pinned = applying(pins(name))
        versions = {canonicalize_name(r.name): str(r.specifier).removeprefix("==") for r in pinned}
        assert len(versions) == len(pinned) and versions.get("numba", numba).startswith(numba)
        for requirement in applying(wanted):
            assert versions[canonicalize_name(requirement.name)] in requirement.specifier


def test_all_that_the_product_imports_is_declared():
    imported = set()
    for folder in ("src", "workflow", "notebooks"):
        for path in (ROOT / folder).rglob("*.py"):
            for node in ast.walk(ast.parse(path.read_text("utf-8"))):
                if isinstance(node, ast.Import):
                    imported |= {alias.name.partition(".")[0] for alias in node.names}
                elif isinstance(node, ast.ImportFrom) and not node.level:
                    imported.add(node.module.partition(".")[0])
    texts = PROJECT["dependencies"] + ["arviz"]  # who exports to ArviZ has it
    declared = {canonicalize_name(Requirement(text).name) for text in texts}
    providers = packages_distributions()
    undeclared = [
        module
        for module in sorted(imported - sys.stdlib_module_names - {"comorbid"})
        if declared.isdisjoint(map(canonicalize_name, providers.get(module, [])))
    ]
    assert undeclared == []


def test_the_citation_has_this_version_and_credits_the_paper():
    citation = yaml.safe_load((ROOT / "CITATION.cff").read_text())
    assert citation["version"] == comorbid.__version__
    authors = [author["family-names"] for author in citation["preferred-citation"]["authors"]]
    assert authors == ["Ruiz", "Valera", "Blanco", "Perez-Cruz"]
