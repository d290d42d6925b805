from .numbers import Array

def renumber(indices: Array, length: int) -> tuple[Array, Array]: ...
def bitmap(members: Array, length: int) -> Array: ...
def draw(
    curvature: Array,
    weights: Array,
    norms: Array | None,
    floor: float,
    uniforms: Array,
    rows: Array,
    multiplicity: Array,
) -> int: ...

class Lottery:
    def __init__(self, chances: Array) -> None: ...
    def rows(self, uniforms: Array) -> Array: ...
