"""Time SNSPP against its peers; see docs/benchmarks.rst for the method."""

import argparse
import importlib
import math
import statistics
from dataclasses import replace
from typing import Any

from . import problems
from .data import available
from .harness import (
    Store,
    Worker,
    import_adelie,
    nbytes,
    peak_bytes,
    steady_seconds,
    table,
    time_to,
    warm_up,
)
from .peers import SNSPP, Contender, by_columns, peers

TABLES = ["Pima.te", "breast_cancer", "wine", "higgs_7500", "digits"]
SPARSE = ["w8a", "topics2", "topics12", "news20_common"]
SUITES = {
    "large": list(problems.LOGISTIC),
    "student_t": list(problems.STUDENT_T),
    "everyday": [f"{name}:{penalty}" for name in TABLES for penalty in ("l1", "l2")]
    + ["leukemia:l1", "mnist10:l2"],
    "wide_ridge": [f"{name}:l2" for name in ("riboflavin", "leukemia", "tissue", "arcene")],
    "sparse": [f"{name}:{penalty}" for name in SPARSE for penalty in ("l1", "l2")],
    "many": ["clicks:l1", "clicks:l2", "newsgroups:l2@100", "newsgroups:l1@100"],
    "linear": [f"{name}+linear:100" for name in problems.SHAPES],
    "poisson": [f"{name}+poisson:100" for name in problems.SHAPES],
    "groups": [f"{name}+groups:100" for name in ("a9a", "arcene", "digits")],
}
# A rival is cut off at this multiple of the fastest peer so far, plus seconds for a slow start.
PATIENCE, GRACE = 1.2, 0.02


def race(name: str, options: Any) -> dict[str, Any]:
    """Time everyone; the peers first, each for as long as it could still be the fastest."""
    problem = problems.load(name)
    problem = replace(problem, X=by_columns(problem.X)) if options.by_columns else problem
    goal = problem.optimum(options.error / 100) * (1 + options.error)

    def timed(contender: Contender, limit: float) -> float:
        with Worker(contender, problem, options.threads) as worker:
            return time_to(worker, contender.loosest, goal, limit, options.repeats).seconds

    times = {"none in time": options.limit}
    for peer in peers(problem, options.threads):
        # What is imported or compiled here is inherited by every forked worker.
        importlib.import_module(peer.module)
        if peer.name == "skglm":
            warm_up(peer, problem, 1)
        try:
            found = timed(peer, PATIENCE * min(times.values()) + GRACE)
        except EOFError:
            print(f"{peer.name} crashed on {name}, and sits it out.", flush=True)
            continue
        times[peer.name] = min(found, times.get(peer.name, math.inf))
    return {
        "ours": timed(SNSPP, options.limit),
        "default": timed(SNSPP._replace(loosest=1e-4), options.limit),
        "memory": peak_bytes(SNSPP.solve, problem, 1e-4, options.threads) / nbytes(problem.X),
        "pass": steady_seconds(problem.X.T.dot, problem.y),
        "peers": times,
    }


def report(title: str, races: dict[str, dict[str, Any]]) -> str:
    rows = []
    for name, found in races.items():
        peer = min(found["peers"], key=found["peers"].get)
        time, ours = found["peers"][peer], found["ours"]
        costs = found["default"], f"{found['memory']:.2f}", ours / found["pass"]
        rows.append([name, ours, peer, time, time / ours, *costs])
    mean = statistics.geometric_mean(row[4] for row in rows)
    header = [title, "ours, s", "fastest peer", "its s", "lead", "at default tol, s", "memory / X"]
    header.append("passes")
    return table([header, *rows, ["geometric mean", "", "", "", mean, "", "", ""]])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    names = f"{', '.join(SUITES)}; or problems such as NAME:l1, NAME:D and LIBSVM_FILE:D"
    parser.add_argument("names", nargs="*", default=list(SUITES), help=names)
    parser.add_argument("--error", type=float, default=1e-4, help="relative, of the objective")
    parser.add_argument("--threads", type=int, default=2)
    parser.add_argument("--by-columns", action="store_true", help="give Fortran order or CSC")
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--limit", type=float, default=20, help="seconds per fit")
    options = parser.parse_args()
    store = Store(f"speed_{options.error:g}_{options.threads}{'_columns' * options.by_columns}")
    import_adelie()
    for title in options.names:
        problem_names = available(SUITES[title]) if title in SUITES else [title]
        races = {name: store.get(name, race, name, options) for name in problem_names}
        print(report(title if title in SUITES else "problem", races), flush=True)


if __name__ == "__main__":
    main()
