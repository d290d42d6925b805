"""Repeat the paper's experiments. Finished parts are kept, so an interrupted run resumes."""

import argparse
import time
import warnings
from functools import lru_cache
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from matplotlib import pyplot
from sklearn.callback import FitCallback
from sklearn.exceptions import ConvergenceWarning

from sk_snspp.plotting import ConvergenceDisplay, StabilityDisplay
from sk_snspp.stability import StepSizeStudy, step_size_study

from . import problems
from .harness import RESULTS, Store, processor_time, steady_seconds, table
from .problems import BEST


class Study(NamedTuple):
    """A budget in epochs, and the batch sizes of the first three methods."""

    epochs: int
    batch_sizes: tuple[int, int, int]


METHODS = ("SNSPP", "SAGA", "SVRG", "AdaGrad")
STABILITY = {
    "mnist": Study(60, (280, 56, 280)),
    "covtype": Study(30, (50, 50, 50)),
    "student_1": Study(100, (20, 4, 20)),
    "student_2": Study(100, (20, 20, 20)),
    "student_0.5": Study(200, (20, 1, 40)),
}
# The paper's Table 2: step size and batch size.
TABLE_2 = {
    "mnist": [(2.5, 280), (0.04, 56), (0.25, 280), (0.03, 2800)],
    "covtype": [(50, 50), (0.25, 50), (0.35, 50), (0.1, 250)],
    "student_0.5": [(1.05, 20), (2.5e-3, 1), (0.14, 40), (0.032, 40)],
    "student_1": [(3, 20), (0.015, 4), (0.12, 20), (0.03, 20)],
    "student_2": [(7, 20), (0.2, 20), (0.4, 20), (0.032, 40)],
}
SNAPSHOTS = [
    *((name, *settings[0]) for name, settings in TABLE_2.items()),
    ("madelon2", 0.08, 100),
]
# Step and batch sizes at which news20 is stable, and the factors by which empty columns widen it.
SPARSE_STEPS, WIDENINGS = [(30, 20), (300, 500)], (1, 4)
N_SNAPSHOTS, N_REPEATS, CURVE_SECONDS = 20, 3, 3
# After a product, BLAS's threads spin for up to this many seconds, and would slow the next fit.
BLAS_REST = 0.2
load = lru_cache(maxsize=1)(problems.load)


def stability_runs(name: str, method: str) -> dict[str, list[Any]]:
    problem, batch_size = load(name), STABILITY[name].batch_sizes[METHODS.index(method)]
    study = step_size_study(
        problem.estimator(method, batch_size=batch_size),
        problem.X,
        problem.y,
        n_repeats=1,
        optimum=BEST[name],
        max_epochs=STABILITY[name].epochs,
        max_iter=10**6,
        max_time=3600,
        random_state=0,
        verbose=2,
    )
    return {key: values.tolist() for key, values in study.runs.items()}


@processor_time()
def stability(store: Store, folder: Path, names: list[str]) -> str:
    rows = [
        ["problem", "method", "batch", "best step", "epochs", "seconds", "converges", "decades"]
    ]
    for name in (name for name in STABILITY if name in names):
        parts = [store.get(f"stability/{name}/{m}", stability_runs, name, m) for m in METHODS[:3]]
        runs = {key: np.concatenate([part[key] for part in parts]) for key in parts[0]}
        study = StepSizeStudy(runs, BEST[name])
        for cost in "epochs", "time":
            display = StabilityDisplay.from_study(study, cost=cost)
            display.ax_.set_title(name)
            display.figure_.savefig(folder / f"stability_{name}_{cost}.png", dpi=100)
        for method, best in study.summary().items():
            own = (runs["method"] == method) & (runs["step_size"] == best["step_size"])
            costs = float(runs["epochs"][own].min(initial=np.inf)), best["cost"]
            setting = STABILITY[name].batch_sizes[METHODS.index(method)], best["step_size"]
            span = f"{best['min_step']:.2g} to {best['max_step']:.2g}"
            rows.append([name, method, *setting, *costs, span, best["decades"]])
    return table(rows)


class Recorder(FitCallback):
    """A scikit-learn callback that keeps each iteration's coefficients."""

    def __init__(self) -> None:
        self.coefs: list[np.ndarray] = []

    def on_fit_task_end(
        self, estimator: Any, context: Any, *, fitted_estimator: Any = None
    ) -> None:
        if context.task_name == "iteration":
            self.coefs.append(fitted_estimator.coef_)


