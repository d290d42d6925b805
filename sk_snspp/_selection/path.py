"""Regularisation paths: fits at falling strengths, each starting from the last."""

from typing import Any

import numpy as np
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils import Bunch

from .._engine.runtime.numbers import joined
from .._estimators.family import fit_scope
from .._estimators.preparation import prepare
from .._estimators.reporting import summary
from .._estimators.single import SingleFit
from .._inputs.alerts import warn
from .._inputs.parameters import check_parameters
from .._inputs.table import Table
from .grid import DEFAULT_EPS, alpha_grid

# A path's arrays, and their names among a segment's fields and its models' attributes.
_FIELDS = {name: name for name in ("alphas", "objectives", "optimalities", "n_iters")}
_FIELDS |= {"coefs": "coef_", "intercepts": "intercept_"}


def fit_path(
    kind: type[SingleFit],
    params: dict[str, Any],
    table: Table,
    alphas: Any,
    eps: float | str,
    *reported: str,
) -> Bunch:
    """Return the path of an estimator with these parameters, and its `reported` ones."""
    for name in {"alpha", "C", "warm_start"} & params.keys() & kind.__dataclass_fields__.keys():
        raise TypeError(f"A path takes no {name!r}: it is warm-started along `alphas`.")
    for name in {"stopping", "max_epochs"} & params.keys():
        raise TypeError(f"A path takes no {name!r}, which is for single fits.")
    # Any number gives the defaults of a given strength: a path chooses nothing.
    estimator = kind(**params, alpha=1.0)
    check_parameters({"alphas": alphas, "eps": eps})
    # Without held-out rows there is nothing to fit the end of a grid to.
    eps = DEFAULT_EPS if isinstance(eps, str) else eps
    with fit_scope():
        family = prepare(estimator, table, is_path=True)
        grid = alpha_grid(family.fitter, alphas, eps, family.fitter.l1_ratio)
        displays = family.progress(is_path=True)
        names = _FIELDS | family.path_fields
        parts, statuses, messages = [], [], []
        for segment in family.fitter.path(grid):
            found = family.models(segment) | segment._asdict()
            parts.append([found[key] for key in names.values()])
            statuses += family.statuses(segment)
            messages += family.warnings(segment)
            for display in displays:
                display.show(segment, is_last=len(statuses) == len(grid))
    if message := summary(messages):
        warn(f"The path {message}", ConvergenceWarning)
    arrays = (np.ascontiguousarray(joined(part)) for part in zip(*parts, strict=True))
    path = Bunch(**dict(zip(names, arrays, strict=True)))
    path.statuses, path.n_iters = np.array(statuses), path.n_iters.astype(int)
    path.feature_names, path.feature_groups = family.feature_names, estimator.feature_groups
    columns = family.data.columns
    path.feature_scales = columns.given_deviation if family.params["standardize"] else None
    extra = family.shared | {name: getattr(estimator, name) for name in reported}
    path.update({name.removesuffix("_"): value for name, value in extra.items()})
    return path
