"""A search over folds, values of l1_ratio and strengths."""

import statistics
import time
from collections.abc import Generator, Sequence
from contextlib import closing
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import product
from typing import Any

import numpy as np
from joblib import effective_n_jobs
from sklearn.utils.parallel import Parallel, delayed

from .._engine.runtime.numbers import Array
from .._estimators.callbacks import Callbacks
from .._estimators.family import Attributes
from .._estimators.single import SingleFit
from .choice import Choice, are_tied
from .folds import Fold, PathScores
from .grid import DEFAULT_EPS
from .knots import Knots

# The folds that scout for the end of a grid; the median of three withstands one odd fold.
_N_SCOUTS = 3
# The share of any time limit that they may take, so that the search itself gets to run.
_SCOUT_SHARE = 1 / 3
# A grid whose score still rises at its end is stretched by a decade, a few times at most.
_STRETCH, _MAX_STRETCHES = 0.1, 3
# A grid is not stretched once the ratio of neighbouring strengths is below this: it is too coarse.
_COARSEST_RATIO = 0.4
# Models whose held-out likelihoods agree to this share differ by little more than their tolerance.
_ALIKE = 1e-3


@dataclass
class Search:
    """Scores a path per fold and estimator; the estimators differ in `l1_ratio`.

    Attributes
    ----------
    alphas
        The strengths, a row per estimator.
    is_open_ended
        Whether the search finds the ends of the grids.
    is_coarse
        Whether folds are fitted only at halvings of the strength, and interpolated between.
    knots
        The scout's fits in a coarse search, by estimator.
    scores, likelihoods
        By fold, estimator and strength. With `n_relaxed`, an estimator has a row for each of the
        fractions of its penalty, `SHARES`.
    n_relaxed
        How many of the strengths to relax, if any.
    """

    folds: Sequence[Fold]
    estimators: Sequence[SingleFit]
    alphas: Array
    is_open_ended: bool
    n_jobs: int | None
    verbose: int
    is_coarse: bool = False
    n_relaxed: int = 0
    knots: dict[int, Knots] = field(default_factory=dict)
    _scout: Fold | None = field(default=None, init=False)
    scores: Array = field(init=False)
    likelihoods: Array = field(init=False)
    warnings: list[str | None] = field(init=False)

    def run(self, callbacks: Callbacks | None) -> None:
        """Score the grids, after fitting their ends to the data if they are open."""
        if self.is_open_ended:
            self._find_ends()
        if self._score(callbacks) and self.is_open_ended:
            self._stretch()

    def _find_ends(self) -> None:
        """End each grid a little beyond where a few folds find their best log-likelihood."""
        usable = [fold for fold in self.folds if fold.is_usable]
        usable = [fold for fold in usable if fold.is_sound] or usable
        if self.is_coarse:
            # On so many rows one fold can be trusted, and its fits are not made again.
            scouts, self._scout = usable[:1], next(iter(usable), None)
        else:
            scouts = usable[::-1][:: max(len(usable) // _N_SCOUTS, 1)][:_N_SCOUTS]
            scouts = [fold.with_time(_SCOUT_SHARE) for fold in scouts]
        for at, (estimator, grid) in enumerate(zip(self.estimators, self.alphas, strict=True)):
            jobs = [partial(fold.scout, estimator, grid[0], self.is_coarse) for fold in scouts]
            found = list(self._run("scout", jobs)) or [(DEFAULT_EPS, Knots([], []))]
            end, self.knots[at] = statistics.median_low(end for end, _ in found), found[0][1]
            grid[:] = grid[0] * np.geomspace(1, end, len(grid))

    def _knots_of(self, fold: Fold, at: int) -> Knots | None:
        if not self.is_coarse:
            return None
        return self.knots[at] if fold is self._scout else Knots([], [])

    def start(self, ratio: int, alpha: float) -> Attributes | None:
        """Return the scout's model at a strength, as a stack of one, if it was kept."""
        knots = self.knots.get(ratio)
        return knots.at(np.array([alpha])) if knots and knots.alphas else None

    def _score(self, callbacks: Callbacks | None) -> bool:
        """Score the grids; return whether that ran to its end."""
        settings = list(enumerate(zip(self.estimators, self.alphas, strict=True)))
        jobs = [
            partial(fold.score, *setting, self.n_relaxed, self._knots_of(fold, at))
            for fold, (at, setting) in product(self.folds, settings)
        ]
        found: list[PathScores] = []
        with closing(self._run("path", jobs)) as results:
            for _ in jobs:
                if callbacks:
                    callbacks.begin("path")
                found.append(next(results))
                if callbacks and callbacks.end(None):
                    break
        table = np.full((2, len(jobs), *found[0].scores.shape), np.nan)
        table[:, : len(found)] = np.array([path[:2] for path in found]).swapaxes(0, 1)
        if time.time() >= self.folds[0].deadline:
            _keep_furthest(table.reshape(2, len(self.folds), -1))
        self.scores, self.likelihoods = table.reshape(2, len(self.folds), -1, self.alphas.shape[1])
        self.warnings = [warning for path in found for warning in path.warnings]
        return len(found) == len(jobs) and not any(self.warnings)

    def _stretch(self) -> None:
        """Score longer grids while the best strength is the weakest and the score still rises."""
        for _ in range(_MAX_STRETCHES):
            scores = self.deciding_scores()
            choice = self.choice(scores)
            grid = self.alphas[choice.ratio]
            if not choice.still_rises(scores, self.alphas) or grid[1] < _COARSEST_RATIO * grid[0]:
                return
            before = vars(self) | {"alphas": self.alphas.copy()}
            grid *= np.geomspace(1, _STRETCH, len(grid))
            if not self._score(None):
                self.__dict__.update(before)
                return

    def adapted_folds(self, choice: Choice) -> list[Fold]:
        """Return the folds, each with weights from its own fit at the best strength."""
        first = self.estimators[choice.ratio], self.alphas[choice.ratio, : choice.best + 1]
        found = self._run("first stage", [partial(fold.adapted, *first) for fold in self.folds])
        return [replace(f, penalty_weights=w) for f, w in zip(self.folds, found, strict=True)]

    def choice(self, scores: Array) -> Choice:
        return Choice.of(scores, np.array([fold.is_sound for fold in self.folds]))

    @property
    def is_blind(self) -> bool:
        """Whether the user's scorer ties at all strengths, though the models differ."""
        is_given = self.folds[0].scoring.scorer is not None
        return is_given and are_tied(self.scores) and not are_tied(self.likelihoods, _ALIKE)

    def deciding_scores(self) -> Array:
        """Return the scores, or the log-likelihoods if the scores all tie."""
        return self.likelihoods if self.is_blind else self.scores

    def _run(self, name: str, jobs: list[Any]) -> Generator[Any, None, None]:
        """Yield the jobs' results in order, showing progress."""
        began, results = time.perf_counter(), _started(jobs, self.n_jobs)
        try:
            for count, result in enumerate(results, 1):
                if self.verbose:
                    line = f"{name} {count} of {len(jobs)}  {time.perf_counter() - began:8.3f} s"
                    end = "\n" if self.verbose > 1 or count == len(jobs) else ""
                    print(f"\r{line}" if self.verbose == 1 else line, end=end, flush=True)
                yield result
        finally:
            if isinstance(results, Generator):
                results.close()


def _keep_furthest(table: Array) -> None:
    """Blank the folds that were cut short, or only their strong penalties would compete."""
    n_scored = np.count_nonzero(~np.isnan(table[1]), axis=1)
    table[:, n_scored < n_scored.max()] = np.nan


def _started(jobs: list[Any], n_jobs: int | None) -> Any:
    if effective_n_jobs(n_jobs) == 1:
        # scikit-learn's Parallel swaps the warning filters, which a caller's other threads share.
        return (job() for job in jobs)
    try:
        parallel = Parallel(n_jobs, return_as="generator")
    except ValueError:
        # joblib's multiprocessing backend can only return them all at once.
        parallel = Parallel(n_jobs)
    return parallel(delayed(job)() for job in jobs)
