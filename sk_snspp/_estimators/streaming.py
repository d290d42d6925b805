"""The estimators' `partial_fit`."""

from collections.abc import Mapping
from copy import deepcopy
from dataclasses import replace
from numbers import Real
from typing import Any, Self

import numpy as np

from .._engine.driver import Record, Result
from .._engine.kernels.clock import Clock
from .._engine.kernels.numbers import indices
from .._engine.matrices import view_of
from .._engine.matrices.base import as_dense
from .._engine.matrices.columns import LARGEST
from .._fit.checkpoints import CHECKPOINT
from .._fit.family import Attributes, Family, starting_values
from .._fit.training import Training, too_large
from .._inputs.arrays import check_offset_columns, refuse_non_finite
from .._inputs.features import Features
from .._inputs.loading import is_dask
from .._inputs.parameters import SOLVER_PARAMETERS
from .._inputs.table import Table
from .._inputs.weights import checked_total
from .._streams.automatic import automatic_step
from .._streams.migration import upgraded
from .._streams.prior import Prior
from .._streams.sample import Sample
from .._streams.state import State, model_of
from .._streams.textbook import textbook_step
from .base import check_numeric_columns, family_of
from .single import SingleFit

KEY = "stream_state_"
# The parameters that may change within a stream, since its state does not depend on them.
_FREE = SOLVER_PARAMETERS | {"alpha", "C", "l1_ratio", "group_ratio", "feature_groups"}
_FREE |= {"penalty_weights", "positive", "monotonic_cst", "standardize", "weight_type"}
_FREE |= {"class_weight"}


class Streaming(SingleFit):
    """An estimator that can also learn chunk by chunk."""

    def partial_fit(
        self, X: Any, y: Any, sample_weight: Any = None, *, offset: Any = None, decay: float = 1.0
    ) -> Self:
        """Learn from one more chunk of rows; see :doc:`/streams`.

        Parameters
        ----------
        X : array-like or sparse matrix of shape (n_samples, n_features)
            The chunk, of any size.
        y : array-like of shape (n_samples,)
            Its targets.
        sample_weight : array-like of shape (n_samples,), default=None
            Non-negative weights, in the same unit in all chunks.
        offset : array-like of shape (n_samples,), default=None
            A known part of the linear predictor, in all chunks or in none.
        decay : float, default=1.0
            The factor, above 0 and at most 1, on the weight of all earlier rows.

        Returns
        -------
        self
            The estimator. If this raises, the stream stays as it was.
        """
        return self._partial_fit(Table(X, y, sample_weight, offset), {}, decay)

    def _partial_fit(self, table: Table, shared: Attributes, decay: Any) -> Self:
        self._check_parameters()
        if not (isinstance(decay, Real) and 0 < float(decay) <= 1):
            raise ValueError(f"decay must be a number in (0, 1]; got {decay!r}.")
        if self.stopping == "optimum":
            raise ValueError(
                "partial_fit cannot have stopping='optimum': a stream has none to find."
            )
        if is_dask(*table):
            raise TypeError("partial_fit takes a chunk in memory. Pass Dask collections to fit.")
        with self._all_or_nothing(), np.errstate(all="ignore"):
            self._take(table, shared, float(decay))
        return self

    def _take(self, table: Table, shared: Attributes, decay: float) -> None:
        clock, stored = Clock(self.max_time), vars(self).get(KEY)
        if stored is None and hasattr(self, "status_"):
            raise ValueError(
                "partial_fit cannot go on from this fit, which an earlier release stored or which "
                "gave a class no weight. Fit it again, or stream into a clone."
            )
        table.check_labels()
        X, y, weights, offset = table.checked(numeric=not self._kind.has_classes)
        check_numeric_columns(
            self, table.X if hasattr(table.X, "shape") else X, reset=stored is None
        )
        family = self._family(self._so_far() | shared)
        params, is_textbook = family.params, not isinstance(self.step_size, str)
        # A change of the strength does not undo what a default came to in this stream.
        before = stored["fixed"] if stored else {}
        params |= {k: v for k, v in before.items() if vars(self).get(k, 0) is None}
        fixed = _fixed(params, Features.of(params, X.shape[1], family.names), offset is not None)
        _check_unchanged(before, fixed)
        if stored and stored["is_textbook"] not in (None, is_textbook):
            raise ValueError("step_size cannot change to or from 'auto' within a stream.")
        check_offset_columns(offset, family.n_outputs)
        family, chunk = family.for_stream(
            Table(X, y, np.ones(len(y)) if weights is None else weights, offset)
        )
        state = self._state_so_far(family, X.shape[1], is_textbook)
        decay, state.owed_decay = decay * state.owed_decay, 1.0
        if stored and not chunk.weights.any():
            self.__dict__[KEY] = stored | {"state": vars(replace(state, owed_decay=decay))}
            return
        step = textbook_step if is_textbook else automatic_step
        state, fitted = step(family, state, _checked_rows(chunk, family.names), decay, clock)
        state.n_steps += 1
        if fitted:
            dtype = vars(self)["coef_"].dtype if stored else X.dtype
            self._keep(fitted | shared | _in_form(family, fitted, dtype))
            state.support, state.coef = model_of(self.__dict__)
        counts = {"n_iter_": 0 * vars(self)["n_iter_"] + state.n_steps, "batch_size_": len(y)}
        stream = {"fixed": fixed, "is_textbook": is_textbook, "state": vars(state)}
        is_weighted = weights is not None or bool(stored and vars(self).get("_is_weighted"))
        self._keep(counts | {KEY: stream, CHECKPOINT: None, "_is_weighted": is_weighted or None})
        if self.verbose:
            alpha = vars(self)["alpha_"]
            print(f"step {state.n_steps}  alpha {alpha:9.3e}  features {len(state.support)}")

    def _so_far(self) -> Attributes:
        """Return the attributes that a step goes on from."""
        names = {"intercept_", "alpha_", *self._kind.parameter_names} & vars(self).keys()
        coef = {"coef_": as_dense(self.coef_)} if hasattr(self, "coef_") else {}
        return {name: vars(self)[name] for name in names} | coef

    def _state_so_far(self, family: Family, n_columns: int, is_textbook: bool) -> State:
        """Return a copy of the state, with any coefficients that were set by hand."""
        state = State(indices(0), np.zeros((1, family.n_outputs)))
        state = State(**stored["state"]) if (stored := vars(self).get(KEY)) else state
        if "coef_" not in family.fitted:
            return state
        coef, intercept = starting_values(family.fitted, family.n_outputs, n_columns)
        model = model_of({"coef_": coef, "intercept_": intercept})
        if not (is_textbook or all(map(np.array_equal, model, (state.support, state.coef)))):
            raise ValueError(
                "coef_ or intercept_ was set by hand, but with step_size='auto' the model follows "
                "from the rows alone. Give a step_size, whose steps start from those attributes."
            )
        return replace(state, support=model[0], coef=model[1])

    def _state(self, training: Training, result: Result) -> Attributes:
        family, stream = training.family, None
        if result.point.coef.shape[1] == family.n_outputs:
            prior = Prior.of(training, result.point)
            state = State(*prior[:3], training.fitter.solver.n_steps, prior=tuple(prior))
            fixed = _fixed(family.params, training.features, family.fitted["has_offset_"])
            stream = {"fixed": fixed, "is_textbook": None, "state": vars(state)}
        return super()._state(training, result) | {KEY: stream}

    def _migrate(self) -> None:
        super()._migrate()
        if hasattr(self, "status_") and (stored := self.__dict__.setdefault(KEY, None)):
            state = upgraded(stored["state"], family_of(self), stored["is_textbook"])
            self.__dict__[KEY] = stored | {"state": vars(state)}


