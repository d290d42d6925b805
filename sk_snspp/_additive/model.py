"""What the additive classifier and regressor have in common: the fit, and reading it."""

from collections.abc import Mapping, Sequence
from functools import partial
from numbers import Integral
from typing import Any, Self

import narwhals.stable.v1 as nw
import numpy as np
from sklearn.base import is_classifier
from sklearn.model_selection import KFold, StratifiedKFold
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted, validate_data

from .._engine.kernels.clock import Clock
from .._engine.kernels.numbers import Array
from .._estimators.base import Estimator, Link, shifted
from .._estimators.callbacks import RequestsWeights
from .._fit.diagnostics import Diagnostic, Kind
from .._fit.family import Attributes, Family
from .._inputs.arrays import check_finite, check_offset, check_rows
from .._inputs.labels import warn_of_row_order
from .._inputs.loading import is_dask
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
from .._models.student_t.family import StudentT
from .._models.tweedie.family import Poisson, Tweedie
from .._selection.search import SearchOptions
from .._selection.splits import Splitter
from .axes import Axis
from .columns import Column, as_table, raw_columns
from .effects import effect_table
from .fitting import Fits, TermFit, sample_rows
from .glm import Encoder, Main, linear_state
from .layout import Layout
from .recipe import Recipe
from .terms import Term, evaluate

# The rows by which pairs are screened and terms are judged.
_SAMPLE_ROWS = 30_000
# The attributes of the linear model that describe the fit, and those that its predictions need.
_REPORTED = "alpha_", "dual_gap_", "status_", "n_iter_", "classes_", "scale_", "df_", "has_offset_"
# By the name of a loss, its model and the parameters that it fixes.
LOSSES: dict[str, tuple[type[Family], dict[str, Any]]] = {
    "log_loss": (Logistic, {}),
    "squared_error": (Linear, {}),
    "student_t": (StudentT, {}),
    "poisson": (Poisson, {}),
    "gamma": (Tweedie, {"power": 2}),
    "tweedie": (Tweedie, {}),
}
_SINGLE_ROW = Kind(
    "has a class with a single row, {label!r}. No fold can test what is learnt of it, so the model "
    "may only memorise that row",
    {"": "Merge or drop the class"},
)
_LIST = Rule(lambda v: np.iterable(v) and not isinstance(v, str | Mapping), "a list")


