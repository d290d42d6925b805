"""What a search warns of, beside the warnings of its fits."""

from collections.abc import Sequence

from .._engine.problem import Point, Problem
from .._estimators.family import Family, fit_scope
from .._estimators.readings import doubt_of_weights
from .._estimators.reporting import Verdict, column_name
from .folds import Fold
from .row_order import unlike_in
from .search import Search

_GRID_TOO_SHORT = (
    "scored best at the weakest penalty of its grid, alpha={alpha:.3g}, and the score was still "
    "rising. Extend the grid, or leave alphas, Cs and eps at their defaults."
)
_BLIND_SCORER = (
    "got the same score at every strength, so the held-out likelihood chose one. Use larger folds, "
    "or a scoring that judges each row alone, such as {instead}."
)
_SORTED_ROWS = (
    "found its folds far more unlike in {name} than random ones would be: the rows are sorted, "
    "which can mislead the search. Pass cv={splitter}(shuffle=True), or cv=TimeSeriesSplit() if "
    "you will predict later rows from earlier ones."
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
        return Verdict(_BLIND_SCORER.format(instead=search.folds[0].scoring.row_wise))
    scores = search.deciding_scores()
    choice = search.choice(scores)
    if not search.is_open_ended and choice.still_rises(scores, search.alphas):
        return Verdict(_GRID_TOO_SHORT.format(alpha=search.alphas[choice.ratio, choice.best]))
    return None


def doubt_of_whole_rows(family: Family, point: Point, alpha: float) -> Verdict | None:
    """Warn if integer weights, read as frequencies, would call for a far weaker penalty."""
    return doubt_of_weights(family, point, alpha / family.ratio_of_readings, _WHOLE_ROWS)


def doubt_of_order(family: Family, folds: Sequence[Fold], is_stratified: bool) -> Verdict | None:
    """Warn if unshuffled folds were cut from sorted rows."""
    with fit_scope():
        column = unlike_in(Problem.of(family.statement), [fold.test for fold in folds])
    if column is None:
        return None
    name = "y" if column < 0 else column_name(column, family.feature_names)
    splitter = "StratifiedKFold" if is_stratified else "KFold"
    return Verdict(_SORTED_ROWS.format(name=name, splitter=splitter))
