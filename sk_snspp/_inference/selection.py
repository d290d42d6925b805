"""Double selection, for tables that are too wide for a full fit.

A column that the lasso of y misses can still bias the estimate of another, if the two correlate.
So each column is estimated, without a penalty, beside the columns that explain y and those that
explain the column itself (Belloni, Chernozhukov and Hansen, 2014).
"""

import math

import numpy as np
from sklearn import model_selection as splitters

from .._engine.kernels.numbers import TINY, Array
from .._engine.matrices.base import as_dense
from .._fit.family import Family
from .._fit.single import fit_model
from .._inputs.table import Table
from .._models.linear.family import Linear
from .._selection.search import Search, SearchOptions
from .._selection.splits import N_FOLDS, Splitter
from .design import columns_of
from .fit import NoEstimate, Refit, fit_columns
from .sample import Observations
from .subject import Subject, contrasts
from .wald import Findings, Wald

# A selection has at most one coefficient per this many observations.
_ROWS_PER_COEF = 8
# With fewer events per coefficient, Wald's statistic falls as an effect grows.
_LEAST_EVENTS = 2
# Each column costs a lasso and a fit, so beyond this many only the most promising are estimated.
MOST_ESTIMATED = 1000
# The lasso of a column is fitted again while its noise level falls below this share, this often.
_FALLING, _MOST_ROUNDS = 0.9, 10


def proposed(
    search: tuple[Family, SearchOptions], sample: Observations, scales: Array, seed: int
) -> Array:
    """Return the columns that a search finds largest, as many as these rows can tell."""
    y, (family, search_options) = sample.table.y, search
    n_folds = min(N_FOLDS, int(sample.n_units))
    options = {"n_splits": n_folds, "shuffle": True, "random_state": seed}
    if sample.clusters is not None:
        cv = list(splitters.GroupKFold(**options).split(y, y, sample.clusters))
    elif family.has_classes and sample.n_rarest >= N_FOLDS and sample.size == len(y):
        cv = splitters.StratifiedKFold(**options)
    else:
        cv = splitters.KFold(**options)
    table = sample.table
    if sample.size > len(y) and sample.clusters is None:
        # Counts can be dealt out only if they are whole, so any class weights are left out.
        family, table = family.but(weight_type="frequency"), table._replace(weights=sample.copies)
    try:
        # It only proposes columns, so nothing that it would warn of makes a finding wrong.
        found = Search(family, table, search_options, Splitter(cv)).run()
    except ValueError as error:
        raise NoEstimate(f"A search failed: {str(error).rstrip('.')}") from error
    coef = contrasts(found.family)[:, 1:]
    return _largest(np.abs(coef * scales).max(axis=0), sample, len(coef))


