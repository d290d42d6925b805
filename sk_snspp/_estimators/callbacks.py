"""The one place that knows scikit-learn's callback API, which arrived in 1.9 and still moves."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

try:
    from sklearn import callback as _api
except ImportError:
    _api = None

if TYPE_CHECKING or _api is None:

    class CallbackSupport:
        """Stands in for the mixin where scikit-learn has none."""

else:
    CallbackSupport = _api.CallbackSupportMixin

Attributes = Callable[[], dict[str, Any]]


def with_callbacks(fit: Callable[..., Any]) -> Any:
    """Tear the callbacks down when `fit` ends."""
    return fit if _api is None else _api.with_callbacks(fit)


class Callbacks:
    """Reports a fit and its subtasks to an estimator's callbacks, if it can have any."""

    def __init__(
        self, estimator: Any, max_subtasks: int | None, X: Any, y: Any, weights: Any
    ) -> None:
        metadata = None if weights is None else {"sample_weight": weights}
        self._arguments = {"estimator": estimator, "X": X, "y": y, "metadata": metadata}
        self._root = self._current = None
        if _api is not None:
            self._root = estimator._init_callback_context(max_subtasks=max_subtasks)

    @contextmanager
    def fitting(self) -> Iterator[None]:
        """Enclose the fit; the estimator holds its fitted attributes by the end."""
        if self._root is not None:
            self._root.call_on_fit_task_begin(**self._arguments)
        yield
        if self._root is not None:
            self._root.call_on_fit_task_end(**self._arguments, reconstruction_attributes={})

    def begin(self, name: str) -> None:
        if self._root is not None:
            self._current = self._root.subcontext(task_name=name)
            self._current.call_on_fit_task_begin(**self._arguments)

    def end(self, attributes: Attributes | None) -> bool:
        """End the subtask that was begun, if any, and return whether a callback asks to stop."""
        current, self._current = self._current, None
        return current is not None and bool(
            current.call_on_fit_task_end(**self._arguments, reconstruction_attributes=attributes)
        )
