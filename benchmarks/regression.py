"""The checkout against a commit: `python -m benchmarks.regression COMMIT [WORD ...]`.

It builds the commit under build/, and runs both in turn on the `regression_cases` whose names hold
any of the words. A ratio is the checkout's least time over the commit's. For an additive model the
training score stands in for the objective.
"""

import json
import os
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path

from .harness import table
from .regression_cases import CASES

ROOT = Path(__file__).parents[1]
# Each side runs a case for this many seconds, and at least this many times.
SECONDS, RUNS = 1.0, 3


def built(commit: str) -> Path:
    """Return a folder in which the commit's package is installed."""
    digest = subprocess.check_output(["git", "rev-parse", f"{commit}^0"], cwd=ROOT, text=True)
    if not (target := ROOT / "build/commits" / digest.strip()).exists():
        url = f"git+{ROOT.as_uri()}@{target.name}"
        install = [sys.executable, "-m", "pip", "install", "-q", "--no-deps", "--target", target]
        subprocess.run([*install, url], check=True)
    return target


def server(package: Path) -> subprocess.Popen[str]:
    paths = {"PYTHONPATH": os.pathsep.join(map(str, [package, ROOT]))}
    return subprocess.Popen(
        [sys.executable, "-m", "benchmarks.regression_cases"],
        cwd=tempfile.gettempdir(),
        env=os.environ | paths,
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        text=True,
    )


def run(side: subprocess.Popen[str], name: str) -> list[float]:
    print(name, file=side.stdin, flush=True)
    return json.loads(side.stdout.readline())


def compare(sides: list[subprocess.Popen[str]], name: str) -> list[float]:
    """Return the commit's milliseconds, the ratio, and the objective's relative change."""
    rounds: list[list[list[float]]] = []
    while len(rounds) < RUNS or sum(old[0] for old, _ in rounds) < SECONDS:
        rounds.append([run(side, name) for side in sides])
    (old, before), (new, after) = map(min, zip(*rounds, strict=True))
    return [1000 * old, new / old, (after - before) / abs(before)]


if __name__ == "__main__":
    commit, *words = sys.argv[1:]
    names = [name for name in CASES if any(word in name for word in words or [""])]
    with server(built(commit)) as theirs, server(ROOT) as ours:
        found = {name: compare([theirs, ours], name) for name in names}
    _, ratios, changes = zip(*found.values(), strict=True)
    rows = [["case", "ms before", "ratio", "objective"], *([name, *found[name]] for name in found)]
    rows.append(["geometric mean", "", statistics.geometric_mean(ratios), ""])
    print(table([*rows, ["worst", "", max(ratios), max(changes, key=abs)]]))
