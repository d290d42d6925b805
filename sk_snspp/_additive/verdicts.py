"""The linear model's warning, in words that suit a user of the additive one."""

import re
from typing import Any

import numpy as np

from .._engine.runtime.numbers import Array
from .._estimators.reporting import Verdict
from .fitting import Fit

_SINGLE_ROW = (
    "has a class with a single row, {label!r}. No fold can test what is learnt of it, so the model "
    "may only memorise that row. Merge or drop the class."
)
_INSTEAD = "Try curves=False and interactions=0, a larger alpha, or for a regressor another loss."


def verdict_of(fit: Fit, parameters: Any, labels: Array | None, counts: Array) -> Verdict | None:
    """Return a fit's warning, without remedies that the estimator's `parameters` do not allow."""
    if labels is not None and parameters["alpha"] is None:
        classes, codes = np.unique(labels, return_inverse=True)
        is_single = (np.bincount(codes, counts > 0) == 1) & (np.bincount(codes, counts) < 2)
        if is_single.any() and not fit.verdict:
            return Verdict(_SINGLE_ROW.format(label=classes[is_single].tolist()[0]))
    if not fit.verdict:
        return None
    lacking = {*fit.model._parameters(), "C", "Cs"} - set(parameters) - {"positive", "replace"}
    foreign = re.compile(rf"\b({'|'.join(lacking)}|SNSPP\w+)\b")
    cause, *rest = re.split(r"(?<=[.;]) ", fit.verdict.message)
    # In the summary of a search's fits, the cause follows their count.
    kept = [part for part in rest if part.startswith("The first") or not foreign.search(part)]
    if len(kept) == len(rest):
        return fit.verdict
    return fit.verdict._replace(message=f"{' '.join([cause, *kept])[:-1]}. {_INSTEAD}")
