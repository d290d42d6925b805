"""Imports run one way, and scikit-learn's API is public."""

import ast
import re
from graphlib import TopologicalSorter
from importlib.util import resolve_name
from pathlib import Path

import pytest

import sk_snspp

# A wheel has no Cython sources, so CI keeps the package's beside the tests under this name.
SOURCES = Path(__file__).parents[1] / "sources"
ROOT = SOURCES if SOURCES.exists() else Path(sk_snspp.__file__).parent
# From the bottom up; a module imports only from its own layer and those before it.
ENGINE = "kernels objective matrices newton routing quadratic problem working_set conditions probe"
ENGINE += " solvers routes driver starts path fitter"
ABOVE = "_inputs _fit _streams _selection _estimators _models _additive _inference"
ABOVE += " datasets inference stability plotting"
LAYERS = [f"_engine.{name}" for name in ENGINE.split()] + ABOVE.split()


def statements(file):
    """Yield a file's imports and cimports as Python nodes, even those within functions."""
    text = file.read_text()
    if file.suffix in (".pyx", ".pxd"):
        found = re.findall(r"^from \S+ c?import (?:\([^)]*\)|.*)", text, re.MULTILINE)
        text = "\n".join(found).replace(" cimport ", " import ")
    text = re.sub(r'return import_module\("\.(\w+)".*', r"from . import \1", text)
    return (node for node in ast.walk(ast.parse(text)) if isinstance(node, ast.ImportFrom))


def imports(suffixes=(".py", ".pyi", ".pyx", ".pxd")):
    for file in (file for file in ROOT.rglob("*") if file.suffix in suffixes):
        parts = "sk_snspp", *file.relative_to(ROOT).with_suffix("").parts
        for node in statements(file):
            base = resolve_name("." * node.level + (node.module or ""), ".".join(parts[:-1]))
            yield from ((".".join(parts), f"{base}.{alias.name}") for alias in node.names)


def layer(module):
    name = module.removeprefix("sk_snspp.") + "."
    return next(at for at, part in enumerate(LAYERS) if name.startswith(f"{part}."))


def test_imports_run_down_the_layers():
    inner = [(user, used) for user, used in imports() if used.startswith("sk_snspp.")]
    inner = [(user, used) for user, used in inner if user != "sk_snspp.__init__"]
    assert inner
    assert [(user, used) for user, used in inner if layer(used) > layer(user)] == []


@pytest.mark.skipif(not any(ROOT.rglob("*.pyx")), reason="a wheel has no Cython sources")
def test_cimports_are_seen():
    cimport = "sk_snspp._engine.newton.methods", "sk_snspp._engine.objective.loss.Profile"
    assert cimport in imports()


def test_imports_make_no_circle():
    # Stubs may name each other's types, since they are never run.
    uses = [(u.removesuffix(".__init__"), used) for u, used in imports((".py", ".pyx", ".pxd"))]
    # In a wheel, a compiled module shows only by its stub.
    graph = {user: set() for user, _ in [*uses, *imports((".pyi",))]}
    for user, used in uses:
        graph[user].add(used if used in graph else used.rpartition(".")[0])
    assert "sk_snspp._inputs.dask_collections" in graph["sk_snspp._inputs.lazy"]
    TopologicalSorter({user: used - {user} for user, used in graph.items()}).prepare()


def test_scikit_learn_is_used_through_its_public_api_and_not_by_the_engine():
    uses = [(user, used) for user, used in imports() if used.startswith("sklearn.")]
    assert uses
    assert [(user, used) for user, used in uses if "._" in used or "._engine" in user] == []


def test_no_model_imports_another():
    uses = [(user, used) for user, used in imports() if user.startswith("sk_snspp._models.")]
    uses = [(user, used) for user, used in uses if used.startswith("sk_snspp._models.")]
    assert uses
    assert [(user, used) for user, used in uses if user.split(".")[2] != used.split(".")[2]] == []
