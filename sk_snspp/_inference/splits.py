"""Selecting on half of the rows and estimating on the other half, many times over.

A split that estimates k coefficients gives each the p-value k p, and the others 1. Over the splits,
a feature's p-value is (1 - log g0) min_g q(g) / g, where q(g) is the quantile g of its own and g
runs from g0 to 1 (Meinshausen, Meier and Buehlmann, 2009). Its interval holds the values that the
same rule does not reject without the factor k.
"""

import math
from collections.abc import Iterator
from functools import partial

import numpy as np
from sklearn import model_selection as splitters

from .._engine.kernels.numbers import Array
from .._fit.family import Family
from .._inputs.alerts import warn
from .._selection.splits import deal
from .design import room_for_rows
from .firth import Firth
from .fit import NoEstimate, fit_columns, start
from .sample import EVENTS_PER_COEF, Observations
from .selection import proposed
from .subject import Subject, contrasts
from .wald import Estimates, Findings, Wald

# Enough that another seed changes little.
N_SPLITS = 40
# With fewer observations, halves are too small to search on; and each half needs two clusters.
LEAST_SIZE, LEAST_CLUSTERS = 30, 4
# The least share of the splits that can carry a finding, g0; the authors' choice.
_LEAST_SHARE = 0.05
# A profile takes about a hundred fits. With more coefficients than this, only those that the half
# separates get one, up to the same number, and the rest get Wald's more cautious test.
_MOST_PROFILES = 10


def can_split(sample: Observations) -> bool:
    return sample.size >= LEAST_SIZE and sample.n_units >= LEAST_CLUSTERS


def by_splits(
    subject: Subject, sample: Observations, scales: Array, robust: bool, miss: float, seed: int
) -> tuple[Findings, int]:
    """Return the aggregated findings, and the number of splits that failed."""
    ranks = np.arange(math.ceil(_LEAST_SHARE * N_SPLITS), N_SPLITS + 1)
    shares = ranks / N_SPLITS / (1 - math.log(_LEAST_SHARE))
    model, search, width = subject.family, subject.search(seed), len(scales) + 1
    splits, failures = [], []
    for first, second in _halves(sample, model.has_classes, seed):
        try:
            if model.has_classes and set(first.table.y) != set(second.table.y):
                raise NoEstimate("A half lacks a class")
            columns = proposed(search, first, scales, seed)
            if len(columns):
                found = _tested(model, second.with_columns(columns), robust, miss * shares)
                splits.append((columns + 1, Findings(*(part[..., 1:] for part in found))))
        except NoEstimate as error:
            failures.append(str(error))
    if len(failures) >= ranks[0]:
        warn(
            f"{len(failures)} of {N_SPLITS} splits gave no estimates and count as finding nothing, "
            f"so real effects may be missed. {failures[0]}. Merge rare classes or levels, or use "
            "method='full' on columns that were chosen without y."
        )
    return _aggregated(splits, (len(contrasts(model)), width), ranks, shares), len(failures)


def _halves(
    sample: Observations, is_stratified: bool, seed: int
) -> Iterator[tuple[Observations, Observations]]:
    """Yield random halves of the clusters, or else of the observations."""
    is_counted = sample.size > len(sample.copies) and sample.clusters is None
    if is_counted and sample.size <= room_for_rows(sample.table.X):
        # One seed then gives the very splits of the expanded table.
        sample, is_counted = sample.expanded(), False
    y, options = sample.table.y, {"n_splits": N_SPLITS, "test_size": 0.5, "random_state": seed}
    kind = splitters.ShuffleSplit
    if sample.clusters is not None:
        kind = splitters.GroupShuffleSplit
    elif is_stratified and sample.n_rarest > 1:
        kind = splitters.StratifiedShuffleSplit
    if is_counted:
        for counts in deal(kind(**options), sample.copies, y):
            yield sample.with_copies(sample.copies - counts), sample.with_copies(counts * 1.0)
    else:
        for first, second in kind(**options).split(y, y, sample.clusters):
            yield sample.take(first), sample.take(second)