def curve(name: str, method: str, seconds: float) -> dict[str, list[float]]:
    problem, recorder = load(name), Recorder()
    step_size, batch_size = TABLE_2[name][METHODS.index(method)]
    model = problem.estimator(method, step_size=step_size, batch_size=batch_size, max_time=seconds)
    model.set_callbacks(recorder).fit(problem.X, problem.y)
    history = {key: values.tolist() for key, values in model.history_.items()}
    if problem.df is not None:
        test = problems.student_t(name)[1]
        history["test"] = [test.loss(test.X @ coef) for coef in [0 * model.coef_, *recorder.coefs]]
    return history


@processor_time()
def convergence(store: Store, folder: Path, names: list[str]) -> str:
    rows = [["problem", *METHODS]]
    figures = {
        "convergence": pyplot.subplots(2, 2, figsize=(9, 6), layout="constrained"),
        "student_t": pyplot.subplots(2, 3, figsize=(11, 6), layout="constrained"),
    }
    panels = [column for _, axes in figures.values() for column in axes.T]
    for name, (top, bottom) in zip(TABLE_2, panels, strict=True):
        if name not in names:
            continue
        histories = {}
        for method in METHODS:
            found = store.get(f"curve/{name}/{method}", curve, name, method, CURVE_SECONDS)
            histories[method] = {key: np.array(values) for key, values in found.items()}
        display = ConvergenceDisplay(histories=histories, optimum=BEST[name]).plot(top)
        top.set_title(name)
        if name in problems.STUDENT_T:
            for history in histories.values():
                bottom.plot(history["time"][1:], history["test"][1:])
            bottom.set(xlabel="seconds", ylabel="test loss")
        else:
            display.plot(bottom, cost="epochs")
        arrivals = (h["time"][h["objective"] <= 1.0001 * BEST[name]] for h in histories.values())
        rows.append(
            [name, *(float(times[0]) if len(times) else "not reached" for times in arrivals)]
        )
    for name, (figure, _) in figures.items():
        figure.savefig(folder / f"{name}.png", dpi=90)
    return table(rows)


def snapshot_cost(name: str, step_size: float, batch_size: int) -> list[float]:
    """Return the seconds of a product X.T @ r and of a snapshot, and Newton's iterations."""
    problem, products, snapshots = load(name), [], []
    model = problem.estimator(step_size=step_size, batch_size=batch_size, max_iter=N_SNAPSHOTS)
    for _ in range(N_REPEATS):
        snapshots.append(np.diff(model.fit(problem.X, problem.y).history_["time"]).mean())
        products.append(steady_seconds(problem.X.T.dot, np.ones(len(problem.y))))
        time.sleep(BLAS_REST)
    per_step = model.history_["newton_iterations"][1:] / 10
    return [
        *map(float, (np.median(products), np.median(snapshots), per_step.mean(), per_step.max()))
    ]


def snapshots(store: Store, folder: Path, names: list[str]) -> str:
    rows = [["problem", "step", "batch", "product, ms", "snapshot, ms", "products"]]
    rows[0] += ["Newton, mean", "Newton, most"]
    for name, *setting in (case for case in SNAPSHOTS if case[0] in names):
        unit, snapshot, *newton = store.get(f"snapshot/{name}", snapshot_cost, name, *setting)
        rows.append([name, *setting, 1e3 * unit, 1e3 * snapshot, snapshot / unit, *newton])
    return table(rows)


def sparse_step_cost(step_size: float, batch_size: int, widening: int) -> list[float]:
    """Return the columns, the support, and what one more step adds to a snapshot, in ms."""
    problem = load("news20")
    X, durations = problem.X.copy(), []
    X.resize(X.shape[0], widening * X.shape[1])
    for inner_iter in 1, 101:
        model = problem.estimator(step_size=step_size, batch_size=batch_size, inner_iter=inner_iter)
        durations.append(np.diff(model.set_params(max_iter=5).fit(X, problem.y).history_["time"]))
    step = float(np.median(durations[1] - durations[0])) / 100
    return [X.shape[1], int(np.count_nonzero(model.coef_)), 1e3 * step]


def sparse_steps(store: Store, folder: Path, names: list[str]) -> str:
    rows = [["step", "batch", "columns", "support", "one step, ms"]]
    for setting, widening in product(SPARSE_STEPS if "news20" in names else [], WIDENINGS):
        key = f"sparse/{setting}/{widening}"
        rows.append([*setting, *store.get(key, sparse_step_cost, *setting, widening)])
    return table(rows)


def main() -> None:
    parts = {part.__name__: part for part in (snapshots, sparse_steps, convergence, stability)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(parts), help=", ".join(parts))
    parser.add_argument("--problems", nargs="+", default=list(BEST))
    options = parser.parse_args()
    folder = RESULTS / "paper"
    store = Store("paper", folder)
    warnings.simplefilter("ignore", ConvergenceWarning)
    for name in options.parts:
        print(parts[name](store, folder, options.problems), flush=True)


if __name__ == "__main__":
    main()
