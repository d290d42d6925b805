"""What the additive classifier and regressor have in common: the fit, and reading it."""

from collections.abc import Iterator, Mapping
from numbers import Integral
from typing import Any, Self

import narwhals.stable.v2 as nw
import numpy as np
from narwhals.dependencies import is_pandas_dataframe
from sklearn.base import is_classifier
from sklearn.model_selection import KFold, StratifiedKFold
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from .._engine.kernels.blas import serial_blas
from .._engine.kernels.clock import Clock
from .._engine.kernels.numbers import Array
from .._estimators.base import Estimator, Link, shifted
from .._estimators.callbacks import RequestsWeights
from .._fit.diagnostics import Diagnostic, Kind, unconverged
from .._fit.family import Attributes, Family
from .._inputs.arrays import check_offset, check_rows
from .._inputs.cells import RawTable
from .._inputs.frames import check_columns, column_names, label_of, warn_of_row_order
from .._inputs.loading import check_memory, is_dask
from .._inputs.parameters import (
    AUTO,
    BOOL,
    NON_NEGATIVE,
    NONE,
    Rule,
    check_parameters,
    generator,
    number,
    parameters,
    word,
)
from .._inputs.table import Table
from .._models.linear.family import Linear
from .._models.logistic.family import Logistic
from .._models.quantile.family import Quantile
from .._models.student_t.family import StudentT
from .._models.tweedie.family import Poisson, Tweedie
from .._selection.search import SearchOptions
from .._selection.splits import Splitter
from .columns import Column, upgraded
from .effects import column_labels, effect_table, term_labels
from .fitting import Fits, sample_rows
from .layout import Layout
from .recipe import Outcome, Recipe
from .terms import Term, Values

# The rows on which terms are smoothed and measured.
_SAMPLE_ROWS = 100_000
MOST_COLUMNS, MOST_CLASSES = 100_000, 1000
# What a fit holds per cell of X, and per row and class.
_BYTES_PER_CELL, _BYTES_PER_SCORE = 32, 64
# The attributes of the linear model that describe the fit, and those that its predictions need.
REPORTED = "alpha_", "dual_gap_", "status_", "n_iter_", "classes_", "scale_", "df_", "has_offset_"
# By the name of a loss, its model and the parameters that it fixes.
LOSSES: dict[str, tuple[type[Family], dict[str, Any]]] = {
    "log_loss": (Logistic, {}),
    "squared_error": (Linear, {}),
    "student_t": (StudentT, {}),
    "quantile": (Quantile, {}),
    "poisson": (Poisson, {}),
    "gamma": (Tweedie, {"power": 2}),
    "tweedie": (Tweedie, {}),
}
_SINGLE_ROW = Kind(
    "has a class with a single row, {label!r}. No fold can test what is learnt of it, so the model "
    "may only memorise that row",
    {"": "Merge or drop the class"},
)
_OUT_OF_TIME = unconverged(
    "left out some columns, pairs or bands for lack of time", otherwise="Raise max_time"
)
_LIST = Rule(lambda v: np.iterable(v) and not isinstance(v, str | Mapping), "a list")


