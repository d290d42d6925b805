"""Cross-validation: a search over folds, values of l1_ratio and strengths, and the final fit."""

import statistics
import time
from collections.abc import Generator, Iterable, Sequence
from contextlib import closing
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import product
from typing import Any, Protocol

import numpy as np
from joblib import effective_n_jobs
from sklearn.utils.parallel import Parallel, delayed

from .._engine.driver import Observer, Result
from .._engine.kernels.clock import Clock
from .._engine.kernels.numbers import Array
from .._engine.matrices.dataset import LocalDataset
from .._fit.diagnostics import Diagnostic, Kind, first_of, unconverged
from .._fit.family import Attributes, Family
from .._fit.single import Fit
from .._fit.training import Training, fit_scope
from .._inputs.loading import check_memory
from .._inputs.parameters import generator, parameters
from .._inputs.table import Table
from .candidates import Knots
from .choice import Choice, are_tied
from .folds import Fold, PathScores, Scoring
from .path import DEFAULT_EPS, alpha_grid, is_given
from .second_stage import SHARES, adaptive_weights, relaxed_weights
from .splits import Split, Splitter

# From this size on, exact fits at all strengths of an automatic grid are slow, and add nothing.
_MANY_ROWS, _MANY_ENTRIES = 10_000, 1e6
# A grid whose score still rises at its end is stretched by a decade, a few times at most.
_STRETCH, _MAX_STRETCHES = 0.1, 3

_GRID_TOO_SHORT = Kind(
    "scored best at the weakest penalty of its grid, alpha={alpha:.3g}, and the score was still "
    "rising",
    {"": "Extend the grid, or leave alphas, Cs and eps at their defaults"},
)
_BLIND_SCORER = Kind(
    "got the same score at every strength, so the held-out likelihood chose one",
    {"": "Use larger folds, or a scoring that judges each row alone, such as the default"},
)
_WHOLE_ROWS = Kind(
    "held out whole rows, as suits exposure or sampling weights. If sample_weight counts equal "
    "rows, they call for a far weaker penalty",
    {"": "Say which it is: weight_type='frequency' or weight_type='relative'"},
)
_NO_SECOND_STAGE = unconverged("had no time left for its second stage", otherwise="Raise max_time")


class Subtasks(Protocol):
    """Is told of each path, and may stop the search."""

    has_stopped: bool

    def begin(self, name: str) -> None: ...

    def end(self, attributes: None) -> bool: ...


@parameters
class SearchOptions:
    """The parameters of a search, beside its folds and its scoring."""

    alphas: Any = None
    eps: float | str = "auto"
    l1_ratios: Any = 1.0
    choose: str = "best"
    second_stage: str | None = None
    n_jobs: int | None = None


