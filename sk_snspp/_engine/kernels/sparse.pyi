from collections.abc import Callable

from ..common import Array

# Each takes data, indices, indptr and lines first, and out last.
dots: Callable[[Array, Array, Array, Array, Array, Array], None]
combine: Callable[[Array, Array, Array, Array, Array, Array], None]
moments_along: Callable[[Array, Array, Array, Array, Array | None, bool, Array, Array], None]
moments_across: Callable[[Array, Array, Array, Array, Array | None, bool, Array, Array], None]
scatter: Callable[[Array, Array, Array, Array, int, Array], None]

def locate(
    indices: Array, indptr: Array, lines: Array, wanted: Array, positions: Array, counts: Array
) -> int: ...
def inspect(indices: Array, indptr: Array, length: int) -> tuple[bool, bool]: ...
def has_duplicates(indices: Array, indptr: Array, seen: Array) -> bool: ...
