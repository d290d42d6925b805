"""Regularisation paths: fits at falling strengths, each starting from the last.

An automatic grid is alpha_k = alpha_max eps^(k / (n - 1)), for k = 0, ..., n - 1. With eps="auto",
`scout` finds eps by halving the strength until the held-out log-likelihood has passed its peak.
"""

from collections.abc import Callable
from numbers import Integral
from typing import Any

import numpy as np
from sklearn.utils import Bunch

from .._engine.conditions import may_gain
from .._engine.driver import Ending
from .._engine.fitter import Fitter
from .._engine.kernels.clock import Clock
from .._engine.kernels.numbers import Array, joined
from .._engine.path import Segment
from .._fit.diagnostics import STATUS, Diagnostic, first_of
from .._fit.family import Family
from .._fit.training import Training, fit_scope
from .._inputs.table import Table

_N_ALPHAS = 50
# The end of a grid that nothing is known about, as in scikit-learn.
DEFAULT_EPS = 1e-3
# A scout halves the strength at most this often, which spans columns of any likely units.
_MAX_HALVINGS = 60
# A change of the held-out log-likelihood per row that no user would notice.
_NEGLIGIBLE = 1e-4
# The score has peaked after this many halvings without a gain.
_STALE_HALVINGS = 2
# It has also peaked if it has fallen from its best by this share of the whole gain.
_STARK_LOSS = 0.25
# A score only creeps if a halving adds less than this share of all that was gained.
_CREEP = 0.01
# A training loss below this share of the null model's leaves nothing to learn.
_SATURATED = 1e-3
# A path's arrays, and their names among a segment's fields and its models' attributes.
_FIELDS = {name: name for name in ("alphas", "objectives", "optimalities", "n_iters")}
_FIELDS |= {"coefs": "coef_", "intercepts": "intercept_"}


def fit_path(
    family: Family, table: Table, alphas: Any, eps: float = DEFAULT_EPS
) -> tuple[Bunch, Diagnostic | None]:
    """Return a path on a table as `fit_model` takes it, and the first point that fell short."""
    clock = Clock(family.params["max_time"])
    family, table = family.screened(table)
    with fit_scope():
        training = Training(family, table, clock, is_path=True)
        grid = alpha_grid(training.fitter, alphas, eps, training.fitter.l1_ratio)
        displays, names = training.progress(is_path=True), _FIELDS | family.path_fields
        parts, results = [], list[tuple[str, Diagnostic | None]]()
        for segment in training.fitter.path(grid):
            found = training.models(segment) | segment._asdict()
            parts.append([found[key] for key in names.values()])
            status = STATUS[segment.result.ending if segment.result else Ending.CONVERGED]
            results += [(status, training.failure(segment.result))] * len(segment.alphas)
            for display in displays:
                display.show(segment, is_last=len(results) == len(grid))
    arrays = (np.ascontiguousarray(joined(part)) for part in zip(*parts, strict=True))
    path = Bunch(**dict(zip(names, arrays, strict=True)))
    statuses, failures = zip(*results, strict=True)
    path.statuses, path.n_iters = np.array(statuses), path.n_iters.astype(int)
    path.feature_names, path.feature_groups = family.names, family.params["feature_groups"]
    columns = training.data.columns
    path.feature_scales = columns.given_deviation if family.params["standardize"] else None
    path.update({k.removesuffix("_"): v for k, v in training.family.fitted.items() if k[0] != "_"})
    return path, first_of(failures)


def is_given(alphas: Any) -> bool:
    """Whether `alphas` lists strengths, rather than asking for some."""
    return not (alphas is None or isinstance(alphas, Integral))


def alpha_grid(fitter: Fitter, alphas: Any, eps: float, l1_ratio: float) -> Array:
    """Return the given strengths in falling order, or as many as asked for from the top."""
    if is_given(alphas):
        return np.sort(np.asarray(alphas, dtype=float))[::-1]
    return fitter.alpha_max(l1_ratio) * np.geomspace(
        1, eps, _N_ALPHAS if alphas is None else alphas
    )


def scout(
    fitter: Fitter, top: float, held_out: Callable[[Segment], float], is_large: bool
) -> float:
    """Halve the strength from `top` until `held_out` has peaked; return the last over the first.

    On raw columns the score can rest while a feature of small units has yet to enter, so the walk
    goes on while that is possible. If the table `is_large`, one fall of the score is no accident.
    """
    ratios, scores, stale = 0.5 ** np.arange(_MAX_HALVINGS + 1), [], 0
    for ratio, segment in zip(ratios.tolist(), fitter.path(top * ratios, stride=1), strict=True):
        if segment.result and segment.result.ending is not Ending.CONVERGED:
            is_end = segment.result.ending in (Ending.COLLAPSED, Ending.MAX_TIME)
            return min(2 * ratio, 0.5) if is_end else DEFAULT_EPS
        scores.append(held_out(segment))
        stale = 0 if _still_gains(scores) else stale + 1
        best = max(scores)
        is_stark = stale and best - scores[-1] > _STARK_LOSS * (best - scores[0]) > 0
        has_peaked = stale >= _STALE_HALVINGS or is_stark or (is_large and scores[-1] < best)
        # On separable classes the score creeps up for ever, while the fits grow ever harder.
        creeps = len(scores) > 1 and scores[-1] - scores[-2] < _CREEP * (best - scores[0])
        if has_peaked or creeps:
            point = segment.last_point(fitter.problem_at(segment.alphas[-1]))
            is_saturated = point.sums.value < _SATURATED * point.problem.null.sums.value
            if is_saturated or (has_peaked and not may_gain(point)):
                break
    return float(ratio)


def _still_gains(scores: list[float]) -> bool:
    """Whether the last score beats the best by `_NEGLIGIBLE`, or by more than the previous rise.

    The second holds early on a ridge path, where the gains are tiny but growing.
    """
    if len(scores) == 1:
        return True
    gain = scores[-1] - max(scores[:-1])
    before = scores[-2] - scores[-3] if len(scores) > 2 else 0.0
    return gain > _NEGLIGIBLE or gain > max(before, 0)
