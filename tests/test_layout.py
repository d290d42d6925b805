"""Imports run one way, and only scikit-learn's public API is used."""

import ast
from importlib.util import resolve_name
from pathlib import Path

import sk_snspp

ROOT = Path(sk_snspp.__file__).parent
# From the bottom up; modules on one line may import each other.
LAYERS = [
    "_engine.runtime",
    "_engine.kernels",
    "_engine.losses _engine.penalties _engine.matrices",
    "_engine.data",
    "_engine.newton _engine.optimality",
    "_engine.problem",
    "_engine.screening",
    "_engine.whole _engine.diagnostics",
    "_engine.solvers",
    "_engine",
    "_inputs",
    "_families",
    "_estimators",
    "_selection",
    "stability datasets",
    "plotting",
]


def imports():
    for file in [*ROOT.rglob("*.py"), *ROOT.rglob("*.pyi")]:
        parts = file.relative_to(ROOT.parent).with_suffix("").parts
        for node in ast.walk(ast.parse(file.read_text())):
            if isinstance(node, ast.ImportFrom):
                base = resolve_name("." * node.level + (node.module or ""), ".".join(parts[:-1]))
                yield from ((".".join(parts), f"{base}.{alias.name}") for alias in node.names)


def layer(module):
    name = module.removeprefix("sk_snspp.") + "."
    found = (
        at for at, line in enumerate(LAYERS) for part in line.split() if name.startswith(f"{part}.")
    )
    return next(found, len(LAYERS))


def test_imports_run_downwards():
    own = [(user, used) for user, used in imports() if used.startswith("sk_snspp.")]
    assert len(own) > 100
    assert [(user, used) for user, used in own if layer(used) > layer(user)] == []


def test_scikit_learn_is_used_through_its_public_api_and_not_by_the_engine():
    uses = [(user, used) for user, used in imports() if used.startswith("sklearn.")]
    assert uses
    assert [(user, used) for user, used in uses if "._" in used or "._engine" in user] == []
