from ..kernels.numbers import Array
from ..objective.loss import Slopes

def sweep(M: Array, start: int, v: Array, slopes: Slopes, products: Array, out: Array) -> None: ...
def multiply(M: Array, lines: Array, by_line: Array, along: Array, sums_lines: bool) -> None: ...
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