class Search:
    """Checks y and makes the folds; `run` then chooses the penalty, and refits on all rows.

    Parameters
    ----------
    family, table, clock
        As for `fit_model`, but Dask's collections come as a `DaskTable`.
    splits
        Those to take instead of the splitter's. They are read only once y has been checked.
    is_on_sum
        Whether given `alphas` weigh the penalty against the sum of the losses, as 1 / C does.
    """

    # The share of `max_time` that the folds get; the rest is kept for the refit.
    _search_share = 0.8
    # A search holds about a hundred models: its grid's, and the solver's vectors.
    _bytes_per_coef = 800

    def __init__(
        self,
        family: Family,
        table: Table,
        options: SearchOptions,
        splitter: Splitter,
        scoring: Scoring | None = None,
        *,
        clock: Clock | None = None,
        splits: Iterable[Split] = (),
        is_on_sum: bool = False,
    ) -> None:
        self._options, self._splitter = options, splitter
        self._clock = clock or Clock(family.params["max_time"])
        self._deadline = time.time() + self._search_share * self._clock.left
        self._ratios = np.atleast_1d(np.asarray(options.l1_ratios, dtype=float))
        scoring = scoring or Scoring(metadata=weights_of(table))
        family, self._table = family.screened(table)
        seed = int(generator(family.params["random_state"]).integers(2**31))
        self._training = self._prepare(family.but(random_state=seed))
        family = self._training.family
        n_columns = self._training.data.n_columns
        n_outputs = self._training.fitter.problem.loss.n_outputs
        job = f"A search over {n_columns:,} columns"
        job += f" and {n_outputs:,} classes" if n_outputs > 1 else ""
        check_memory(self._bytes_per_coef * n_columns * n_outputs, job)
        self._weight = family.total_weight if is_on_sum else None
        given: Any = {"family": family, "reference_weight": self._weight, "scoring": scoring}
        fold = partial(Fold, self._table, deadline=self._deadline, **given)
        splits = list(splits) or splitter.splits(self._table, family)
        self._folds = [fold(**split._asdict()) for split in splits]
        if (is_kept := family.fitted.get("inlier_mask_")) is not None:
            self._folds = [each.among(is_kept) for each in self._folds]
        self.n_paths = len(self._folds) * len(self._ratios)

    def _prepare(self, family: Family) -> Training:
        with fit_scope():
            return Training(family, self._table, self._clock)

    def run(self, callbacks: Subtasks | None = None, for_intervals: bool = False) -> Fit:
        """Search, in two stages if that is asked for, and refit.

        With `for_intervals`, the fit also keeps the residuals that `predict_interval` needs.
        """
        stage = self._stage(self._folds, callbacks)
        choice, diagnostic = stage.choice(stage.deciding_scores()), _of_scores(stage)
        self._found: Attributes = {"alphas_": stage.alphas, "scores_": stage.scores, "_share": None}
        second, failures = self._options.second_stage, stage.failures
        if second and time.time() >= self._deadline:
            diagnostic = _NO_SECOND_STAGE.found()
        elif second and not (callbacks and callbacks.has_stopped):
            stage, choice = (self._adapt if second == "adaptive" else self._relax)(stage, choice)
            failures = failures + stage.failures
        training, place, alphas = self._training, self._place(choice), stage.alphas[choice.ratio]
        family, has_grid = training.family, is_given(self._options.alphas)
        with fit_scope():
            result = self._fit_at(stage, choice.ratio, place, training.progress())
            while place and not has_grid and family.is_too_weak(result.point):
                place -= 1
                choice = choice._replace(best=place, one_se=min(choice.one_se, place))
                result = self._fit_at(stage, choice.ratio, place)
            alpha = float(alphas[place])
            asked = alpha if has_grid and self._weight is None else None
            diagnostic = training.diagnose(result, asked) or diagnostic
            may_deal = self._splitter.could_deal and stage.alphas.size > 1
            if may_deal and training.differs_at(result.point, alpha / training.ratio_of_readings):
                diagnostic = _WHOLE_ROWS.found()
            diagnostic = first_of([*failures, training.failure(result)]) or diagnostic
            family.fitted = training.attributes(result, alpha) | self._found
            likelihoods = stage.likelihoods[:, choice.ratio, place]
            if for_intervals:
                family.fitted |= training.noise(result.point, typical_of_folds(likelihoods))
        family.fitted |= choice.attributes(self._ratios, stage.alphas)
        family.fitted |= {"l1_ratios_": self._ratios, "penalty_weights_": training.penalty_weights}
        is_late = any(failures) and time.time() >= self._deadline
        return Fit(family, diagnostic, result.point.merit, is_late, likelihoods)

    def _stage(self, folds: list[Fold], callbacks: Subtasks | None) -> "Stage":
        options, fitter, data = self._options, self._training.fitter, self._training.data
        eps = DEFAULT_EPS if options.eps == "auto" else float(options.eps)
        with fit_scope():
            grids = [alpha_grid(fitter, options.alphas, eps, ratio) for ratio in self._ratios]
        is_open_ended = options.eps == "auto" and not is_given(options.alphas) and len(grids[0]) > 1
        n_entries = data.n_stored * fitter.problem.loss.n_outputs
        is_large = len(self._table.y) >= _MANY_ROWS and n_entries >= _MANY_ENTRIES
        stage = Stage(
            folds,
            self._ratios.tolist(),
            np.array(grids) / (self._weight or 1),
            is_open_ended=is_open_ended,
            is_coarse=is_open_ended and is_large and folds[0].scoring.needs_only_models,
            n_jobs=options.n_jobs if isinstance(data, LocalDataset) else 1,
            verbose=self._training.family.params["verbose"],
        )
        stage.run(callbacks)
        if np.isnan(stage.scores).all() and self._deadline == np.inf:
            raise ValueError(
                "All held-out scores are NaN; check scoring and the size of the folds."
            )
        return stage

    def _adapt(self, first: "Stage", choice: Choice) -> tuple["Stage", Choice]:
        with fit_scope():
            coef = self._fit_at(first, choice.ratio, choice.best).point.coef
            self._reweight(adaptive_weights(self._training, coef))
        stage = self._stage(first.adapted_folds(choice), None)
        self._found |= {"alphas_": stage.alphas, "scores_": stage.scores}
        return stage, stage.choice(stage.deciding_scores())

    def _relax(self, first: "Stage", choice: Choice) -> tuple["Stage", Choice]:
        # Less shrinkage never calls for more features than the best plain fit has.
        stage = replace(first, is_open_ended=False, n_relaxed=choice.best + 1)
        stage.run(None)
        choice = stage.choice(stage.deciding_scores())
        ratio, level = divmod(choice.ratio, len(SHARES))
        share = float(SHARES[level])
        self._found |= {"scores_": stage.scores[:, level :: len(SHARES)], "_share": share}
        with fit_scope():
            coef = self._fit_at(first, ratio, self._place(choice)).point.coef
        self._reweight(share * relaxed_weights(self._training, coef))
        return stage, choice._replace(ratio=ratio)

    def _reweight(self, weights: Array) -> None:
        self._training = self._prepare(self._training.family.but(penalty_weights=weights))

    def _place(self, choice: Choice) -> int:
        return choice.best if self._options.choose == "best" else choice.one_se

    def _fit_at(
        self, stage: "Stage", ratio: int, place: int, observers: Sequence[Observer] = ()
    ) -> Result:
        training, alphas = self._training, stage.alphas[ratio, : place + 1]
        training.fitter.use_l1_ratio(float(self._ratios[ratio]))
        if near := stage.start(ratio, alphas[-1]):
            training.earlier = training.pick(near, 0)
            return training.solved(lambda f: f.solve(alphas[-1], training.start, observers))
        return training.solved(lambda fitter: fitter.solve_along(alphas, observers))