def _tested(model: Family, half: Observations, robust: bool, misses: Array) -> Findings:
    """Estimate by Wald's method, or by Firth's where the half is separated or nearly so."""
    columns = np.arange(half.table.X.shape[1])
    by_firth = partial(_by_firth, model, half, columns, robust, misses)
    try:
        fit = fit_columns(model, half, columns)
    except NoEstimate:
        if model.has_classes:
            return by_firth(columns)
        raise
    lost = np.array(fit.lost, int)
    if model.has_classes and (fit.lost or (not robust and fit.events_per_coef < EVENTS_PER_COEF)):
        return by_firth(lost)
    wald = Wald(fit, robust)
    found = Findings.of(fit, wald.coefs, misses)
    if not fit.lost:
        return found
    # The rows that are not separated tell the dispersion.
    per_weight = wald.pearson * fit.sample.size / fit.sample.table.weights.sum()
    rest = by_firth(lost, per_weight if robust else wald.dispersion)
    return Findings(*(np.where(np.isnan(a), b, a) for a, b in zip(found, rest, strict=True)))


def _by_firth(
    model: Family,
    half: Observations,
    columns: Array,
    robust: bool,
    misses: Array,
    separating: Array,
    dispersion: float = 1.0,
) -> Findings:
    # No sandwich exists under separation, so the likelihood allows for the worst instead.
    weights = half.least_information if robust else half.table.weights
    if not dispersion > 0:
        raise NoEstimate("A half is fitted exactly")
    half = half._replace(table=half.table._replace(weights=weights / dispersion))
    point = Firth.at(start(model, half, columns)).minimum()
    fit, errors = point.fit, np.sqrt(point.covariance.diagonal())
    found = Findings.of(fit, Estimates(fit.coef.ravel(), errors, np.inf * errors), misses)
    places = np.tile(fit.design.places, len(fit.coef))
    wanted = np.flatnonzero(places)
    if len(wanted) > _MOST_PROFILES:
        wanted = np.flatnonzero(np.isin(places, separating + 1))
    for at in wanted[np.argsort(-np.abs(fit.coef.ravel() / errors)[wanted])][:_MOST_PROFILES]:
        cell = ..., at // len(fit.design.places), places[at]
        found.p_value[cell], found.lower[cell], found.upper[cell] = point.profile(at, misses)
    # The rows set no limit to a separating effect. Only Firth's penalty does, and often too soon.
    is_open = np.isin(np.arange(found.estimate.shape[1]), separating + 1)
    found.lower[:, is_open & (found.estimate < 0)] = -np.inf
    found.upper[:, is_open & (found.estimate > 0)] = np.inf
    return found


def _aggregated(
    splits: list[tuple[Array, Findings]], shape: tuple[int, int], ranks: Array, shares: Array
) -> Findings:
    """Combine the splits' findings, each for the places that it lists."""
    total = Findings(*np.full((len(Findings._fields), *shape), np.nan))
    # An intercept absorbs whatever was left out, so it has no meaning across splits.
    total.p_value[:, 1:] = 1
    by_place: dict[int, list[Findings]] = {}
    for places, found in splits:
        found = found._replace(p_value=found.p_value * np.isfinite(found.estimate).sum())
        for at, place in enumerate(places):
            by_place.setdefault(place, []).append(Findings(*(part[..., at] for part in found)))
    for place, parts in by_place.items():
        if not (n_ranks := np.count_nonzero(ranks <= len(parts))):
            continue
        each = Findings(*map(np.array, zip(*parts, strict=True)))
        # NaN sorts last, as a p-value of one and an interval without ends would.
        picked = ranks[:n_ranks] - 1, np.arange(n_ranks)
        quantiles = np.sort(each.p_value, axis=0)[picked[0]] / shares[:n_ranks, None]
        total.p_value[:, place] = np.fmin.reduce(quantiles, initial=1)
        total.lower[:, place] = -np.fmin.reduce(np.sort(-each.lower, axis=0)[picked])
        total.upper[:, place] = np.fmin.reduce(np.sort(each.upper, axis=0)[picked])
        for contrast in np.flatnonzero(~np.isnan(total.lower[:, place])):
            for name in "estimate", "std_error", "df":
                values = getattr(each, name)[:, contrast]
                getattr(total, name)[contrast, place] = np.median(values[~np.isnan(values)])
    return total
