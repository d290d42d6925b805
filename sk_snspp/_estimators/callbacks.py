"""The one place that knows scikit-learn's newest APIs, callbacks above all, which still move."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

from sklearn import get_config
from sklearn.utils import metadata_routing
from sklearn.utils.metadata_routing import process_routing

from .._fit.family import Attributes
from .._inputs.table import Table

try:
    from sklearn import callback as _api
except ImportError:
    _api = None

if TYPE_CHECKING or _api is None:

    class CallbackSupport:
        """Stands in for the mixin where scikit-learn has none."""

else:
    CallbackSupport = _api.CallbackSupportMixin

if TYPE_CHECKING or not hasattr(metadata_routing, "AutoRequestMixin"):

    class RequestsWeights:
        """Stands in for the mixin by which, from 1.10 on, `sample_weight` needs no request."""

else:
    RequestsWeights = metadata_routing.AutoRequestMixin


# From 1.10 on, metadata is routed to callbacks, and the mixin makes an estimator a router.
ROUTES_TO_CALLBACKS = hasattr(CallbackSupport, "get_metadata_routing")


def with_callbacks(fit: Callable[..., Any]) -> Any:
    """Tear the callbacks down when `fit` ends."""
    return fit if _api is None else _api.with_callbacks(fit)


def _has_monitor(estimator: Any) -> bool:
    held = (item for value in vars(estimator).values() if type(value) is list for item in value)
    return _api is not None and any(isinstance(item, _api.ScoringMonitor) for item in held)


class Callbacks:
    """Reports a fit and its subtasks to an estimator's callbacks, if it can have any."""

    def __init__(
        self, estimator: Any, max_subtasks: int | None, table: Table, metadata: dict[str, Any]
    ) -> None:
        X, y, weights, offset = table
        metadata = metadata | {"sample_weight": weights, "offset": offset}
        given = {name: value for name, value in metadata.items() if value is not None}
        if "offset" in given and not ROUTES_TO_CALLBACKS and _has_monitor(estimator):
            # Without routing it would hand this to its metrics. Predictions are lent the offset.
            del given["offset"]
        to_begin = to_end = given or None
        if given and ROUTES_TO_CALLBACKS and get_config()["enable_metadata_routing"]:
            routed = process_routing(estimator, "fit", **given)["callback"]
            to_begin, to_end = routed["on_fit_task_begin"], routed["on_fit_task_end"]
        self._at_begin = {"estimator": estimator, "X": X, "y": y, "metadata": to_begin}
        self._at_end = self._at_begin | {"metadata": to_end}
        self._root = self._current = None
        self.has_stopped = False
        if _api is not None:
            self._root = estimator._init_callback_context(max_subtasks=max_subtasks)

    @contextmanager
    def fitting(self) -> Iterator[None]:
        """Enclose the fit; the estimator holds its fitted attributes by the end."""
        if self._root is not None:
            self._root.call_on_fit_task_begin(**self._at_begin)
        yield
        if self._root is not None:
            self._root.call_on_fit_task_end(**self._at_end, reconstruction_attributes={})

    def begin(self, name: str) -> None:
        if self._root is not None:
            self._current = self._root.subcontext(task_name=name)
            self._current.call_on_fit_task_begin(**self._at_begin)

    def end(self, attributes: Callable[[], Attributes] | None) -> bool:
        """End the subtask that was begun, if any, and return whether a callback asks to stop."""
        current, self._current = self._current, None
        self.has_stopped = current is not None and bool(
            current.call_on_fit_task_end(**self._at_end, reconstruction_attributes=attributes)
        )
        return self.has_stopped


def refuse_unrouted(params: dict[str, Any]) -> None:
    """Raise if `fit` was given metadata that cannot reach a callback."""
    if params and not (ROUTES_TO_CALLBACKS and get_config()["enable_metadata_routing"]):
        raise TypeError(
            f"fit got the unexpected arguments {sorted(params)}. Metadata for callbacks needs "
            "scikit-learn 1.10 and sklearn.set_config(enable_metadata_routing=True)."
        )
