"""A guess at the next point of a path, from the points before."""

from collections.abc import Sequence

import numpy as np

from .problem import Point


def predict_next(solved: Sequence[tuple[float, Point]], alpha: float, last: Point) -> Point:
    """Extrapolate the last two solutions to `alpha`, unless `last` does better there.

    Coefficients are close to linear in the strength between the points where the support changes.
    """
    if len(solved) < 2 or solved[-1][0] == solved[-2][0]:
        return last
    (before, older), (now, _) = solved[-2:]
    coef = last.coef + min((alpha - now) / (now - before), 2) * (last.coef - older.coef)
    coef[:-1] = np.where(coef[:-1] * last.coef[:-1] > 0, coef[:-1], 0)
    guess = last.problem.evaluate(coef)
    return guess if guess.objective < last.objective else last
