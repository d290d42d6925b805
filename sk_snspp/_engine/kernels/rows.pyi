from ..runtime.numbers import Array

def survey(
    data: Array, indices: Array, indptr: Array, n_columns: int
) -> tuple[Array, Array, bool, bool]: ...
