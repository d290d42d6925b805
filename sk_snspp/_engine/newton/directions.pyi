from ..penalties.base import Penalty
from .linear.solver import Experience

def goes_by_rows(
    shape: tuple[int, int], n_outputs: int, penalty: Penalty, experience: Experience
) -> bool: ...
