"""What a search warns of, beside the warnings of its fits."""

from .._engine.problem import Point
from .._estimators.family import Family
from .._estimators.readings import doubt_of_weights
from .._estimators.reporting import Verdict
from .search import Search

_GRID_TOO_SHORT = (
    "scored best at the weakest penalty of its grid, alpha={alpha:.3g}, and the score was still "
    "rising. Extend the grid, or leave alphas, Cs and eps at their defaults."
)
_BLIND_SCORER = (
    "got the same score at every strength, so the held-out likelihood chose one. Use larger folds, "
    "or a scoring that judges each row alone, such as the default."
)
_WHOLE_ROWS = (
    "held out whole rows, as suits exposure or sampling weights. If sample_weight counts equal "
    "rows, they call for a far weaker penalty. Say which it is: weight_type='frequency' or "
    "weight_type='relative'."
)
NO_SECOND_STAGE = "had no time left for its second stage. Raise max_time."


def doubt_of_scores(search: Search) -> Verdict | None:
    """Warn if the scorer told nothing, or a given grid ended too soon."""
    if search.is_blind:
        return Verdict(_BLIND_SCORER)
    scores = search.deciding_scores()
    choice = search.choice(scores)
    if not search.is_open_ended and choice.still_rises(scores, search.alphas):
        return Verdict(_GRID_TOO_SHORT.format(alpha=search.alphas[choice.ratio, choice.best]))
    return None


def doubt_of_whole_rows(family: Family, point: Point, alpha: float) -> Verdict | None:
    """Warn if integer weights, read as frequencies, would call for a far weaker penalty."""
    return doubt_of_weights(family, point, alpha / family.ratio_of_readings, _WHOLE_ROWS)
