"""Time paths and cross-validation against peers: `python -m benchmarks.paths [PART ...]`."""

import math
import shutil
import statistics
import subprocess
import sys
import tempfile
import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse
from sklearn.linear_model import LassoCV
from sklearn.model_selection import PredefinedSplit
from sklearn.preprocessing import scale

import sk_snspp
from sk_snspp import SNSPPStudentTRegressorCV

from . import peers, problems, tables
from .data import available
from .harness import Store, import_adelie, steady_seconds, table
from .problems import Problem

N_ALPHAS, DIVISOR, N_FOLDS = 100, 100, 10
PATHS = [
    "Pima.te",
    "breast_cancer",
    "wine",
    "leukemia",
    "higgs_7500",
    "digits",
    "a9a",
    "w8a",
    "arcene",
    "1000x5000~0.7",
    "covtype3",
    "mnist10",
]
# Ten folds of the last two would take glmnet many minutes.
CV = PATHS[:-2]
GROUPS = ["a9a+groups", "arcene+groups", "digits+groups"]
REGRESSION = ["diabetes", "california", "20000x100", "riboflavin", "400x5000"]


def grid(problem: Problem) -> np.ndarray:
    return problem.alpha * np.geomspace(DIVISOR, 1, N_ALPHAS)


def folds(problem: Problem) -> np.ndarray:
    """Deal the rows out by class, so that the folds are stratified."""
    return np.argsort(np.argsort(problem.y, kind="stable")) % N_FOLDS


def glmnet(problem: Problem, task: str) -> float:
    """Return its seconds inside R, or NaN without R."""
    if not shutil.which("Rscript"):
        return math.nan
    X = peers.by_columns(problem.X)
    arrays = {"y": problem.y, "alphas": grid(problem), "folds": folds(problem) + 1}
    if sparse.issparse(X):
        arrays |= {"X": X.data, "indices": X.indices, "indptr": X.indptr, "shape": X.shape}
    else:
        arrays["X"] = X.T
    with tempfile.TemporaryDirectory() as folder:
        for name, values in arrays.items():
            np.asarray(values, float).tofile(Path(folder) / name)
        script = Path(__file__).with_name("glmnet.R")
        return float(
            subprocess.check_output(
                ["Rscript", script, folder, task, peers.FAMILIES[problem.power]]
            )
        )


def our_path(problem: Problem) -> Any:
    model = "logistic" if problem.power is None else list(problems.POWERS)[problem.power]
    return getattr(sk_snspp, f"{model}_path")(
        problem.X, problem.y, alphas=grid(problem), **problem.params
    )


def path(name: str) -> list[Any]:
    problem = problems.load(f"{name}:{DIVISOR}")
    return [steady_seconds(our_path, problem), "glmnet", glmnet(problem, "path")]


def cross_validation(name: str) -> list[Any]:
    problem = problems.load(f"{name}:{DIVISOR}")
    model = getattr(sk_snspp, f"{type(problem.estimator()).__name__}CV")(
        alphas=grid(problem),
        cv=PredefinedSplit(folds(problem)),
        random_state=0,
    )
    return [steady_seconds(model.fit, problem.X, problem.y), "cv.glmnet", glmnet(problem, "cv")]


def group_path(name: str) -> list[Any]:
    """Give the peers their default tolerances, and count only those within 1e-3 at the end."""
    problem = problems.load(f"{name}:{DIVISOR}")
    alphas, goal = grid(problem), 1.001 * our_path(problem).objectives[-1]
    rivals: dict[str, Callable[[Problem, np.ndarray], list[peers.Model]]] = {}
    if find_spec("adelie"):
        rivals["adelie"] = partial(peers.adelie_path, threads=1)
    if find_spec("skglm") and problem.n_outputs == 1:
        rivals["skglm"] = partial(peers.skglm_groups, tol=1e-4)
    times = {"none": math.inf}
    for rival, solve in rivals.items():
        solve(replace(problem, X=problem.X[::20], y=problem.y[::20].copy()), alphas[:2])
        models: list[peers.Model] = []
        seconds = steady_seconds(lambda solve=solve, out=models: out.extend(solve(problem, alphas)))
        times[rival] = seconds if problem.objective(*models[-1]) <= goal else math.inf
    best = min(times, key=times.get)
    return [steady_seconds(our_path, problem), best, times[best]]


def student_t(name: str) -> list[Any]:
    if name in tables.REGRESSION:
        X, y = tables.load(name)
    else:
        rng = np.random.default_rng(0)
        X = rng.standard_normal(tuple(map(int, name.split("x"))))
        y = X[:, :10].sum(axis=1) + rng.standard_t(4, len(X))
    ours, theirs = SNSPPStudentTRegressorCV(df=4, random_state=0), LassoCV(alphas=50)
    return [
        steady_seconds(ours.fit, scale(X), y),
        "LassoCV",
        steady_seconds(theirs.fit, scale(X), y),
    ]


def main() -> None:
    parts = {"path": (path, PATHS), "cross_validation": (cross_validation, CV)}
    for model in problems.POWERS:
        names = [f"{name}+{model}" for name in problems.SHAPES]
        parts |= {f"{model}_path": (path, names), f"{model}_cv": (cross_validation, names)}
    parts |= {"group_path": (group_path, GROUPS), "student_t": (student_t, REGRESSION)}
    store = Store("paths")
    import_adelie()
    warnings.simplefilter("ignore")
    for title, (part, names) in parts.items():
        if title in sys.argv[1:] or len(sys.argv) == 1:
            rows = [
                [name, *store.get(f"{part.__name__}/{name}", part, name)]
                for name in available(names)
            ]
            rows = [[*row, row[3] / row[1]] for row in rows]
            mean = statistics.geometric_mean(row[4] for row in rows)
            header = [title, "ours, s", "peer", "its s", "lead"]
            print(table([header, *rows, ["geometric mean", "", "", "", mean]]), flush=True)


if __name__ == "__main__":
    main()
