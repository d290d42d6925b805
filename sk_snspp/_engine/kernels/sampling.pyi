from ..runtime.numbers import Array

def draw(
    curvature: Array,
    weights: Array,
    norms: Array,
    floor: float,
    uniforms: Array,
    rows: Array,
    multiplicity: Array,
) -> int: ...
