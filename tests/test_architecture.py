"""Imports run one way."""

import ast
import subprocess
import sys
from importlib.util import resolve_name
from pathlib import Path

import networkx as nx
import pytest

PACKAGE = Path(__file__).parents[1] / "pp_planning"
BELOW_RESULTS = {"core", "inputs", "files", "opendss", "validation", "grid"}
MAY_IMPORT = {
    "core": set(),
    "solvers": {"core"},
    "inputs": {"core"},
    "files": {"core", "inputs"},
    "opendss": {"core", "inputs"},
    "validation": {"core", "inputs", "opendss"},
    "grid": {"core", "inputs", "validation"},
    "feeders": {"core", "inputs", "files", "opendss", "validation"},
    "results": BELOW_RESULTS,
    "radial": BELOW_RESULTS | {"solvers", "results"},
    "hosting": BELOW_RESULTS | {"results"},
    "meshed": BELOW_RESULTS | {"solvers", "results", "radial"},
    "studies": BELOW_RESULTS | {"solvers", "results", "radial", "meshed"},
}


def module_name(path):
    return ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts).removesuffix(
        ".__init__"
    )


MODULES = {module_name(path): path for path in PACKAGE.rglob("*.py")}


def imports(path):
    """The modules of the package that a file imports, at its top or inside a function."""
    package = module_name(path.with_name("__init__.py"))
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.ImportFrom):
            module = resolve_name("." * node.level + (node.module or ""), package)
            for name in (x.name for x in node.names if x.name != "__version__"):
                yield f"{module}.{name}" if f"{module}.{name}" in MODULES else module


GRAPH = nx.DiGraph((x, y) for x, path in MODULES.items() for y in imports(path) if y in MODULES)


def used_by(folder):
    start = f"pp_planning.{folder}"
    return {tuple(y.split(".")[1:]) for x, y in GRAPH.edges if f"{x}.".startswith(f"{start}.")}


@pytest.mark.parametrize("layer", MAY_IMPORT)
def test_a_layer_imports_only_those_below_it(layer):
    assert {parts[0] for parts in used_by(layer)} - {layer} <= MAY_IMPORT[layer]


def test_there_is_no_circle():
    assert [part for part in nx.strongly_connected_components(GRAPH) if len(part) > 1] == []


@pytest.mark.parametrize("study", [x.parent.name for x in PACKAGE.glob("studies/*/__init__.py")])
def test_no_study_imports_another(study):
    used = {parts[1] for parts in used_by(f"studies.{study}") if parts[0] == "studies"}
    assert used == {study, "running"}


@pytest.mark.parametrize("room", ["kernel", "physics", "model", "search", "proof"])
def test_the_optimiser_knows_no_measure(room):
    assert [parts for parts in used_by(f"radial.{room}") if "measures" in parts] == []


def test_the_proofs_process_need_not_import_pandapower():
    check = "import sys, pp_planning.radial.proof.proof; sys.exit('pandapower' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", check]).returncode == 0