def _largest(sizes: Array, sample: Observations, n_contrasts: int) -> Array:
    room = max(int(sample.size) // _ROWS_PER_COEF // n_contrasts, 1)
    return np.sort(np.argsort(-sizes)[: min(np.count_nonzero(sizes), room)])


def by_double_selection(
    subject: Subject, sample: Observations, scales: Array, robust: bool, miss: float, seed: int
) -> Findings:
    """Return each column's findings, with p-values that hold for all at once."""
    model, columns = subject.family, subject.allowed[scales[subject.allowed] > 0]
    n_contrasts = len(contrasts(model))
    # The largest statistic that noise gives to any of the columns.
    threshold = math.sqrt(2 * math.log(max(len(columns), 2)))
    controls, base = _clear(
        model, sample, proposed(subject.search(seed), sample, scales, seed), threshold
    )
    if base.lost or (model.has_classes and base.events_per_coef < _LEAST_EVENTS):
        raise NoEstimate("The columns that explain y separate the classes, or nearly so")
    total = Findings(*np.full((len(Findings._fields), n_contrasts, len(scales) + 1), np.nan))
    for j in by_promise(columns, controls, sample, base, scales)[:MOST_ESTIMATED]:
        others = _explaining(j, sample, columns, scales, threshold)
        kept = np.union1d(np.append(controls, j), _largest(others, sample, n_contrasts))
        try:
            fit = fit_columns(model, sample.with_columns(kept), np.arange(len(kept)))
            members = np.flatnonzero(
                np.tile(fit.design.places, n_contrasts) == kept.searchsorted(j) + 1
            )
            # The controls were chosen to fit y, so HC2 would cover true effects 92% of the time.
            found = Wald(fit, robust, is_jackknife=True).of(members) if len(members) else None
        except NoEstimate:
            continue
        if found:
            parts = found.estimate, found.std_error, *found.ends(miss), found.p_value, found.df
            for whole, part in zip(total, parts, strict=True):
                whole[:, j + 1] = part
    total.p_value[:, columns + 1] = _holm(np.nan_to_num(total.p_value[:, columns + 1], nan=1))
    return total


def by_promise(
    columns: Array, controls: Array, sample: Observations, base: Refit, scales: Array
) -> Array:
    """Order the columns: the controls, then the others by their score at the controls' fit."""
    scores = sample.table.X.T @ (sample.table.weights[:, None] * base.rows.slopes)
    promise = np.abs(scores).max(axis=1) / np.maximum(scales, TINY)
    promise[controls] = np.inf
    return np.asarray(columns[np.argsort(-promise[columns], kind="stable")])


def _clear(
    model: Family, sample: Observations, columns: Array, threshold: float
) -> tuple[Array, Refit]:
    """Drop the columns that chance could have proposed; they would soak up the noise of y."""
    while True:
        fit = fit_columns(model, sample.with_columns(columns), np.arange(len(columns)))
        if fit.lost or not len(columns):
            return columns, fit
        sizes, wald = np.zeros(len(columns) + 1), Wald(fit, False)
        ratios = (
            wald.values / wald.std_errors * (1 if model.has_classes else wald.overdispersion**-0.5)
        )
        sizes[fit.design.places] = np.abs(ratios).reshape(fit.coef.shape).max(axis=0)
        if not (n_weak := np.count_nonzero(sizes[1:] < threshold)):
            return columns, fit
        columns = np.delete(columns, np.argsort(sizes[1:])[: math.ceil(n_weak / 4)])


def _explaining(
    column: int, sample: Observations, columns: Array, scales: Array, threshold: float
) -> Array:
    """Return the standardised sizes of the others' coefficients in a column's own lasso."""
    X, shares = sample.table.X, sample.table.weights / sample.table.weights.sum()
    x = as_dense(columns_of(X, np.array([column])))[:, 0].astype(float)
    x = (x - shares @ x) / scales[column]
    penalties = np.full(len(scales), np.inf)
    penalties[columns[columns != column]] = 1
    per_noise = threshold * math.sqrt((shares**2 / sample.copies).sum())
    coef, noise, earlier = np.zeros(len(scales)), 1.0, None
    if not (np.abs((shares * x) @ X) / penalties > per_noise * scales).any():
        return coef
    for _ in range(_MOST_ROUNDS):
        params = {"alpha": per_noise * noise, "standardize": True, "penalty_weights": penalties}
        family = Linear(params | {"weight_type": "relative", "random_state": 0, "tol": 1e-3})
        earlier = fit_model(family, Table(X, x, shares), earlier=earlier).family.fitted
        coef, before = earlier["coef_"], noise
        noise = math.sqrt(shares @ (x - X @ coef - earlier["intercept_"]) ** 2)
        if noise > _FALLING * before:
            break
    return np.asarray(np.abs(coef) * scales)


def _holm(p_values: Array) -> Array:
    """Adjust p-values so that the chance of any false finding is at most theirs (Holm, 1979)."""
    order, adjusted = np.argsort(p_values, axis=None), np.empty(p_values.size)
    adjusted[order] = np.maximum.accumulate(p_values.flat[order] * np.arange(len(order), 0, -1))
    return np.minimum(adjusted, 1).reshape(p_values.shape)