def typical_of_folds(likelihoods: Array | None) -> float | None:
    """Return the median over any scored folds; one wild prediction can ruin a fold."""
    scored = [] if likelihoods is None else likelihoods[np.isfinite(likelihoods)].tolist()
    return statistics.median(scored) if scored else None


def weights_of(table: Table) -> dict[str, Any]:
    """Return the metadata that makes scores weighted, if the table has weights."""
    return {} if table.weights is None else {"sample_weight": table.weights}


def _of_scores(stage: "Stage") -> Diagnostic | None:
    """Say if the scorer told nothing, or a given grid ended too soon."""
    if stage.is_blind:
        return _BLIND_SCORER.found()
    scores = stage.deciding_scores()
    choice = stage.choice(scores)
    if not stage.is_open_ended and choice.still_rises(scores, stage.alphas):
        return _GRID_TOO_SHORT.found(alpha=stage.alphas[choice.ratio, choice.best])
    return None


@dataclass
class Stage:
    """Scores a path per fold and `l1_ratio`.

    Attributes
    ----------
    alphas
        The strengths, a row per `l1_ratio`.
    is_open_ended
        Whether the search finds the ends of the grids.
    is_coarse
        Whether folds are fitted only at halvings of the strength, and interpolated between.
    knots
        The scout's fits in a coarse search, by the place of the `l1_ratio`.
    scores, likelihoods
        By fold, `l1_ratio` and strength. With `n_relaxed`, a ratio has a row for each of the
        fractions of its penalty, `SHARES`.
    n_relaxed
        How many of the strengths to relax, if any.
    """

    folds: Sequence[Fold]
    l1_ratios: Sequence[float]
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
    failures: list[Diagnostic | None] = field(init=False)

    # The folds that scout for the end of a grid; the median of three withstands one odd fold.
    _n_scouts = 3
    # The share of any time limit that they may take, so that the search itself gets to run.
    _scout_share = 1 / 3
    # A grid is not stretched once the ratio of neighbouring strengths is below this: it is too
    # coarse.
    _coarsest_ratio = 0.4
    # Models whose held-out likelihoods agree to this share differ by little more than their
    # tolerance.
    _alike = 1e-3

    def run(self, callbacks: Subtasks | None) -> None:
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
            scouts = usable[::-1][:: max(len(usable) // self._n_scouts, 1)][: self._n_scouts]
            scouts = [fold.with_time(self._scout_share) for fold in scouts]
        for at, (l1_ratio, grid) in enumerate(zip(self.l1_ratios, self.alphas, strict=True)):
            jobs = [partial(fold.scout, l1_ratio, grid[0], self.is_coarse) for fold in scouts]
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

    def _score(self, callbacks: Subtasks | None) -> bool:
        """Score the grids; return whether that ran to its end."""
        settings = list(enumerate(zip(self.l1_ratios, self.alphas, strict=True)))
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
        self.failures = [failure for path in found for failure in path.failures]
        return len(found) == len(jobs) and not any(self.failures)

    def _stretch(self) -> None:
        """Score longer grids while the best strength is the weakest and the score still rises."""
        for _ in range(_MAX_STRETCHES):
            scores = self.deciding_scores()
            choice = self.choice(scores)
            grid = self.alphas[choice.ratio]
            if (
                not choice.still_rises(scores, self.alphas)
                or grid[1] < self._coarsest_ratio * grid[0]
            ):
                return
            before = vars(self) | {"alphas": self.alphas.copy()}
            grid *= np.geomspace(1, _STRETCH, len(grid))
            if not self._score(None):
                self.__dict__.update(before)
                return

    def adapted_folds(self, choice: Choice) -> list[Fold]:
        """Return the folds, each with weights from its own fit at the best strength."""
        first = self.l1_ratios[choice.ratio], self.alphas[choice.ratio, : choice.best + 1]
        found = self._run("first stage", [partial(fold.adapted, *first) for fold in self.folds])
        return [replace(f, penalty_weights=w) for f, w in zip(self.folds, found, strict=True)]

    def choice(self, scores: Array) -> Choice:
        return Choice.of(scores, np.array([fold.is_sound for fold in self.folds]))

    @property
    def is_blind(self) -> bool:
        """Whether the user's scorer ties at all strengths, though the models differ."""
        is_given = self.folds[0].scoring.call is not None
        return is_given and are_tied(self.scores) and not are_tied(self.likelihoods, self._alike)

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
