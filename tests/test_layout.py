"""Imports run one way, the shared layers know no model, and scikit-learn's API is public."""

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
DEVELOPMENT = Path(__file__).parents[1] / "docs" / "development.rst"


def documented_layers():
    """Return the manual's layout from the bottom up, with a list of modules for each line."""
    block = DEVELOPMENT.read_text().split("    sk_snspp/\n")[1].split("\n\n")[0]
    layers = []
    for line in reversed(block.splitlines()):
        names = re.split(r" {2,}", line.strip())[0].split(", ")
        parent = "_engine." if line.startswith(" " * 8) else ""
        layers.append([parent + name.rstrip("/") for name in names])
    return layers


LAYERS = documented_layers()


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
    """Return the number of a module's line and the name by which it is listed there."""
    name = module.removeprefix("sk_snspp.") + "."
    listed = ((at, part) for at, line in enumerate(LAYERS) for part in line)
    return next(((at, part) for at, part in listed if name.startswith(f"{part}.")), None)


def test_imports_run_down_the_documented_layout():
    inner = [(user, used) for user, used in imports() if used.startswith("sk_snspp.")]
    inner = [(user, used) for user, used in inner if user != "sk_snspp.__init__"]
    assert len(inner) > 100
    assert {user for user, _ in inner if not layer(user) or layer(user)[1] == "_engine"} == set()
    across = [(user, used) for user, used in inner if layer(used) != layer(user)]
    assert [(user, used) for user, used in across if layer(used)[0] >= layer(user)[0]] == []


@pytest.mark.skipif(not any(ROOT.rglob("*.pyx")), reason="a wheel has no Cython sources")
def test_cimports_are_seen():
    cimport = "sk_snspp._engine.whole.homotopy", "sk_snspp._engine.losses.nuisance.Profile"
    assert cimport in imports()


def test_imports_make_no_circle():
    # Stubs may name each other's types, since they are never run.
    uses = [(u.removesuffix(".__init__"), used) for u, used in imports((".py", ".pyx", ".pxd"))]
    graph = {user: set() for user, _ in uses}
    for user, used in uses:
        graph[user].add(used if used in graph else used.rpartition(".")[0])
    assert "sk_snspp._inputs.dask_collections" in graph["sk_snspp._inputs.lazy"]
    TopologicalSorter({user: used - {user} for user, used in graph.items()}).prepare()


def test_scikit_learn_is_used_through_its_public_api_and_not_by_the_engine():
    uses = [(user, used) for user, used in imports() if used.startswith("sklearn.")]
    assert uses
    assert [(user, used) for user, used in uses if "._" in used or "._engine" in user] == []


def test_only_the_package_itself_imports_a_model():
    uses = [(user, used) for user, used in imports() if used.startswith("sk_snspp._models.")]
    foreign = {user for user, used in uses if user.split(".")[:3] != used.split(".")[:3]}
    assert foreign == {"sk_snspp.__init__"}


def test_the_shared_layers_speak_of_no_model():
    words = r"student|logistic|multinomial|poisson|tweedie|\bdfs?_?\b|\bclasses_\b|\bscale_\b"
    # Nor may they guess at one, from a loss's type or attributes or from its statistics.
    guesses = r"isinstance\(\S*loss|(get|has)attr\(\S*loss|statistics\[[A-Z<]"
    folders = "_engine", "_inputs", "_estimators", "_selection", "plotting"
    files = [file for folder in folders for file in (ROOT / folder).rglob("*.p[yx]*")]
    found = [
        (file.name, line)
        for file in files
        if file.suffix not in (".pyc", ".pyd")
        for line in file.read_text().splitlines()
        if re.search(f"{words}|{guesses}", line, re.IGNORECASE) and ">>>" not in line
    ]
    assert len(files) > 100
    assert found == []
