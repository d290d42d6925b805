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
from .family import Family

KEY = "_checkpoint"
# Objectives that agree to this share are those of one problem, summed in another order.
_SAME = 1e-11


def store(family: Family, result: Result, fitted: Mapping[str, Any]) -> dict[str, Any]:
    """Return what a run leaves for the next, given the attributes that it led to."""
    assert result.checkpoint is not None
    last, best, solver, watch = result.checkpoint()
    points = {"last": _plain(last), "best": None if best is last else _plain(best)}
    labels = {"digest": _digest(family, fitted), "step_size": _step_size(family)}
    return {**points, **labels, "solver": solver, "watch": watch}


def restore(family: Family) -> Checkpoint | None:
    """Return the earlier fit's checkpoint, if that was on this problem and is as it was left."""
    if not (family.earlier and (stored := family.earlier.get(KEY))):
        return None
    if stored["digest"] != _digest(family, family.earlier):
        return None
    # Another step size is the remedy for a run that went astray, whose iterate is then of no use.
    if stored["watch"]["astray"] and stored["step_size"] != _step_size(family):
        return None
    problem = family.fitter.problem_at(family.alpha)
    last = _point(problem, stored["last"])
    if not math.isclose(last.merit, stored["last"]["merit"], rel_tol=_SAME, abs_tol=last.noise):
        return None
    best = _point(problem, stored["best"]) if stored["best"] else last
    return Checkpoint(last, best, stored["solver"], stored["watch"])


def _step_size(family: Family) -> float | None:
    step = family.params["step_size"]
    return float(step) if isinstance(step, Real) else None


def _digest(family: Family, fitted: Mapping[str, Any]) -> str:
    """Hash what must stay the same, but for the data, which the objective vouches for."""
    params, solver = family.params, family.fitter.solver
    problem = {
        name: float(value) if isinstance(value, Real) else value
        for name, value in params.items()
        if name not in SOLVER_PARAMETERS and isinstance(value, Real | str)
    }
    seed = int(params["random_state"]) if isinstance(params["random_state"], Integral) else None
    method = type(solver).__name__, solver.settings.step_size is None, seed
    shape = family.data.n_rows, *family.fitter.problem.null.coef.shape
    # Adding zero clears the sign of a zero, which a sparse `coef_` does not keep.
    model = [np.asarray(fitted.get(name, 0), float).ravel() + 0 for name in ("coef_", "intercept_")]
    return str(joblib.hash([problem, method, shape, tuple(family.features), model]))


def _plain(point: Point) -> dict[str, Any]:
    rows = np.append(point.support, -1)
    loss = tuple(point.problem.kernel.parameters)
    return {"rows": rows, "coef": point.coef[rows], "loss": loss, "merit": point.merit}


def _point(problem: Problem, plain: Mapping[str, Any]) -> Point:
    coef = np.zeros(problem.null.coef.shape)
    coef[plain["rows"]] = plain["coef"]
    return replace(problem, loss=problem.loss.with_parameters(plain["loss"])).evaluate(coef)
