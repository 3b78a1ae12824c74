"""Imports run one way."""

import ast
from importlib.util import resolve_name
from pathlib import Path

import pytest

PACKAGE = Path(__file__).parents[1] / "pp_planning"
BASE = {"errors", "clock", "money"}
MAY_IMPORT = {
    "inputs": BASE,
    "validation": BASE | {"inputs"},
    "grid": BASE | {"inputs", "validation"},
    "modelling": BASE | {"grid"},
    "results": BASE | {"inputs", "validation", "grid"},
    "engine": BASE | {"inputs", "validation", "grid", "modelling", "results"},
    "studies": BASE | {"inputs", "validation", "grid", "modelling", "results", "engine"},
}


def imports(folder):
    """The modules of the package that are imported below a folder, as lists of name parts."""
    for path in folder.rglob("*.py"):
        package = ".".join(path.parent.relative_to(PACKAGE.parent).parts)
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.ImportFrom):
                module = resolve_name("." * node.level + (node.module or ""), package)
                for name in node.names:
                    top, *parts = f"{module}.{name.name}".split(".")
                    if top == PACKAGE.name:
                        yield parts


@pytest.mark.parametrize("layer", MAY_IMPORT)
def test_a_layer_imports_only_those_below_it(layer):
    used = {parts[0] for parts in imports(PACKAGE / layer)}
    assert used - {layer, "__version__"} <= MAY_IMPORT[layer]


@pytest.mark.parametrize("study", ["expansion", "design", "district", "voltage_level", "dispatch"])
def test_no_study_imports_another(study):
    assert {
        parts[1] for parts in imports(PACKAGE / "studies" / study) if parts[0] == "studies"
    } == {study}
