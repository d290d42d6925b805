"""What a full fit adds to the table of coefficients, and how all of it is shown."""

import textwrap
from html import escape
from typing import Any

import numpy as np
from scipy import special

from .._engine.kernels.numbers import Array
from .._inputs.alerts import warn
from .._inputs.arrays import (
    check_features,
    check_finite,
    check_numbers,
    check_offset,
    check_offset_columns,
)
from .._inputs.loading import is_dask
from .._inputs.table import Table
from .analysis import Analysis
from .design import blocks, by_rows
from .fit import fit_columns
from .wald import Findings, Wald, placed

# A longer table is cut in the middle, as pandas does.
_MOST_SHOWN, _WIDTH = 60, 80
_METHODS = {
    "full": "one fit without a penalty",
    "debiased": "double selection",
    "split": "random splits",
}


def covariance(analysis: Analysis, wald: Wald) -> Any:
    import pandas as pd

    first, index = 0 if wald.fit.model.params["fit_intercept"] else 1, analysis.coefs.index
    numbers = placed(wald.fit, np.arange(wald.fit.coef.size))[:, first:].ravel()
    is_known = ~np.isnan(numbers)
    values = np.full((len(index), len(index)), np.nan)
    values[np.ix_(is_known, is_known)] = wald.covariance(numbers[is_known].astype(int))
    return pd.DataFrame(values, index, index)


def terms(analysis: Analysis, wald: Wald) -> Any:
    """Test each group's coefficients together, in all classes."""
    import pandas as pd

    fit, rows, untold = wald.fit, [], []
    places, groups = np.tile(fit.design.places, len(fit.coef)), analysis.subject.terms
    for label, columns in groups:
        members = np.flatnonzero(np.isin(places, columns + 1))
        # A test of the other levels would pass for one of the whole factor.
        is_tested = len(members) and not np.isin(columns, fit.lost).any()
        statistic, p_value, df = wald.joint_test(members) if is_tested else [np.nan] * 3
        rows.append((statistic, len(members), p_value, df))
        if is_tested and np.isnan(p_value) and (wald.coefs.std_error[members] > 0).all():
            untold.append(repr(label))
    if untold:
        warn(
            f"There is no joint test of {', '.join(untold)}: too few clusters or rows carry so "
            "many coefficients. Merge some levels."
        )
    index = pd.Index([label for label, _ in groups], name="term", tupleize_cols=False)
    return pd.DataFrame(rows, index, ["statistic", "df", "p_value", "denominator_df"])


def null_deviance(analysis: Analysis, wald: Wald) -> float:
    return fit_columns(wald.fit.model, analysis.sample, np.zeros(0, int)).deviance


def aic(wald: Wald) -> float:
    fit = wald.fit
    _, y, weights, _ = fit.sample.table
    # Separated rows are fitted exactly and add nothing, but the coefficients that they took count.
    n_coefs = fit.coef.size + fit.n_dropped
    return float(fit.model.aic(fit.scores, y, weights, fit.sample.copies) + 2 * n_coefs)


def dispersion(wald: Wald) -> float:
    model = wald.fit.model
    if not model.is_glm:
        return float(model.fitted["scale_"] ** 2)
    return 1.0 if model.has_classes else wald.pearson


def contrast(analysis: Analysis, wald: Wald, weights: Any) -> Any:
    import pandas as pd

    coefs, first = analysis.coefs, 0 if wald.fit.model.params["fit_intercept"] else 1
    numbers = dict(
        zip(
            coefs.index,
            placed(wald.fit, np.arange(wald.fit.coef.size))[:, first:].ravel(),
            strict=True,
        )
    )
    if not (hasattr(weights, "items") and len(weights)):
        raise TypeError(
            f"weights must be a dict of numbers by name, such as {{{coefs.index[-1]!r}: 1}}."
        )
    for name in dict(weights):
        if name not in numbers:
            raise ValueError(
                f"{name!r} is no row of coefs. A reference level has none: leave it out."
            )
        if np.isnan(coefs.estimate[name]):
            raise ValueError(f"{name!r} has no estimate, and so no combination with it has one.")
    factors = check_numbers(list(dict(weights).values()), len(weights), "weights")
    found = wald.combination(np.array([numbers[name] for name in dict(weights)], int), factors)
    lower, upper = found.ends(1 - coefs.attrs["level"])
    values = dict(
        zip(Findings._fields, [*found[:2], lower, upper, found.p_value, found.df], strict=True)
    )
    if "ratio" in coefs:
        ratios = np.exp([found.estimate, lower, upper])
        values |= dict(zip(["ratio", "ratio_lower", "ratio_upper"], ratios, strict=True))
    return pd.Series({name: value.item() for name, value in values.items()})


