"""Imports run one way, the shared layers know no model, and scikit-learn's API is public."""

import ast
import re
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
    "_estimators",
    "_selection",
    "_models",
    "_inference",
    "stability datasets inference",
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
