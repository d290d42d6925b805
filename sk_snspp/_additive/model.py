"""What the additive classifier and regressor have in common: the fit, and reading it."""

from collections.abc import Mapping, Sequence
from functools import partial
from numbers import Integral
from typing import Any, ClassVar, Self

import narwhals.stable.v1 as nw
import numpy as np
from sklearn.base import is_classifier
from sklearn.model_selection import KFold, StratifiedKFold
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted, validate_data

from .._engine.runtime.clock import Clock
from .._engine.runtime.numbers import Array
from .._estimators.base import Estimator, parameters
from .._estimators.callbacks import RequestsWeights
from .._inputs.arrays import check_offset, check_rows
from .._inputs.labels import warn_of_row_order
from .._inputs.loading import is_dask
from .._inputs.parameters import AUTO, BOOL, NON_NEGATIVE, NONE, Rule, generator, number, word
from .._inputs.table import Table
from .._selection.cv import SEARCH_OF_LOSS, CrossValidated
from .axes import Axis
from .columns import Column, as_table, raw_columns
from .effects import effect_table
from .fitting import Fit, Fits, sample_rows
from .glm import Encoder, Main, linear_state
from .layout import Layout
from .recipe import Recipe
from .terms import Term, evaluate
from .verdicts import verdict_of

