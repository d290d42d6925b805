"""Offsets for callers that cannot pass any: scikit-learn's scorers, in a search or a callback."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

ANY_ROWS = object()
_lent = ContextVar[tuple[tuple[Any, Any], ...]]("offsets", default=())


@contextmanager
def lending(*pairs: tuple[Any, Any]) -> Iterator[None]:
    """Give predictions of each pair's X, the very object, its offset; `ANY_ROWS` stands for all."""
    token = _lent.set(pairs)
    try:
        yield
    finally:
        _lent.reset(token)


def lent_offset(X: Any) -> Any:
    """Return the offset that is lent for these rows, or None."""
    return next((offset for rows, offset in _lent.get() if rows is X or rows is ANY_ROWS), None)
