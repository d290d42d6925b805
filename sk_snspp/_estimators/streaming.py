"""The estimators' `partial_fit`."""

from collections.abc import Mapping
from dataclasses import replace
from numbers import Real
from typing import Any, Self

import numpy as np
from scipy import sparse

from .._engine.driver import Record, Result
from .._engine.kernels.clock import Clock
from .._engine.kernels.numbers import Array, indices
from .._engine.objective.targets import Targets
from .._fit.checkpoints import CHECKPOINT
from .._fit.family import Attributes, Family
from .._fit.training import Training, fit_scope
from .._inputs.features import Features
from .._inputs.loading import is_dask
from .._inputs.parameters import SOLVER_PARAMETERS, settings
from .._inputs.table import Table
from .._inputs.weights import checked_total
from .._streams.seed import PriorFit
from .._streams.state import Held, Outcome, State
from .._streams.textbook import textbook_step
from .._streams.youth import automatic_step
from .base import check_columns, column_names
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
        """Learn from one more chunk of rows, by one implicit step; see :doc:`/streams`.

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
        family = self._family(shared)
        family.check_stream()
        params = family.params
        if stored := vars(self).get(KEY):
            # A change of the strength does not undo what a default came to in this stream.
            params |= {k: v for k, v in stored["fixed"].items() if vars(self).get(k, 0) is None}
        with self._all_or_nothing(), fit_scope():
            self._take(table, family, float(decay))
        return self

    def _take(self, table: Table, family: Family, decay: float) -> None:
        clock, params, stored = Clock(self.max_time), family.params, vars(self).get(KEY)
        if stored is None and hasattr(self, "status_"):
            raise ValueError(
                "partial_fit cannot go on from this fit, which an earlier release stored or which "
                "gave a class no weight. Fit it again, or stream into a clone."
            )
        table.check_labels()
        X, y, weights, offset = table.checked(numeric=not family.has_classes)
        check_columns(self, table.X if hasattr(table.X, "shape") else X, reset=stored is None)
        given = Features.of(params, X.shape[1], column_names(self))
        size = settings(params, len(y)).step_size
        fixed = _fixed(params, given, offset is not None)
        if stored:
            _check_unchanged(stored["fixed"], fixed)
            state = State.of(stored["state"])
            if stored["is_textbook"] not in (None, size is not None):
                raise ValueError("step_size cannot change to or from 'auto' within a stream.")
        else:
            state = State(indices(0), np.zeros((1, family.n_outputs)))

        targets = family.encode_chunk(
            Targets(y, np.ones(len(y)) if weights is None else weights, offset)
        )
        decay, state.owed_decay = decay * state.owed_decay, 1.0
        if stored and not targets.weights.any():
            self.__dict__[KEY] = stored | {"state": vars(replace(state, owed_decay=decay))}
            return
        checked_total(float(targets.weights.sum()))
        rows = Held(X.tocsr() if sparse.issparse(X) else X, targets).weighted()
        if size is None:
            outcome = automatic_step(family, given, state, rows, decay, clock)
        else:
            size = size(state.n_steps) if callable(size) else size
            outcome = textbook_step(family, given, state, rows, decay, clock, size)

        dtype = vars(self)["coef_"].dtype if stored else X.dtype
        self._keep(_attributes(family, outcome, X.shape[1], dtype))
        state = outcome.state
        self.__dict__.update(step_size_=size or np.nan, batch_size_=len(y))
        self.__dict__.update(
            has_offset_=offset is not None, standardize_=bool(params["standardize"])
        )
        self.__dict__[KEY] = {"fixed": fixed, "is_textbook": size is not None, "state": vars(state)}
        is_weighted = weights is not None or bool(stored and vars(self).get("_is_weighted"))
        self._keep({CHECKPOINT: None, "_is_weighted": is_weighted or None})
        if self.verbose:
            n_used = state.coef[:-1].any(axis=1).sum()
            print(f"step {state.n_steps}  alpha {outcome.alpha:9.3e}  features {n_used}")

    def _state(self, training: Training, result: Result) -> Attributes:
        family, stream = training.family, None
        coef, intercept = np.atleast_2d(family.fitted["coef_"]), family.fitted["intercept_"]
        if len(coef) == result.point.coef.shape[1]:
            state = PriorFit.state_after(training, result.point, coef, intercept)
            fixed = _fixed(family.params, training.features, family.fitted["has_offset_"])
            stream = {"fixed": fixed, "is_textbook": None, "state": vars(state)}
        return super()._state(training, result) | {KEY: stream}

    def _migrate(self) -> None:
        super()._migrate()
        if hasattr(self, "status_"):
            self.__dict__.setdefault(KEY, None)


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


def _attributes(family: Family, outcome: Outcome, n_columns: int, dtype: Any) -> Attributes:
    state, (support, values), loss, alpha = outcome
    if len(support) == n_columns:
        coef: Array = values[:-1].T.astype(dtype, order="C")
    else:
        # Pages of zeros take no time until they are written.
        coef = np.zeros((family.n_outputs, n_columns), dtype)
        coef[:, support] = values[:-1].T
    unknown = {"objective_": np.nan, "optimality_": np.nan, "status_": "streaming"}
    history = {"alpha_": alpha, "history_": {name: np.zeros(0) for name in Record._fields}}
    return (
        family.stream_attributes(coef, values[-1], loss, state.n_steps)
        | family.fitted
        | unknown
        | history
    )