# The rows by which pairs are screened and terms are judged.
_SAMPLE_ROWS = 30_000
# The attributes of the linear model that describe the fit, and those that its predictions need.
_REPORTED = "alpha_", "dual_gap_", "status_", "n_iter_", "classes_", "scale_", "df_", "has_offset_"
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

    _rules: ClassVar = {
        "alpha": NON_NEGATIVE | NONE,
        "curves": BOOL | _LIST,
        "interactions": AUTO | number(lambda n: n >= 0, "a count", Integral) | _LIST,
        "categorical_features": word("from_dtype") | _LIST | NONE,
    }

    def _loss(self) -> tuple[str, dict[str, Any]]:
        """Return the name of the loss, and the parameters that its linear model needs."""
        raise NotImplementedError

    def _linear_search(self) -> CrossValidated:
        shared = "choose", "weight_type", "tol", "n_jobs", "verbose"
        given = {name: getattr(self, name) for name in shared}
        # The basis functions have the sizes that the penalty is meant for.
        return _search_for(*self._loss()).set_params(standardize=False, **given)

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
        clock, search = Clock(self.max_time), self._linear_search()
        search._check_parameters()
        warn_of_row_order(X, y=y, sample_weight=sample_weight, offset=offset)
        with self._all_or_nothing():
            self.__dict__ = {k: v for k, v in vars(self).items() if not k.endswith("_")}
            X = self._table(X, reset=True)
            y, weights = check_rows(y, sample_weight, X.shape[0], numeric=not is_classifier(self))
            table = Table(None, y, weights, check_offset(offset, len(y)))
            layout = Layout.of(X, self._parameters(), weights)
            rng = generator(self.random_state)
            seed = int(rng.integers(2**31))
            search.set_params(random_state=seed, cv=self._splitter(table, seed, groups))
            metadata = {} if groups is None else {"groups": groups}
            fits = Fits(search, self.alpha, table, layout, metadata, clock)
            rows = sample_rows(y, _SAMPLE_ROWS, rng)
            fit = Recipe(fits, layout, rows, self.interactions).fit()
            self._keep(fit, layout, rows, weights is not None and bool((weights != 1).any()))
            # Terms that cancel on the training rows need not on others. A GLM stays as it is.
            self._ceiling = np.inf if self._glm else search._ceiling(table)
            if fit.verdict and fit.verdict.is_late:
                # The last fit may converge, at a strength that the search had no time to choose.
                self.status_ = "max_time"
        labels = y if is_classifier(self) else None
        self._warn(verdict_of(fit, self._parameters(), labels, layout.counts))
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

    def _keep(self, fit: Fit, layout: Layout, rows: Array, is_weighted: bool) -> None:
        """Set the fitted attributes, as plain data."""
        values = {column: x[rows] for column, x in layout.values.items()}
        sizes = fit.importances(values, layout.counts[rows])
        used = [(t, v) for t, v in zip(fit.terms, fit.tables, strict=True) if v.any()]
        self._columns = [column._asdict() for column in layout.columns]
        self._terms = [_stored(term, table) for term, table in used]
        self.terms_ = [" & ".join(layout.names[a.column] for a in term.axes) for term, _ in used]
        self.term_importances_ = sizes[[table.any() for table in fit.tables]]
        self.intercept_ = fit.model.intercept_ + sum(
            (term.mass @ table).reshape(np.shape(fit.model.intercept_)) for term, table in used
        )
        self._linear = self._loss()
        self._glm: dict[str, Any] | None = None
        if not layout.bending and _is_none(self.interactions):
            mains = [_stored(term, np.zeros((len(term.mass), 0))) for term in layout.mains]
            self._glm = {"mains": mains, "is_weighted": is_weighted}
        self.__dict__.update({k: v for k, v in vars(fit.model).items() if k in _REPORTED})

    def _by_term(self, X: Any) -> tuple[int, Any]:
        """Return the number of rows, and each term's values by row and output in turn."""
        check_is_fitted(self, "terms_")
        X, terms = self._table(X, reset=False), self._terms
        places = sorted({axis["column"] for term in terms for axis in term["axes"]})
        raws = zip(places, raw_columns(X, places), strict=True)
        values = {j: Column(**self._columns[j]).read(raw) for j, raw in raws}
        return X.shape[0], (evaluate(_axes(term), term["table"], values) for term in terms)

    def _through_link(self, method: str, X: Any, *arguments: Any, offset: Any) -> Any:
        """Call a method of the linear model whose features are the sums of the terms."""
        n_rows, parts = self._by_term(X)
        warn_of_row_order(X, offset=offset)
        n_outputs = np.size(self.intercept_)
        total = sum(parts, np.zeros((n_rows, n_outputs)))
        total = np.minimum(total, self._ceiling - self.intercept_)
        model = _search_for(*self._linear)
        coef = np.eye(n_outputs).reshape(*np.shape(self.intercept_), n_outputs)
        state = self._reported
        model.__dict__.update(
            state, coef_=coef, intercept_=self.intercept_, n_features_in_=n_outputs
        )
        if self.has_offset_ and offset is None:
            raise ValueError(
                f"This {type(self).__name__} was fitted with an offset, and needs one to predict: "
                "pass offset=..., which may be 0."
            )
        return getattr(model, method)(total, *arguments, offset=offset)

    def score(self, X: Any, y: Any, sample_weight: Any = None, *, offset: Any = None) -> float:
        """Return the weighted accuracy, the R^2, or for a log link the D^2 of the deviance."""
        warn_of_row_order(X, y=y, sample_weight=sample_weight)
        return float(self._through_link("score", X, y, sample_weight, offset=offset))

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
        stored, kind = self._terms[int(place)], SEARCH_OF_LOSS[self._linear[0]][0]
        names = getattr(self, "feature_names_in_", None)
        sides = [
            (Layout.name_of(a.column, names), a, Column(**self._columns[a.column]))
            for a in _axes(stored)
        ]
        classes = getattr(self, "classes_", None)
        return effect_table(sides, stored["table"], stored["mass"], classes, kind._has_ratios)

    def _as_linear(self) -> Pipeline:
        """Return the same model as an encoder and a linear model, if it is a plain GLM."""
        if self._glm is None:
            raise ValueError(
                "Curves and pairs are chosen from the data, which p-values cannot allow for. "
                "Fit with curves=False, interactions=0."
            )
        fitted = {term["axes"][0]["column"]: term["table"] for term in self._terms}
        names, mains = getattr(self, "feature_names_in_", None), []
        for stored in self._glm["mains"]:
            (axis,), mass = _axes(stored), stored["mass"]
            table = fitted.get(axis.column, np.zeros((len(mass), np.size(self.intercept_))))
            column = Column(**self._columns[axis.column])
            mains.append(Main(Layout.name_of(axis.column, names), column, axis, mass, table))
        model = _search_for(*self._linear).set_params(
            weight_type=self.weight_type, standardize=True
        )
        model.__dict__.update(self._reported, **linear_state(mains, self.intercept_))
        model.__dict__["inlier_mask_"] = None
        model._note_weights(self._glm["is_weighted"])
        return make_pipeline(Encoder(mains, partial(self._table, reset=False)), model)

    @property
    def _reported(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name in _REPORTED}

    @property
    def _labels(self) -> list[Any]:
        """The labels that have their own effects, which takes more than two."""
        return self._reported["classes_"].tolist() if np.size(self.intercept_) > 1 else []

    def _are_numeric(self, term: str) -> list[bool]:
        return [axis.knots is not None for axis in _axes(self._terms[self.terms_.index(term)])]

    def _migrate(self) -> None:
        if self.cv is None:
            self.cv = 5

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags


def _search_for(loss: str, given: Mapping[str, Any]) -> CrossValidated:
    kind, fixed = SEARCH_OF_LOSS[loss]
    return kind(**given, **fixed)


def _is_none(interactions: Any) -> bool:
    return bool(interactions == 0 if isinstance(interactions, Integral) else len(interactions) == 0)


def _stored(term: Term, table: Array) -> dict[str, Any]:
    axes = [axis._asdict() for axis in term.axes]
    return {"axes": axes, "table": table - term.mass @ table, "mass": term.mass}


def _axes(stored: Mapping[str, Any]) -> Sequence[Axis]:
    return [Axis(**axis) for axis in stored["axes"]]
