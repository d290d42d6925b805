"""Time SNSPP against its peers; see docs/benchmarks.rst for the method."""

import argparse
import contextlib
import importlib
import math
import os
import statistics
from dataclasses import replace
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from . import problems
from .harness import RESULTS, Store, Worker, nbytes, peak_bytes, seconds, table, time_to, warm_up
from .peers import SIBLINGS, SNSPP, Contender, by_columns, peers

MAIN = [*problems.LOGISTIC, *problems.STUDENT_T]
# A line's name, then its relative error, its threads, and whether X is stored by columns.
LINES = {
    "main": (1e-4, 2, False),
    "by columns": (1e-4, 2, True),
    "to 1e-8": (1e-8, 2, False),
    "one thread": (1e-4, 1, False),
}


def race(problem: problems.Problem, optimum: float, line: str, options: Any) -> dict[str, Any]:
    """Time everyone; a rival is cut off once it is clear that it cannot matter."""
    error, threads, columns = LINES[line]
    problem = replace(problem, X=by_columns(problem.X)) if columns else problem

    def timed(contender: Contender, limit: float) -> dict[str, float]:
        with Worker(contender, problem, threads) as worker:
            goal = optimum * (1 + error)
            run = time_to(worker, contender.loosest, goal, limit, options.repeats)
        return {"seconds": run.seconds, "limit": limit}

    results = {"SNSPP": timed(SNSPP, options.limit)}
    is_headline = line == "main" and not problem.intercept
    limit = options.limit if is_headline else options.patience * results["SNSPP"]["seconds"]
    rivals = peers(problem, threads) + SIBLINGS * (is_headline and problem.df is not None)
    for rival in rivals:
        if rival.name == "skglm":
            # Compiled here, its code is inherited by every forked worker.
            warm_up(rival, problem, 1)
        result = timed(rival, min(limit, options.limit))
        results[rival.name] = min(
            results.get(rival.name, result), result, key=lambda r: r["seconds"]
        )
        limit = min(limit, (options.patience if is_headline else 1) * result["seconds"])
    return results


def own_figures(problem: problems.Problem) -> dict[str, float]:
    """Return the optimum, the time at the default tolerance, and that of one product."""
    with threadpool_limits(2), Worker(SNSPP, problem, 2) as worker:
        runs = [worker.run(1e-4, 600) for _ in range(3)]
        product = seconds(problem.X.T.__matmul__, problem.y, repeats=9)
    return {
        "optimum": problem.optimum(),
        "default": statistics.median(run.seconds for run in runs),
        "product": product,
        "memory": peak_bytes(SNSPP.solve, problem, 1e-4, 2) / nbytes(problem.X),
    }


def fastest_peer(results: dict[str, Any]) -> tuple[str, float, bool]:
    """Return a name and a time, and whether that time is only the limit at which all were cut."""
    names = [name for name in results if name not in {"SNSPP", *(s.name for s in SIBLINGS)}]
    name = min(names, key=lambda name: results[name]["seconds"])
    time = results[name]["seconds"]
    return (name, time, False) if time < math.inf else ("all", results[name]["limit"], True)


def report(items: dict[str, Any], names: list[str]) -> str:
    def cell(result: dict[str, float] | None) -> Any:
        if result is None:
            return "n/a"
        return result["seconds"] if result["seconds"] < math.inf else f">{result['limit']:.2g}"

    def lead(results: dict[str, Any] | None) -> str:
        if results is None:
            return "n/a"
        _, time, is_cut = fastest_peer(results)
        ours = results["SNSPP"]["seconds"]
        return f"{ours:.2g} ({'>' * is_cut}{time / ours:.1f}x)"

    parts = []
    for group in problems.LOGISTIC, problems.STUDENT_T:
        races = {name: items[f"{name}/main"] for name in names if name in group}
        if races:
            solvers = list(next(iter(races.values())))
            leads = {n: fastest_peer(r)[1] / r["SNSPP"]["seconds"] for n, r in races.items()}
            rows = [
                [n, *(cell(r.get(s)) for s in solvers), f"{leads[n]:.1f}x"]
                for n, r in races.items()
            ]
            parts.append(table([["problem", *solvers, "lead"], *rows]))
            parts.append(
                f"Geometric mean of the leads: {statistics.geometric_mean(leads.values()):.1f}x\n"
            )
    rows = [[name, *(lead(items.get(f"{name}/{line}")) for line in LINES)] for name in names]
    parts.append(table([["problem", *LINES], *rows]))
    rows = [
        ["problem", "default tol", "products to 1.0001", "products at default", "extra memory / X"]
    ]
    for name in names:
        own, ours = items[f"{name}/own"], items[f"{name}/main"]["SNSPP"]["seconds"]
        products = (round(time / own["product"]) for time in (ours, own["default"]))
        rows.append([name, own["default"], *products, f"{own['memory']:.2f}"])
    return "\n".join([*parts, table(rows)])


def draw(items: dict[str, Any], names: list[str]) -> None:
    from matplotlib import pyplot

    figure, ax = pyplot.subplots(figsize=(7, 0.4 * len(names) + 1), layout="constrained")
    races, places = [items[f"{name}/main"] for name in names], np.arange(len(names))
    ours, best = [r["SNSPP"]["seconds"] for r in races], [fastest_peer(r) for r in races]
    ax.hlines(places, ours, [time for _, time, _ in best], color="0.8", zorder=0)
    ax.plot(ours, places, "o", label="SNSPP")
    ax.plot([time for _, time, _ in best], places, "s", label="fastest peer")
    for place, own, (name, time, is_cut) in zip(places, ours, best, strict=True):
        label = f"{name}, {'>' * is_cut}{time / own:.1f}x"
        ax.annotate(label, (time, place), (7, -3), textcoords="offset points", fontsize="small")
    ax.set(
        xscale="log", xlabel="seconds to 1.0001 times the optimum", yticks=places, yticklabels=names
    )
    ax.set_xlim(right=5 * ax.get_xlim()[1])
    ax.invert_yaxis()
    ax.legend(loc="lower right")
    figure.savefig(RESULTS / "speed.png", dpi=110)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help="problems, or NAME:D, or LIBSVM_FILE:D")
    parser.add_argument("--lines", nargs="+", choices=LINES, default=list(LINES))
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--limit", type=float, default=20, help="seconds per fit")
    parser.add_argument("--patience", type=float, default=1.5, help="cut a rival at this multiple")
    options = parser.parse_args()
    names, store = options.names or MAIN + problems.WITH_INTERCEPT, Store("speed")
    import_adelie()
    for name in names:
        problem = problems.load(name)
        optimum = store.get(f"{name}/own", own_figures, problem)["optimum"]
        for line in dict.fromkeys(["main", *options.lines]):
            if line != "one thread" or not problem.intercept:
                store.get(f"{name}/{line}", race, problem, optimum, line, options)
        print(name, "done", flush=True)
    print(text := report(store.items, names))
    (RESULTS / "speed.rst").write_text(text)
    draw(store.items, [name for name in names if name in MAIN] or names)


def import_adelie() -> None:
    """Import it once for all workers, and undo its pinning of the process to one core."""
    cores = os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else None
    with contextlib.suppress(ImportError):
        importlib.import_module("adelie")
    if cores:
        os.sched_setaffinity(0, cores)


if __name__ == "__main__":
    main()
