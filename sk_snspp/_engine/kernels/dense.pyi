from ..common import Array

def dots(M: Array, lines: Array, v: Array, out: Array) -> None: ...
def sparse_dots(M: Array, lines: Array, places: Array, v: Array, out: Array) -> None: ...
def combine(M: Array, lines: Array, v: Array, out: Array) -> None: ...
def moments_along(
    M: Array, lines: Array, center: Array, by_rows: bool, v: Array, out: Array
) -> None: ...
def moments_across(
    M: Array, lines: Array, center: Array, by_rows: bool, v: Array, out: Array
) -> None: ...
def gather(
    M: Array,
    by_rows: bool,
    rows: Array,
    columns: Array,
    center: Array,
    factor: Array,
    out: Array,
    offset: int,
) -> None: ...
