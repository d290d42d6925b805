"""From the caller's arguments to a method, and from its findings to a table."""

from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from .._additive.effects import unlike
from .._engine.kernels.blas import serial_blas
from .._engine.kernels.numbers import Array
from .._inputs.alerts import warn
from .._inputs.loading import is_dask
from .._inputs.parameters import check_parameters, generator
from .._inputs.table import Table
from .design import deviations
from .fit import NoEstimate
from .full import MATERIAL, UNDECLARED, full_fit
from .sample import Observations
from .selection import by_double_selection
from .splits import LEAST_CLUSTERS, LEAST_SIZE, by_splits, can_split
from .subject import Subject, contrasts
from .wald import Findings, Wald


class Analysis(NamedTuple):
    """The table of coefficients and what it came from; only a full fit has a `wald`."""

    coefs: Any
    subject: Subject
    sample: Observations
    wald: Wald | None


def analyze(
    model: Any, given: Table, clusters: Any, method: str, robust: Any, level: Any, seed: Any
) -> Analysis:
    """Do the work of `coef_table`."""
    _check(given, clusters, method, robust, level, seed)
    subject = Subject.of(model, given)
    last, is_default = subject.family, robust is None
    is_kept = _informative(subject, given.X)
    sample = Observations.of(last, given._replace(X=subject.columns_of(given.X)), clusters, is_kept)
    if is_default:
        robust = not last.has_classes or clusters is not None or sample.has_relative_weights
    scales, wald = deviations(sample.table.X, sample.table.weights), None
    attrs = {"method": method, "robust": bool(robust), "level": level}
    if subject.encoder:
        attrs |= {"references": subject.encoder.references, "lone_rows": int(np.sum(~is_kept))}
    is_valid = last.fitted.get("alpha_") == 0 or sample.suffices(last, subject.n_coefs)
    if method == "full" or (method == "auto" and (is_valid or not can_split(sample))):
        wald, attrs["method"] = full_fit(subject, sample, robust, is_default), "full"
        found = Findings.of(wald.fit, wald.coefs, 1 - level)
    else:
        seed = int(generator(seed).integers(2**31))
        # These are many small jobs, between which BLAS's threads would only spin.
        with serial_blas():
            found, more = _of_wide(method, subject, sample, scales, robust, 1 - level, seed)
        attrs |= more
    coef = contrasts(last)
    columns = {"coef": coef, "standardized": coef * np.append(np.nan, scales)} | found._asdict()
    if last.has_ratios:
        with np.errstate(over="ignore"):
            ratios = np.exp([found.estimate, found.lower, found.upper])
        columns |= dict(zip(["ratio", "ratio_lower", "ratio_upper"], ratios, strict=True))
    # It goes last, so that the others keep the positions by which programs may know them.
    columns["df"] = columns.pop("df")
    return Analysis(_frame(subject, columns, attrs), subject, sample, wald)


def _check(given: Table, clusters: Any, method: str, robust: Any, level: Any, seed: Any) -> None:
    try:
        import pandas  # noqa: F401
    except ImportError as error:
        raise ImportError("coef_table and summary need pandas: pip install pandas") from error
    if is_dask(*given, clusters):
        raise TypeError("coef_table and summary take no Dask input; call .compute() first.")
    if method not in ("auto", "full", "debiased", "split") or robust not in (None, True, False):
        raise ValueError(
            "method must be 'auto', 'full', 'debiased' or 'split', and robust a bool or None."
        )
    if not (isinstance(level, Real) and 0 < float(level) < 1):
        raise ValueError(f"level must be a number between 0 and 1; got {level!r}.")
    if clusters is not None and robust is not None and not robust:
        raise ValueError("The model's own errors cannot allow for clusters; drop robust=False.")
    check_parameters({"random_state": seed})


def _informative(subject: Subject, X: Any) -> Any:
    """Mark the rows that share each of their levels; a dummy of its own would fit any other."""
    lone = subject.encoder.unknown(X) if subject.encoder else {}
    for name, is_lone in lone.items():
        if is_lone.mean() > 0.5:
            warn(
                f"{is_lone.sum()} of {len(is_lone)} rows are alone in their level of {name!r}, and "
                "so say nothing of the other columns. If it only labels the rows, drop it."
            )
    return ~np.any(list(lone.values()), axis=0)


def _of_wide(
    method: str, subject: Subject, sample: Observations, *given: Any
) -> tuple[Findings, dict[str, Any]]:
    """Try double selection, unless splits are asked for; they also hold under separation."""
    if not can_split(sample):
        raise ValueError(
            f"method={method!r} needs at least {LEAST_SIZE} rows; with clusters, "
            f"at least {LEAST_CLUSTERS} of them."
        )
    # Errors fall as the root of the number of rows.
    if sample.as_frequencies().size >= MATERIAL**2 * sample.size:
        effect = "As counts of rows they would be dealt out between folds, and find far more"
        warn(UNDECLARED.format(reading="weights of rows that stay whole", effect=effect))
    try:
        if method != "split":
            return by_double_selection(subject, sample, *given), {"method": "debiased"}
    except NoEstimate as error:
        if method == "debiased":
            raise ValueError(f"{error}. Use method='split'.") from None
    if sample.crossed is not None:
        raise ValueError("Splits cannot keep two kinds of clusters whole; pass only one column.")
    found, n_failed = by_splits(subject, sample, *given)
    return found, {"method": "split", "failed_splits": n_failed}


def _frame(subject: Subject, columns: dict[str, Array], attrs: dict[str, Any]) -> Any:
    import pandas as pd

    model, title = subject.family, f"method={attrs['method']}"
    first = 0 if model.params["fit_intercept"] else 1
    index = pd.Index([unlike("intercept", subject.labels), *subject.labels][first:], name="feature")
    if model.has_classes:
        reference, *others = model.fitted["classes_"].tolist()
        attrs |= {"classes": others, "reference_class": reference}
        title += f", {others[0] if len(others) == 1 else 'each'} vs {reference}"
        if len(others) > 1:
            index = pd.MultiIndex.from_product([others, index], names=["class", "feature"])
    values = {name: part[:, first:].ravel() for name, part in columns.items()}
    frame = pd.DataFrame(values, index)
    frame.columns.name, frame.attrs = title, attrs
    return frame