def _checked_rows(chunk: Table, names: Any) -> Sample:
    """Return a copy of the rows that have weight, once it is sure that a fit can take them."""
    X = view_of(chunk.X)
    if not np.abs(X.values).max(initial=0) <= np.float64(LARGEST):
        refuse_non_finite(X, names)
        raise too_large(int(as_dense(abs(X.array).max(axis=0)).argmax()))
    checked_total(float(chunk.weights.sum()))
    rows = Sample(X.for_picking_rows().array, *chunk[1:], chunk.weights)
    return rows.take(np.flatnonzero(chunk.weights))


def _in_form(family: Family, fitted: Attributes, dtype: Any) -> Attributes:
    """Return a stream's own values for some of a fit's attributes."""
    model = {"coef_": np.ascontiguousarray(fitted["coef_"], dtype)}
    if family.has_classes:
        intercept = fitted["intercept_"]
        model["intercept_"] = (intercept - intercept.mean() * (len(intercept) > 1)).astype(dtype)
    return (model | deepcopy(family.unknown_in_streams)) | {
        "objective_": np.nan,
        "optimality_": np.nan,
        "status_": "streaming",
        "standardize_": bool(family.params["standardize"]),
        "history_": {name: np.zeros(0) for name in Record._fields},
    }


def _fixed(params: Mapping[str, Any], given: Features, has_offset: bool) -> dict[str, Any]:
    """Return what must stay the same in a stream, by the words for it."""
    fixed = {name: value for name, value in params.items() if name not in _FREE}
    excluded = [] if given.weights is None else np.flatnonzero(np.isinf(given.weights)).tolist()
    return fixed | {"The infinite penalty_weights": excluded, "Having an offset": has_offset}


def _check_unchanged(before: Mapping[str, Any], now: Mapping[str, Any]) -> None:
    for name, value in before.items():
        if now[name] != value:
            raise ValueError(
                f"{name} cannot change within a stream, but was {value!r} and is now "
                f"{now[name]!r}. To start afresh, use a clone."
            )