@parameters
class AdditiveModel(RequestsWeights, Estimator):
    """A sum of terms of a raw table's columns, fitted as linear models of their bases."""

    curves: Any = True
    interactions: Any = "auto"
    categorical_features: Any = "from_dtype"
    monotonic_cst: Any = None
    alpha: float | None = None
    cv: Any = None
    choose: str = "best"
    weight_type: str = "auto"
    tol: float = 1e-4
    max_time: float | None = None
    n_jobs: int | None = None
    random_state: Any = None
    verbose: int = 0

    __metadata_request__fit = {"groups": True}  # noqa: RUF012

    @property
    def _rules(self) -> Mapping[str, Rule]:
        return {
            "alpha": NON_NEGATIVE | NONE,
            "curves": BOOL | _LIST,
            "interactions": AUTO | number(lambda n: n >= 0, "a count", Integral) | _LIST,
            "categorical_features": word("from_dtype") | _LIST | NONE,
        }

    def _loss(self) -> tuple[str, dict[str, Any]]:
        """Return the name of the loss, and the parameters that its linear model needs."""
        raise NotImplementedError

    def _family(self, fitted: Attributes | None = None) -> Family:
        """Return the linear model of the basis: that of the fit, if there is one."""
        loss, given = vars(self).get("_linear") or self._loss()
        kind, fixed = LOSSES[loss]
        params = {name: getattr(self, name) for name in ("weight_type", "tol", "verbose")}
        # The basis functions have the sizes that the penalty is meant for.
        params |= {"alpha": "auto" if self.alpha is None else self.alpha, "standardize": False}
        return kind(params | given | fixed, fitted).resolved(self.alpha is not None)

    def fit(
        self, X: Any, y: Any, sample_weight: Any = None, *, offset: Any = None, groups: Any = None
    ) -> Self:
        """Fit the terms, and choose the penalty unless `alpha` is given.

        Parameters
        ----------
        X : data frame or array-like of shape (n_samples, n_features)
            The raw table: numbers, text, categories, booleans and times, with any values missing.
        y : array-like of shape (n_samples,)
            The class labels or the targets.
        sample_weight : array-like of shape (n_samples,), default=None
            Non-negative weights; see `weight_type`.
        offset : array-like of shape (n_samples,) or (n_samples, n_classes), default=None
            A known part of the linear predictor. Predictions then need one too.
        groups : array-like of shape (n_samples,), default=None
            A label per row, such as its subject. No fold splits a group.

        Returns
        -------
        self
            The fitted estimator. If `fit` raises, an earlier fit stays as it was.
        """
        self._check_parameters()
        clock = Clock(self.max_time)
        warn_of_row_order(X, y=y, sample_weight=sample_weight, offset=offset, groups=groups)
        with self._all_or_nothing():
            self.__dict__ = {k: v for k, v in vars(self).items() if not k.endswith("_")}
            self._linear = self._loss()
            family = self._family()
            check_parameters(self._linear[1], family.rules)
            raw = self._table(X, reset=True)
            y, weights = check_rows(y, sample_weight, raw.n_rows, numeric=not family.has_classes)
            table = Table(raw.X, y, weights, check_offset(offset, len(y)))
            n_classes = len(set(y.tolist())) if family.has_classes else 1
            _check_size(raw, n_classes)
            layout = Layout.of(
                raw,
                self._names,
                self._parameters(),
                weights,
                clock,
                family.is_positive,
                max(n_classes - 1, 1),
            )
            rng = generator(self.random_state)
            family.params["random_state"] = seed = int(rng.integers(2**31))
            options = SearchOptions(choose=self.choose, n_jobs=self.n_jobs)
            metadata = {} if groups is None else {"groups": groups}
            splitter = Splitter(self._splitter(table, seed, groups), metadata)
            fits = Fits(family, options, splitter, table, layout, clock)
            rows = sample_rows(layout.counts, _SAMPLE_ROWS, rng)
            with serial_blas():
                found = Recipe(fits, layout, rows, self.interactions).fit()
            self._keep(found, layout, rows, weights is not None and bool((weights != 1).any()))
        diagnostic = found.linear.diagnostic
        if found.linear.is_late:
            # The last fit may converge, though a stage before or after it had no time.
            self.status_, diagnostic = "max_time", diagnostic or _OUT_OF_TIME.found()
        if family.has_classes and fits.is_search:
            diagnostic = diagnostic or _of_single_rows(y, layout.counts)
        self._warn(diagnostic, found.linear.family.names)
        return self

    def _table(self, X: Any, *, reset: bool) -> RawTable:
        if is_dask(X):
            raise TypeError(f"{type(self).__name__} needs X in memory; call .compute() first.")
        table = RawTable(X)
        check_columns(self, table.X, reset=reset)
        return table

    @property
    def _names(self) -> list[str]:
        return column_labels(column_names(self), self.n_features_in_)

    def _splitter(self, table: Table, seed: int, groups: Any) -> Any:
        """Return `cv` for the linear search; a number means shuffled folds, unless of groups."""
        if not isinstance(self.cv, Integral) or groups is not None:
            return self.cv
        n_rarest = np.unique(table.y, return_counts=True)[1].min() if is_classifier(self) else 0
        folds = StratifiedKFold if n_rarest >= self.cv else KFold
        return folds(self.cv, shuffle=True, random_state=seed)

    def _keep(self, found: Outcome, layout: Layout, rows: Array, is_weighted: bool) -> None:
        """Set the fitted attributes, as plain data."""
        values, fitted = {j: x[rows] for j, x in layout.values.items()}, found.linear.family.fitted
        sizes = (np.abs(term.at(values)).mean(axis=1) for term in found.terms)
        self._columns = [column._asdict() for column in layout.columns]
        self._terms, self._ceiling = [term.plain() for term in found.terms], np.inf
        self.feature_types_ = np.array([column.type for column in layout.columns], object)
        self.terms_ = term_labels([term.axes for term in found.terms], layout.names)
        self.term_importances_ = np.array(
            [np.average(v, weights=layout.counts[rows]) for v in sizes]
        )
        self.intercept_ = found.intercept.reshape(np.shape(fitted["intercept_"]))[()]
        self._glm: dict[str, Any] | None = None
        if not layout.bending and not (
            isinstance(self.interactions, str | Integral) and self.interactions
        ):
            mains = {basis.axes[0].column: basis.axes for basis in layout.bases}.values()
            empty = (Term(axes, np.zeros(0), layout.mass(axes)).plain() for axes in mains)
            pairs = [(a.column, b.column) for a, b in layout.given_pairs(self.interactions)]
            self._glm = {"mains": list(empty), "pairs": pairs, "is_weighted": is_weighted}
        self.dual_gap_ = np.nan
        self.__dict__.update({k: v for k, v in fitted.items() if k in (*REPORTED, "_noise")})

    def _column(self, place: int) -> Column:
        return Column(**self._columns[place])

    def _read(self, X: Any) -> tuple[RawTable, Values]:
        """Return a table, and the values of the columns that the terms use."""
        check_is_fitted(self, "terms_")
        table, values = self._table(X, reset=False), {}
        for j in sorted({axis["column"] for term in self._terms for axis in term["axes"]}):
            column = self._column(j)
            values[j] = column.read(table.cells(j, column.zone))
            column.warn_if_strange(values[j], label_of(j, table.names))
        return table, values

    def _parts(self, values: Values) -> Iterator[Array]:
        return (Term.of(term).at(values) for term in self._terms)

    def _predict(self, X: Any, offset: Any, link: Link = np.asarray) -> Any:
        table, values = self._read(X)
        warn_of_row_order(X, offset=offset)
        self._check_offset(offset)
        start = np.zeros((table.n_rows, np.size(self.intercept_)))
        total = sum(self._parts(values), start) + self.intercept_
        if not np.isfinite(total).all():
            raise ValueError("X has values so large that a prediction overflows.")
        # Only models of format 5 have a ceiling.
        return link(shifted(np.minimum(total, self._ceiling), offset))

    def _check_offset(self, offset: Any) -> None:
        if self.has_offset_ and offset is None:
            raise ValueError(
                f"This {type(self).__name__} was fitted with an offset, and needs one to predict: "
                "pass offset=..., which may be 0."
            )

    def _predict_beside(self, table: Table, link: Link = np.asarray) -> tuple[Any, ...]:
        warn_of_row_order(table.X, y=table.y, sample_weight=table.weights)
        found, numeric = self._predict(table.X, table.offset, link), not self._kind.has_classes
        return found, *check_rows(table.y, table.weights, len(found), numeric=numeric)

    def explain(self, X: Any) -> Any:
        """Return each term's part in each row's linear predictor.

        The parts have a mean of zero on the training rows. With ``intercept_`` and any offset they
        sum to the linear predictor.

        Parameters
        ----------
        X : data frame or array-like of shape (n_samples, n_features)
            The rows to explain.

        Returns
        -------
        data frame or ndarray of shape (n_samples, n_terms)
            A frame of the kind of `X`, with the columns ``terms_``. For more than two classes it
            has them for each class: labelled ``(class, term)`` in pandas, ``"class: term"`` in
            other frames, and by a third axis in an array.
        """
        table, found = self._by_term(X)
        if table.frame is None or not self.terms_:
            return found if found.shape[2] > 1 else found[..., 0]
        classes = vars(self)["classes_"].tolist() if found.shape[2] > 1 else []
        labels = [f"{c}: {term}" for c in classes for term in self.terms_] or self.terms_
        columns = dict(zip(labels, found.T.reshape(len(labels), -1), strict=True))
        explained = nw.from_dict(columns, backend=table.frame.implementation).to_native()
        if is_pandas_dataframe(explained):
            import pandas as pd

            explained.index = X.index
            if classes:
                names = "class", "term"
                explained.columns = pd.MultiIndex.from_product([classes, self.terms_], names=names)
        return explained

    def _by_term(self, X: Any) -> tuple[RawTable, Array]:
        table, values = self._read(X)
        found = np.zeros((table.n_rows, len(self.terms_), np.size(self.intercept_)))
        for at, part in enumerate(self._parts(values)):
            found[:, at] = part
        return table, found

    def reasons(self, X: Any, n: int = 3) -> Any:
        """List the terms that move each row's linear predictor most.

        Parameters
        ----------
        X : data frame or array-like of shape (n_samples, n_features)
            The rows to explain.
        n : int, default=3
            The most terms for a row.

        Returns
        -------
        pandas.DataFrame
            For each row in turn, its largest terms by absolute size. `row` is its label in a
            pandas index, or its position. `value` is its cell in the `term`'s column, or a tuple
            for a pair, and `effect` is as in `explain`. With more than two classes the effects are
            those of the `class` that the terms make likeliest.
        """
        import pandas as pd

        if isinstance(n, bool) or not (isinstance(n, Integral) and n > 0):
            raise ValueError(f"n must be a positive integer; got {n!r}.")
        table, found = self._by_term(X)
        likeliest = (found.sum(axis=1) + self.intercept_).argmax(axis=1)
        effects = found[np.arange(len(found)), :, likeliest]
        largest = np.argsort(-np.abs(effects), axis=1, kind="stable")[:, :n]
        rows, terms = np.arange(len(found)).repeat(largest.shape[1]), largest.ravel()
        places = [list(dict.fromkeys(a["column"] for a in term["axes"])) for term in self._terms]
        cells = {j: table.given(j) for at in np.unique(terms) for j in places[at]}
        values = (
            tuple(cells[j][row] for j in places[at]) for row, at in zip(rows, terms, strict=True)
        )
        listed = {
            "row": list(X.index[rows]) if is_pandas_dataframe(X) else rows,
            "term": np.array(self.terms_, object)[terms],
            "value": pd.Series(
                [value if len(value) > 1 else value[0] for value in values], dtype=object
            ),
            "effect": effects[rows, terms],
        }
        classes = {"class": vars(self)["classes_"][likeliest[rows]]} if found.shape[2] > 1 else {}
        return pd.DataFrame(listed | classes)

    def to_sql(self, dialect: str = "duckdb", *, offset: str | float | None = None) -> Any:
        """Return a SQL expression that predicts from a table with the columns of the fit.

        It needs the package sqlglot. See :ref:`sql` for what the columns must hold.

        Parameters
        ----------
        dialect : str, default="duckdb"
            One of sqlglot's, such as "sqlite" or "postgres".
        offset : str or float, default=None
            The column that holds the offset, or a number. It must be given if it was in `fit`.

        Returns
        -------
        str or dict
            `predict` for a regressor, and the probability of the second of two classes. With more,
            a dict of each class's probability.
        """
        from .sql import Writer

        check_is_fitted(self, "terms_")
        self._check_offset(offset)
        writer = Writer(dialect, self._names, list(map(self._column, range(len(self._columns)))))
        scores = writer.scores(
            list(map(Term.of, self._terms)), self.intercept_, self._ceiling, offset
        )
        if len(scores) > 1:
            return dict(zip(vars(self)["classes_"].tolist(), writer.softmax(scores), strict=True))
        return writer.mean(scores[0], self._kind)

    def effect(self, term: str | int) -> Any:
        """Return a term's values at its knots or levels, as a pandas frame.

        Parameters
        ----------
        term : str or int
            A name in ``terms_``, or its place there.

        Returns
        -------
        DataFrame
            A row per knot or level, or per combination for a pair, as the index. A curve is
            straight between its knots. `effect` is the term's centred value, `lower` and `upper`
            are a 95% band for it, and `share` is the training weight at or near the row. Under a
            log or logit link, `ratio` is ``exp(effect)``: the factor on the mean or the odds,
            against an average row. With more than two classes each has a column per class, and
            the odds are the class's probability over the geometric mean of all classes'.
        """
        check_is_fitted(self, "terms_")
        place = self.terms_.index(term) if term in self.terms_ else term
        if not (isinstance(place, Integral) and 0 <= int(place) < len(self.terms_)):
            raise ValueError(
                f"{term!r} is not among the terms {self.terms_}. A column that did not help has "
                "none."
            )
        found, classes = Term.of(self._terms[int(place)]), getattr(self, "classes_", None)
        columns = [self._column(axis.column) for axis in found.axes]
        return effect_table(found, self._names, columns, classes, self._kind.has_ratios)

    def _migrate(self) -> None:
        if self.cv is None:
            self.cv = 5
        if hasattr(self, "terms_"):
            columns = [upgraded(**column) for column in self._columns]
            self._columns = [column._asdict() for column in columns]
            self.feature_types_ = np.array([column.type for column in columns], object)
            self.__dict__ = {"_ceiling": np.inf, "dual_gap_": np.nan} | vars(self)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags


def are_numeric(model: AdditiveModel, term: str) -> list[bool]:
    """Say of each of a term's columns whether it has knots, and not levels."""
    return [axis["knots"] is not None for axis in model._terms[model.terms_.index(term)]["axes"]]


def _check_size(X: RawTable, n_classes: int) -> None:
    for size, most, what in (
        (X.n_columns, MOST_COLUMNS, "columns"),
        (n_classes, MOST_CLASSES, "classes"),
    ):
        if size > most:
            raise ValueError(f"An additive model takes at most {most:,} {what}, but got {size:,}.")
    per_row = _BYTES_PER_CELL * X.n_columns + _BYTES_PER_SCORE * n_classes
    check_memory(
        X.n_rows * per_row, f"An additive model of {X.n_rows:,} rows by {X.n_columns:,} columns"
    )


def _of_single_rows(labels: Array, counts: Array) -> Diagnostic | None:
    classes, codes = np.unique(labels, return_inverse=True)
    is_single = (np.bincount(codes, counts > 0) == 1) & (np.bincount(codes, counts) < 2)
    return _SINGLE_ROW.found(label=classes[is_single].tolist()[0]) if is_single.any() else None
