"""A stream's first rows, which it holds so that it can fit them again.

An expansion about a poor model would mislead all later steps. So a young stream fits all its rows
so far, until they are ample. Between two such fits, small chunks step against a provisional ledger.
"""

from dataclasses import replace

from .._engine.kernels.clock import Clock
from .._engine.matrices import view_of
from .._fit.family import Family
from .._inputs.features import Features
from .._inputs.loading import memory_budget
from .ledger import Ledger
from .state import Held, Outcome, State
from .step import Model
from .stream import LEAST_ROWS, Stream
from .tally import Tally

# The growth of the rows between two fits. With rare features, 20% can cost 1% of the objective.
_GROWTH = 1.05
# No more rows and entries are held than these, since each step copies them.
_MOST_ROWS, _MOST_ENTRIES = 20_000, 2**22


def automatic_step(
    family: Family, given: Features, state: State, rows: Held, decay: float, clock: Clock
) -> Outcome:
    """Take the step on a chunk, and hold its rows if the stream is young."""
    if state.ledger and not state.held:
        return Stream(family, given, state, rows, decay, clock).take()
    earlier = Held.of(state.held, decay) if state.held else None
    # The caller may fill the same arrays with the next chunk.
    held = earlier.plus(rows) if earlier else rows.copy()
    before = Tally(*(state.held["before"] if state.held else state.tally)).decayed(decay)
    n_rows, n_fitted = len(held.targets.y), state.held["n_fitted"] if state.held else 0
    is_full = _is_full(held)

    def holding(outcome: Outcome, n_fitted: int) -> Outcome:
        kept = held.plain() | {"before": tuple(before), "n_fitted": n_fitted}
        return outcome._replace(state=replace(outcome.state, held=kept))

    if state.ledger and n_rows < _GROWTH * n_fitted and not is_full:
        return holding(Stream(family, given, state, rows, decay, clock).take(), n_fitted)

    is_cold = not (state.seed or (earlier and _can_be_expanded(family, earlier)))
    is_sound, start = _can_be_expanded(family, held), _without_ledger(state, before)
    refit = Stream(
        family, given, start, held, 1, clock, is_cold=is_cold, may_end=is_full or is_sound
    )
    result = refit.land()
    if is_full or (is_sound and refit.is_ample(result)):
        outcome = refit.absorb(result)
        return outcome._replace(state=replace(outcome.state, held=None, seed=None))
    # A provisional ledger is of use only if another such chunk would not bring on a refit.
    if is_sound and n_rows + len(rows.targets.y) < _GROWTH * n_rows:
        return holding(refit.absorb(result), n_rows)
    return holding(refit.report(result), n_rows)


def _is_full(held: Held) -> bool:
    X = view_of(held.X)
    return X.shape[0] >= _MOST_ROWS or X.n_stored >= _MOST_ENTRIES or X.nbytes > memory_budget() / 2


def _can_be_expanded(family: Family, held: Held) -> bool:
    return len(held.targets.y) >= LEAST_ROWS and family.varies(held.targets)


def _without_ledger(state: State, before: Tally) -> State:
    """Return the state from before the held rows, but with today's model to start from."""
    model = Model(state.support, state.coef)
    coef = model.about(Ledger.stored(state.ledger), -1).coef if state.ledger else model.coef
    return replace(state, coef=coef, ledger=None, tally=tuple(before), sketch=None)
