"""Repeat the paper's experiments. Finished parts are kept, so an interrupted run resumes."""

import argparse
import warnings
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import pyplot
from sklearn.exceptions import ConvergenceWarning

from sk_snspp.plotting import ConvergenceDisplay, StabilityDisplay
from sk_snspp.stability import StepSizeStudy, step_size_study

from . import problems
from .harness import RESULTS, Store, table
from .problems import BEST

# Seconds per run and repeats; then by method the batch size, and the powers of ten to step between.
STABILITY = {
    "mnist": (3, 3, {"SNSPP": (280, -1.5, 2), "SAGA": (56, -3, 0.5), "SVRG": (280, -2.5, 1)}),
    "covtype": (2, 3, {"SNSPP": (50, 0, 4), "SAGA": (50, -2.5, 1.5), "SVRG": (50, -2.5, 1.5)}),
    "madelon2": (40, 1, {"SNSPP": (100, -1, 1.5), "SAGA": (10, -3.5, -2), "SVRG": (10, -3.5, -2)}),
}
# The paper's Table 2: step size and batch size.
METHODS = ("SNSPP", "SAGA", "SVRG", "AdaGrad")
TABLE_2 = {
    "mnist": [(2.5, 280), (0.04, 56), (0.25, 280), (0.03, 2800)],
    "covtype": [(50, 50), (0.25, 50), (0.35, 50), (0.1, 250)],
    "student_0.5": [(1.05, 20), (2.5e-3, 1), (0.14, 40), (0.032, 40)],
    "student_1": [(3, 20), (0.015, 4), (0.12, 20), (0.03, 20)],
    "student_2": [(7, 20), (0.2, 20), (0.4, 20), (0.032, 40)],
}
load = lru_cache(maxsize=1)(problems.load)


def stability_runs(name: str, method: str, quick: bool) -> dict[str, list[Any]]:
    problem, (seconds, repeats, grids) = load(name), STABILITY[name]
    batch_size, low, high = grids[method]
    study = step_size_study(
        problem.estimator(method),
        problem.X,
        problem.y,
        step_sizes=10 ** np.arange(low, high + 0.1, 1 if quick else 0.5),
        batch_sizes=[batch_size],
        n_repeats=1 if quick else repeats,
        n_jobs=2,
        optimum=BEST[name],
        max_time=seconds / 2 if quick else seconds,
        random_state=0,
        verbose=1,
    )
    return {key: values.tolist() for key, values in study.runs.items()}


def stability(store: Store, folder: Path, quick: bool) -> str:
    rows = [
        ["problem", "method", "batch", "best step", "seconds", "steps that converge", "decades"]
    ]
    for name in list(STABILITY)[: 2 if quick else 3]:
        parts = [
            store.get(f"stability/{name}/{m}", stability_runs, name, m, quick) for m in METHODS[:3]
        ]
        runs = {key: np.concatenate([part[key] for part in parts]) for key in parts[0]}
        study = StepSizeStudy(runs, BEST[name])
        display = StabilityDisplay.from_study(study)
        display.ax_.set_title(name)
        display.figure_.savefig(folder / f"stability_{name}.png", dpi=100)
        for method, best in study.summary().items():
            span = f"{best['min_step']:.2g} to {best['max_step']:.2g}"
            setting = best["batch_size"], best["step_size"], best["cost"]
            rows.append([name, method, *setting, span, best["decades"]])
    return table(rows)


class Recorder:
    """A scikit-learn callback that keeps each iteration's coefficients."""

    def __init__(self) -> None:
        self.coefs: list[np.ndarray] = []

    def setup(self, estimator: Any, context: Any) -> None: ...

    def teardown(self, estimator: Any, context: Any) -> None: ...

    def on_fit_task_begin(self, estimator: Any, context: Any) -> None: ...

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


def convergence(store: Store, folder: Path, quick: bool) -> str:
    rows = [["problem", *METHODS]]
    figures = {
        "convergence": pyplot.subplots(2, 2, figsize=(9, 6), layout="constrained"),
        "student_t": pyplot.subplots(2, 3, figsize=(11, 6), layout="constrained"),
    }
    panels = [column for _, axes in figures.values() for column in axes.T]
    for name, (top, bottom) in zip(TABLE_2, panels, strict=True):
        histories = {}
        for method in METHODS:
            found = store.get(f"curve/{name}/{method}", curve, name, method, 0.5 if quick else 3)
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


def step_cost(batch_size: int, n_snapshots: int) -> list[float]:
    """Return the seconds of a step, and the relative error after the snapshots."""
    problem, durations = load("news20"), []
    for inner_iter in 1, 10:
        model = problem.estimator(step_size=1e3, batch_size=batch_size, inner_iter=inner_iter)
        history = model.set_params(max_iter=n_snapshots).fit(problem.X, problem.y).history_
        durations.append(np.diff(history["time"]).mean())
    step = (durations[1] - durations[0]) / 9
    return [step, durations[0] - step, model.objective_ / BEST["news20"] - 1]


def subproblems(store: Store, folder: Path, quick: bool) -> str:
    sizes = [20, 500] if quick else [20, 100, 500, 2500, 10_000]
    rows = [
        [size, *store.get(f"step/{size}", step_cost, size, 1 if quick else 2)] for size in sizes
    ]
    return table([["batch", "seconds per step", "seconds per snapshot", "relative error"], *rows])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="coarse grids, and no madelon2")
    quick = parser.parse_args().quick
    folder = RESULTS / ("paper_quick" if quick else "paper")
    store = Store("paper", folder)
    warnings.simplefilter("ignore", ConvergenceWarning)
    text = "\n".join(part(store, folder, quick) for part in (convergence, subproblems, stability))
    (folder / "paper.rst").write_text(text)
    print(text)


if __name__ == "__main__":
    main()
