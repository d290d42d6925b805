"""The fit to all columns: its limits, and what it warns of."""

from dataclasses import replace

import numpy as np
from scipy import stats
from sklearn import get_config

from .._fit.diagnostics import column_name
from .._inputs.alerts import warn
from .fit import NoEstimate, Refit, fit_columns
from .sample import NORMAL_ROWS_PER_COEF, Observations
from .splits import can_split
from .subject import Subject
from .wald import Wald

# Nine square arrays of doubles are alive at once, and blocks of rows take a quarter of the memory.
_BYTES_PER_PAIR = 12 * 8
# Two readings of the weights differ materially if one's errors are this many times the other's.
MATERIAL = 2
UNDECLARED = (
    "sample_weight holds whole numbers, which were read as {reading}. {effect}. Say which they "
    "are in the model: weight_type='frequency' or weight_type='relative'."
)
_MOST_NAMED = 10
# A dispersion that is off by this factor, and beyond this chance, leaves 95% intervals under 90%.
_REFUTED, _CHANCE = 1.5, 1e-3
# The rows per coefficient with which an estimated df is sure enough for the model's own errors.
_ROWS_FOR_TAILS = 50


def full_fit(subject: Subject, sample: Observations, robust: bool, is_default: bool) -> Wald:
    """Refit all columns that are allowed; `is_default` says that `robust` was not asked for."""
    model, columns = subject.family, subject.allowed
    if subject.encoder:
        columns = subject.encoder.by_precedence()
    remedy = (
        "Use method='debiased', or fewer columns." if can_split(sample) else "Use fewer columns."
    )
    most = int((get_config()["working_memory"] * 2**20 / _BYTES_PER_PAIR) ** 0.5)
    if subject.n_coefs > most:
        raise ValueError(
            f"A full fit of {subject.n_coefs} coefficients needs more than scikit-learn's "
            f"working_memory, which has room for {most}. Raise it with set_config. Or: {remedy}"
        )
    try:
        if len(columns) >= sample.size:
            raise NoEstimate(
                f"{len(columns)} columns cannot be estimated from {sample.size:g} rows"
            )
        wald = Wald(fit_columns(model, sample, columns), robust)
    except NoEstimate as error:
        if sample.possible_copies is not None and sample.size <= subject.n_coefs:
            remedy += " If sample_weight counts rows, give the model weight_type='frequency'."
        raise ValueError(f"{error}. {remedy}") from None
    messages = (
        _of_columns(subject, wald),
        _of_weights(wald, robust, is_default) or _of_variance(wald, robust),
    )
    for message in *messages, None if wald.fit.lost else _of_size(wald.fit, sample, robust, remedy):
        if message:
            warn(message)
    return wald


def _of_columns(subject: Subject, wald: Wald) -> str | None:
    def listed(columns: list[int]) -> str:
        names = [column_name(j, subject.names) if j >= 0 else "the intercept" for j in columns]
        return ", ".join(names[:_MOST_NAMED] + ["and more"] * (len(names) > _MOST_NAMED))

    fit, found, messages = wald.fit, wald.coefs, []
    if fit.is_rebased:
        messages.append(
            "Some rows are separated, lacking a class or all but zeros, as those of a reference "
            f"level may be. Without them, the others are compared with {listed(list(fit.lost))}, "
            "for which there is no finite estimate. Merge or drop such levels."
        )
    elif fit.lost:
        messages.append(
            f"There is no finite estimate for {listed(list(fit.lost))}: the rows that they set "
            "apart are separated, lacking a class or all but zeros. They are NaN; merge or drop "
            "such levels."
        )
    is_blind = (np.isnan(found.std_error) & ~np.isnan(found.estimate)).reshape(fit.coef.shape)
    blind = (fit.design.places[is_blind.any(axis=0)] - 1).tolist()
    # A dummy for every cluster is a panel's fixed effects, which are only controls.
    if blind and len(blind) < len(np.unique(np.asarray(fit.sample.clusters))) - 1:
        messages.append(
            f"There is no standard error for {listed(blind)}: each rests on a single cluster, "
            "which cannot show how clusters vary. Merge or drop such levels, or ignore them if "
            "they are only controls."
        )
    return " ".join(messages)


def _of_weights(wald: Wald, robust: bool, is_default: bool) -> str | None:
    """Compare the errors with those of the other reading of the weights."""
    fit, sample = wald.fit, wald.fit.sample
    # Only these models' own errors take a weight for that many observations, whatever it is.
    is_likelihood = not robust and (fit.model.has_classes or not fit.model.is_glm)
    if sample.possible_copies is None and not (is_likelihood and sample.has_relative_weights):
        return None
    if is_likelihood and not is_default and sample.possible_copies is not None:
        # The model's own errors are the same under both readings.
        return None
    try:
        counted = replace(fit, sample=sample.as_frequencies())
        other = Wald(fit, True) if is_likelihood else Wald(counted, robust)
    except NoEstimate:
        return None
    with np.errstate(divide="ignore", invalid="ignore"):
        ratios = other.std_errors / wald.std_errors
    ratio = np.median(ratios[np.isfinite(ratios)]) if np.isfinite(ratios).any() else 1
    if 1 / MATERIAL < ratio < MATERIAL:
        return None
    if sample.possible_copies is None:
        return (
            "robust=False takes the weights for counts of rows, which they are not: the "
            f"sandwich's errors are {ratio:.2g} times these. Pass robust=True."
        )
    readings = ["exposure or sampling weights", "counts of rows"]
    reading, instead = readings[::-1] if is_likelihood else readings
    effect = f"As {instead} they would give {ratio:.2g} times these errors"
    return UNDECLARED.format(reading=reading, effect=effect)


def _of_variance(wald: Wald, robust: bool) -> str | None:
    """Warn where counts vary far more or less than the Poisson errors assume."""
    ratio, n_free = wald.overdispersion, max(wald.n_free, 1)
    if robust or wald.fit.model.has_classes or 1 / _REFUTED < ratio < _REFUTED:
        return None
    if min(stats.chi2.sf(ratio * n_free, n_free), stats.chi2.cdf(ratio * n_free, n_free)) > _CHANCE:
        return None
    return (
        f"robust=False assumes a dispersion of 1, but Pearson's is {ratio:.3g}: the errors "
        f"should be about {ratio**0.5:.2g} times these. Pass robust=True."
    )


def _of_size(fit: Refit, sample: Observations, robust: bool, remedy: str) -> str | None:
    """Warn where the errors lean on a large sample that is not there."""
    model, n_coefs = fit.model, fit.coef.size
    needed = _ROWS_FOR_TAILS if model.params.get("df") == "auto" else NORMAL_ROWS_PER_COEF
    if not (model.is_glm or robust or sample.as_frequencies().size >= needed * n_coefs):
        return (
            f"There are few rows for {n_coefs} coefficients, and the Student-t model's own "
            "errors are then too small. Pass robust=True."
        )
    if model.has_ratios and not sample.suffices(model, n_coefs, needs_residuals=robust):
        return (
            f"There are few rows or events for {n_coefs} coefficients, so the estimates may be "
            f"biased and their intervals are only rough. {remedy}"
        )
    return None
