"""The columns and rows that an iteration works on, and the accuracy that they justify.

A Hessian of k coefficients from b rows errs by about sqrt(k / b), which is then the factor by which
a step lowers the error (Roosta-Khorasani and Mahoney, 2019). So b is a multiple of k, and a
subproblem is solved no further than that factor. A violation is the size of the shortest
subgradient in standardised columns, which is zero at an optimum.
"""

import math
from dataclasses import dataclass

from ..kernels import costs
from ..kernels.numbers import Array, indices
from ..matrices.dataset import LocalDataset
from ..newton import Accuracy
from ..problem import Point
from ..routing import ROUTING
from ..working_set import BATCH_ROWS_PER_COEF, Ranking

# A row counts as at least this many entries, whose reading takes as long as its loss.
_ROW_OVERHEAD = costs.LOSS / costs.DENSE_ENTRY
# A pass by rows jumps about in vectors with an entry per column. Beyond this many columns per row,
# they must fit the cache, and cost less than the pass; else a copy of the columns in use is better.
# A column takes about 64 bytes in those vectors.
_IN_PLACE_WIDTH, _CACHED_COLUMNS = 2, costs.CACHE_BYTES / 64


@dataclass(frozen=True)
class Plan:
    """An iteration's working set, the worst violation outside it, and the rows to spend.

    `row_entries` counts the entries of a row in the working set. `is_in_place` says that the batch
    is X itself, with all rows and columns. `room` counts the zeros that may enter at first.
    """

    features: Array
    left_out: float
    is_settled: bool
    n_rows: int
    row_entries: float
    is_in_place: bool = False
    room: int = 0

    # A batch with this share of the entries of X is cheap beside the rest of a step.
    _cheap_share = 1 / 32
    # No more features than this join a working set just because they are cheap.
    _most_newcomers = 2000
    # A working set may hold this many newcomers per feature of the support, so it grows
    # geometrically.
    _newcomers_per_support = 2
    # Beyond this many rows per coefficient, the batch's Hessian is no longer what limits a step.
    _most_rows_per_coef = 200
    # The support is settled once no more than this share of its size asks to join.
    _settled_share = 1 / 20
    # In place, a product costs the same however many coefficients are free. So the first Newton
    # iteration may free the expected number over this, where a copy would start from a few.
    _first_entrants = 4
    # A batch's gradient after a step errs by about this times sqrt(coefficients / rows) of its
    # change.
    _sampling_error, _least_coefs = 0.4, 10
    # Shares of the violation that a step on all rows leaves: from zero, while features enter, at
    # last.
    _first_goal, _interim_goal, _final_goal = 0.01, 0.03, 1e-5
    # Every step lowers the violation at least this far.
    _loosest_goal = 0.1
    # A step aims this far below what the tolerance, or the features left out, allow.
    _safety = 0.3
    # A pass over X is the main cost once it takes this many times a product with the batch.
    _costly_pass = 10
    # Newton iterations on a sample end when one adds less than this share to the decrease.
    _least_gain = 0.1
    # The same for all rows, while features still enter: adding those gains more than going on.
    _interim_gain = 0.02
    # A batch tells apart a coefficient per this many rows; the support may grow by half in any
    # case.
    _least_rows_per_coef, _support_growth = 10, 1.5

    @classmethod
    def at(cls, point: Point, kept: Array | None, row_factor: float, is_free: bool) -> "Plan":
        """Plan from the point; `kept` lists the features of a copy that could serve again.

        `is_free` says that the user leaves the batch size open.
        """
        data, ranking, n_support = point.problem.data, Ranking(point), len(point.support)
        # A ridge leaves no zeros, so a working set would only grow to all features, step by step.
        is_dense = not point.problem.penalty.threshold.any()
        room = data.n_columns if is_dense else ranking.room
        expected = 1 + n_support + min(ranking.n_violators, room)
        if data.is_sparse:
            # Rare columns overlap little, and a support of thousands need not grow step by step.
            expected = max(expected, 1 + n_support + ranking.n_entering(point))
        n_rows = min(BATCH_ROWS_PER_COEF * expected, data.n_rows)

        # Cheap entries go to more columns first, since a missing one costs a whole iteration.
        cheap = max(cls._cheap_share * data.n_stored, ROUTING.cheap_entries)
        affordable = min(cheap / max(data.density * n_rows, 1), cls._most_newcomers)
        n_newcomers = max(cls._newcomers_per_support * n_support, room, affordable)
        features, left_out = ranking.working_set(int(n_newcomers), kept)

        row_entries = max(data.row_entries(len(features) + 1), _ROW_OVERHEAD)
        cheap_rows = min(cheap / row_entries, cls._most_rows_per_coef * expected)
        n_rows = math.ceil(row_factor * max(n_rows, cheap_rows))
        is_settled = ranking.n_violators <= cls._settled_share * n_support
        is_many = is_free and n_rows > ROUTING.in_place_whole_share * data.n_rows
        if is_many and _pays_in_place(point, ranking, expected):
            features, room = indices(data.n_columns), expected // cls._first_entrants
            return cls(features, 0, is_settled, data.n_rows, row_entries, True, room)
        if (
            n_rows
            > (ROUTING.sparse_whole_share if data.is_sparse else ROUTING.whole_share) * data.n_rows
        ):
            n_rows = data.n_rows
        return cls(features, left_out, is_settled, n_rows, row_entries)

    def accuracy(
        self, point: Point, whole: float | None, violation: float, reduction: float, tol: float
    ) -> Accuracy:
        """Solve no further than the tolerance needs, or than batch and working set are right.

        `whole` is the time of a product with a batch that has all rows.
        """
        data, least_gain = point.problem.data, 0.0
        is_final = self.is_settled or len(self.features) == data.n_columns
        if whole is None:
            useful = self._sampling_error * math.sqrt(
                (point.n_nonzero + self._least_coefs) / self.n_rows
            )
        elif point.n_nonzero == 0 and len(self.features) < data.n_columns:
            useful = self._first_goal
        elif is_final or data.read_cost > self._costly_pass * whole:
            useful = self._final_goal
        else:
            # While features still enter, it pays to look again soon, since looking is cheap.
            useful, least_gain = self._interim_goal, self._interim_gain
        share = min(max(useful, self._safety * reduction), self._loosest_goal)
        goal = max(share * violation, self._safety * self.left_out)
        if whole is not None:
            return Accuracy(goal, least_gain, gap=self._safety * tol * point.problem.has_gap)
        resolved = point.coef.shape[1] * self.n_rows / self._least_rows_per_coef
        return Accuracy(
            goal, self._least_gain, max(self._support_growth * point.n_nonzero, resolved)
        )


def _pays_in_place(point: Point, ranking: Ranking, n_expected: int) -> bool:
    data = point.problem.data
    affordable = min(_CACHED_COLUMNS, data.read_cost / costs.COEFFICIENT)
    return (
        isinstance(data, LocalDataset)
        and data.is_sparse
        and point.coef.shape[1] == 1
        and data.n_columns <= max(_IN_PLACE_WIDTH * data.n_rows, affordable)
        and data.partition.share_in_place(ranking.working_set(n_expected)[0])
        > ROUTING.in_place_share
    )