def mean_interval(analysis: Analysis, wald: Wald, given: Table) -> Array:
    """Map the interval of each row's linear predictor through the inverse link."""
    model, design = analysis.subject.family, wald.fit.design
    if len(wald.fit.coef) > 1:
        raise ValueError("mean_interval needs a single mean, and so at most two classes.")
    if is_dask(*given):
        raise TypeError("mean_interval takes no Dask input; call .compute() first.")
    if model.fitted["has_offset_"] and given.offset is None:
        raise ValueError("This model was fitted with an offset; pass offset=..., which may be 0.")
    encoder = analysis.subject.encoder
    unknown = encoder.unknown(given.X).values() if encoder else ()
    given = given._replace(X=analysis.subject.columns_of(given.X))
    given.check_labels()
    X = by_rows(check_features(given.X))
    check_finite(X, model.names)
    offset, miss = check_offset(given.offset, X.shape[0]), 1 - analysis.coefs.attrs["level"]
    check_offset_columns(offset, 1)
    parts = (wald.predictions(design.new_rows(X, rows)) for rows in blocks(*X.shape))
    ends = np.vstack([np.column_stack(part.ends(miss)) for part in parts])
    for is_unknown in unknown:
        ends[is_unknown] = np.nan
    if n_unknown := np.isnan(ends[:, 0]).sum():
        warn(
            f"{n_unknown} of {len(ends)} rows get NaN: their means rest on a coefficient with no "
            "estimate or error, as for a level that is new or separated. Merge such levels."
        )
    ends += 0 if offset is None else offset.reshape(-1, 1)
    return np.asarray(special.expit(ends) if model.has_classes else model.inverse_link(ends))


def heading(analysis: Analysis) -> list[str]:
    """Say in a few lines what was fitted, and how its errors were found."""
    attrs, sample = analysis.coefs.attrs, analysis.sample
    lines = [f"{analysis.subject.title} on {sample.size:,.0f} rows"]
    is_jackknife = attrs["method"] == "debiased" or sample.needs_hc3(analysis.subject.family)
    kind = f"{'HC' if sample.clusters is None else 'CR'}{3 if is_jackknife else 2}"
    errors = f"the sandwich ({kind})" if attrs["robust"] else "the model's variance"
    if sample.clusters is not None:
        crossed = "" if sample.crossed is None else f" by {len(np.unique(sample.crossed)):,}"
        lines[0] += f" in {sample.n_units:,}{crossed} clusters"
    if n_lone := attrs.get("lone_rows"):
        lines.append(f"Left out, since no other row has their level: {n_lone:,} rows")
    if references := attrs.get("references"):
        levels = ", ".join(f"{name}[{level}]" for name, level in references.items())
        lines += textwrap.wrap(f"Levels are compared with {levels}", _WIDTH)
    if "classes" in attrs:
        classes = attrs["classes"]
        which = repr(classes[0]) if len(classes) == 1 else "each class"
        lines.append(f"Log odds of {which} against {attrs['reference_class']!r}")
    method = _METHODS[attrs["method"]]
    lines.append(f"{100 * attrs['level']:g}% intervals from {method}, with {errors}")
    if not analysis.wald:
        lines.append("The p-values are corrected for testing all features; the intervals are not")
    return lines


def shown(coefs: Any) -> Any:
    """Return the columns that fit in a terminal; of a wide table only the findings, by rank."""
    # A ratio beside the interval of its logarithm would seem to lie outside it.
    interval = ["ratio", "ratio_lower", "ratio_upper"] if "ratio" in coefs else ["lower", "upper"]
    table = coefs[["estimate", "std_error", *interval, "p_value", "df"]].rename_axis(columns=None)
    if coefs.attrs["method"] == "full":
        return table
    return table[table.p_value < 1].sort_values("p_value", kind="stable")[:_MOST_SHOWN]


def as_text(lines: list[str], tables: list[Any]) -> str:
    options = {"float_format": "{:.4g}".format, "max_rows": _MOST_SHOWN}
    return "\n\n".join(["\n".join(lines), *(table.to_string(**options) for table in tables)])


def as_html(lines: list[str], tables: list[Any]) -> str:
    options = {"float_format": "{:.4g}".format, "max_rows": _MOST_SHOWN}
    parts = (table.to_html(**options) for table in tables)
    return f"<div><p>{'<br>'.join(map(escape, lines))}</p>{''.join(parts)}</div>"
