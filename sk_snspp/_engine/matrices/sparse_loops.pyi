from collections.abc import Callable

from ..kernels.numbers import Array

multiply: Callable[[Array, Array, Array, Array, Array, Array, bool], None]
moments_along: Callable[[Array, Array, Array, Array, Array | None, bool, Array, Array], None]
moments_across: Callable[[Array, Array, Array, Array, Array | None, bool, Array, Array], None]
scatter: Callable[[Array, Array, Array, Array, int, Array], None]
count: Callable[[Array, Array, Array, Array | None, Array | None, bool, int, Array], None]
copy: Callable[..., None]

def inspect(indices: Array, indptr: Array, length: int) -> tuple[bool, bool]: ...
def has_duplicates(indices: Array, indptr: Array, seen: Array) -> bool: ...
