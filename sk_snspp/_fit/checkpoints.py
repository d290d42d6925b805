"""A run's state as plain data, from which a warm fit of the same problem goes on.

`coef_` alone will not do. It is the best iterate and not the last, and the next batches, a
schedule's count, SAGA's table and AdaGrad's sums would all begin again.
"""

import math
from collections.abc import Mapping
from dataclasses import replace
from numbers import Integral, Real
from typing import Any

import joblib
import numpy as np

from .._engine.driver import Checkpoint, Result
from .._engine.problem import Point, Problem
from .._inputs.parameters import SOLVER_PARAMETERS
from .training import Training

CHECKPOINT = "_checkpoint"
# Objectives that agree to this share are those of one problem, summed in another order.
_SAME = 1e-11


def checkpoint_of(training: Training, result: Result, fitted: Mapping[str, Any]) -> dict[str, Any]:
    """Return what a run leaves for the next, given the attributes that it led to."""
    assert result.checkpoint is not None
    last, best, solver, watch = result.checkpoint()
    points = {"last": _plain(last), "best": None if best is last else _plain(best)}
    labels = {"digest": _digest(training, fitted), "step_size": _step_size(training)}
    return {**points, **labels, "solver": solver, "watch": watch}


def restored(training: Training) -> Checkpoint | None:
    """Return the earlier fit's checkpoint, if that was on this problem and is as it was left."""
    if not (training.earlier and (stored := training.earlier.get(CHECKPOINT))):
        return None
    if stored["digest"] != _digest(training, training.earlier):
        return None
    # Another step size is the remedy for a run that went astray, whose iterate is then of no use.
    if stored["watch"]["astray"] and stored["step_size"] != _step_size(training):
        return None
    problem = training.fitter.problem_at(training.alpha)
    last = _point(problem, stored["last"])
    if not math.isclose(last.merit, stored["last"]["merit"], rel_tol=_SAME, abs_tol=last.noise):
        return None
    best = _point(problem, stored["best"]) if stored["best"] else last
    return Checkpoint(last, best, stored["solver"], stored["watch"])


def _step_size(training: Training) -> float | None:
    step = training.family.params["step_size"]
    return float(step) if isinstance(step, Real) else None


def _digest(training: Training, fitted: Mapping[str, Any]) -> str:
    """Hash what must stay the same, but for the data, which the objective vouches for."""
    params, solver = training.family.params, training.fitter.solver
    problem = {
        name: float(value) if isinstance(value, Real) else value
        for name, value in params.items()
        if name not in SOLVER_PARAMETERS and isinstance(value, Real | str)
    }
    seed = int(params["random_state"]) if isinstance(params["random_state"], Integral) else None
    method = type(solver).__name__, solver.settings.step_size is None, seed
    shape = training.data.n_rows, *training.fitter.problem.null.coef.shape
    # Adding zero clears the sign of a zero, which a sparse `coef_` does not keep.
    model = [np.asarray(fitted.get(name, 0), float).ravel() + 0 for name in ("coef_", "intercept_")]
    return str(joblib.hash([problem, method, shape, tuple(training.features), model]))


def _plain(point: Point) -> dict[str, Any]:
    rows = np.append(point.support, -1)
    loss = tuple(point.problem.loss.parameters)
    return {"rows": rows, "coef": point.coef[rows], "loss": loss, "merit": point.merit}


def _point(problem: Problem, plain: Mapping[str, Any]) -> Point:
    coef = np.zeros(problem.null.coef.shape)
    coef[plain["rows"]] = plain["coef"]
    return replace(problem, loss=problem.loss.with_parameters(plain["loss"])).evaluate(coef)