@parameters
class AdditiveModel(RequestsWeights, Estimator):
    """A sum of terms of a raw table's columns, fitted as a lasso on their basis."""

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
            X = self._table(X, reset=True)
            y, weights = check_rows(y, sample_weight, X.shape[0], numeric=not family.has_classes)
            table = Table(None, y, weights, check_offset(offset, len(y)))
            layout = Layout.of(X, self._parameters(), weights)
            rng = generator(self.random_state)
            family.params["random_state"] = seed = int(rng.integers(2**31))
            options = SearchOptions(choose=self.choose, n_jobs=self.n_jobs)
            metadata = {} if groups is None else {"groups": groups}
            splitter = Splitter(self._splitter(table, seed, groups), metadata)
            fits = Fits(family, options, splitter, table, layout, clock)
            rows = sample_rows(y, _SAMPLE_ROWS, rng)
            fit = Recipe(fits, layout, rows, self.interactions).fit()
            self._keep(fit, layout, rows, weights is not None and bool((weights != 1).any()))
            # Terms that cancel on the training rows need not on others. A GLM stays as it is.
            self._ceiling = np.inf if self._glm else family.ceiling(table)
            if fit.linear.is_late:
                # The last fit may converge, at a strength that the search had no time to choose.
                self.status_ = "max_time"
        diagnostic = fit.linear.diagnostic
        if family.has_classes and fits.is_search:
            diagnostic = diagnostic or _of_single_rows(y, layout.counts)
        self._warn(diagnostic, fit.linear.family.names)
        return self

    def _table(self, X: Any, *, reset: bool) -> Any:
        if is_dask(X):
            raise TypeError(f"{type(self).__name__} needs X in memory; call .compute() first.")
        X = as_table(X)
        validate_data(self, X, skip_check_array=True, reset=reset)
        return X

    def _splitter(self, table: Table, seed: int, groups: Any) -> Any:
        """Return `cv` for the linear search; a number means shuffled folds, unless of groups."""
        if not isinstance(self.cv, Integral) or groups is not None:
            return self.cv
        n_rarest = np.unique(table.y, return_counts=True)[1].min() if is_classifier(self) else 0
        folds = StratifiedKFold if n_rarest >= self.cv else KFold
        return folds(self.cv, shuffle=True, random_state=seed)

    def _keep(self, fit: TermFit, layout: Layout, rows: Array, is_weighted: bool) -> None:
        """Set the fitted attributes, as plain data."""
        values = {column: x[rows] for column, x in layout.values.items()}
        sizes = fit.importances(values, layout.counts[rows])
        used = [(t, v) for t, v in zip(fit.terms, fit.tables, strict=True) if v.any()]
        self._columns = [column._asdict() for column in layout.columns]
        self._terms = [_stored(term, table) for term, table in used]
        self.terms_ = [layout.label(term) for term, _ in used]
        self.term_importances_ = sizes[[table.any() for table in fit.tables]]
        self.intercept_ = fit.fitted["intercept_"] + sum(
            (term.mass @ table).reshape(np.shape(fit.fitted["intercept_"])) for term, table in used
        )
        self._glm: dict[str, Any] | None = None
        if not layout.bending and _is_none(self.interactions):
            mains = [_stored(term, np.zeros((len(term.mass), 0))) for term in layout.mains]
            self._glm = {"mains": mains, "is_weighted": is_weighted}
        self.__dict__.update({k: v for k, v in fit.fitted.items() if k in _REPORTED})

    def _by_term(self, X: Any) -> tuple[int, Any]:
        """Return the number of rows, and each term's values by row and output in turn."""
        check_is_fitted(self, "terms_")
        X, terms = self._table(X, reset=False), self._terms
        places = sorted({axis["column"] for term in terms for axis in term["axes"]})
        raws = zip(places, raw_columns(X, places), strict=True)
        values = {j: Column(**self._columns[j]).read(raw) for j, raw in raws}
        return X.shape[0], (evaluate(_axes(term), term["table"], values) for term in terms)

    def _predict(self, X: Any, offset: Any, link: Link = np.asarray) -> Any:
        n_rows, parts = self._by_term(X)
        warn_of_row_order(X, offset=offset)
        if self.has_offset_ and offset is None:
            raise ValueError(
                f"This {type(self).__name__} was fitted with an offset, and needs one to predict: "
                "pass offset=..., which may be 0."
            )
        total = sum(parts, np.zeros((n_rows, np.size(self.intercept_)))) + self.intercept_
        check_finite(total)
        return link(shifted(np.minimum(total, self._ceiling), offset))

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
            is an array with a third axis, by class.
        """
        n_rows, parts = self._by_term(X)
        found = np.zeros((n_rows, len(self.terms_), np.size(self.intercept_)))
        for at, part in enumerate(parts):
            found[:, at] = part
        if found.shape[2] > 1:
            return found
        frame = nw.from_native(X, eager_only=True, pass_through=True)
        if not (isinstance(frame, nw.DataFrame) and self.terms_):
            return found[..., 0]
        columns = dict(zip(self.terms_, found[..., 0].T, strict=True))
        explained = nw.from_dict(columns, backend=nw.get_native_namespace(frame)).to_native()
        if (index := nw.maybe_get_index(frame)) is not None:
            explained.index = index
        return explained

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
            straight between its knots. `effect` is the term's centred value, and `ratio` its
            exponential under a log or logit link; with more than two classes, each has a column
            per class. `share` is the training weight at or near the row.
        """
        check_is_fitted(self, "terms_")
        place = self.terms_.index(term) if term in self.terms_ else term
        if not (isinstance(place, Integral) and 0 <= int(place) < len(self.terms_)):
            raise ValueError(
                f"{term!r} is not among the terms {self.terms_}. A column that did not help has "
                "none."
            )
        stored = self._terms[int(place)]
        names = getattr(self, "feature_names_in_", None)
        sides = [
            (Layout.name_of(a.column, names), a, Column(**self._columns[a.column]))
            for a in _axes(stored)
        ]
        classes = getattr(self, "classes_", None)
        return effect_table(sides, stored["table"], stored["mass"], classes, self._kind.has_ratios)

    def _migrate(self) -> None:
        if self.cv is None:
            self.cv = 5

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags


def as_linear(model: AdditiveModel) -> tuple[Encoder, Family]:
    """Return the same model as an encoder and a linear model, if it is a plain GLM."""
    if model._glm is None:
        raise ValueError(
            "Curves and pairs are chosen from the data, which p-values cannot allow for. "
            "Fit with curves=False, interactions=0."
        )
    tables = {term["axes"][0]["column"]: term["table"] for term in model._terms}
    names, mains = getattr(model, "feature_names_in_", None), []
    for stored in model._glm["mains"]:
        (axis,), mass = _axes(stored), stored["mass"]
        table = tables.get(axis.column, np.zeros((len(mass), np.size(model.intercept_))))
        column = Column(**model._columns[axis.column])
        mains.append(Main(Layout.name_of(axis.column, names), column, axis, mass, table))
    fitted = {name: value for name, value in vars(model).items() if name in _REPORTED}
    fitted |= {"_is_weighted": model._glm["is_weighted"], **linear_state(mains, model.intercept_)}
    groups = [main.name for main in mains for _ in main.labels]
    family = model._family(fitted).but(standardize=True, feature_groups=groups)
    return Encoder(mains, partial(model._table, reset=False)), family


def are_numeric(model: AdditiveModel, term: str) -> list[bool]:
    """Say of each of a term's columns whether it holds numbers, and not levels."""
    return [axis.knots is not None for axis in _axes(model._terms[model.terms_.index(term)])]


def _of_single_rows(labels: Array, counts: Array) -> Diagnostic | None:
    classes, codes = np.unique(labels, return_inverse=True)
    is_single = (np.bincount(codes, counts > 0) == 1) & (np.bincount(codes, counts) < 2)
    return _SINGLE_ROW.found(label=classes[is_single].tolist()[0]) if is_single.any() else None


def _is_none(interactions: Any) -> bool:
    return bool(interactions == 0 if isinstance(interactions, Integral) else len(interactions) == 0)


def _stored(term: Term, table: Array) -> dict[str, Any]:
    axes = [axis._asdict() for axis in term.axes]
    return {"axes": axes, "table": table - term.mass @ table, "mass": term.mass}


def _axes(stored: Mapping[str, Any]) -> Sequence[Axis]:
    return [Axis(**axis) for axis in stored["axes"]]
