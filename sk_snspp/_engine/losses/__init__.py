"""What the engine asks of a loss, which is pointwise in the predictions and unaware of X."""

from .base import Loss, Response, Sums
from .nuisance import Nuisance
from .stacked import Stacked
from .targets import Targets

__all__ = ["Loss", "Nuisance", "Response", "Stacked", "Sums", "Targets"]
