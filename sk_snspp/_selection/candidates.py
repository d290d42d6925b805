"""The models that a fold scores: its fits along a grid, or interpolations between fewer fits.

A lasso's path is linear in the strength between changes of its support. On a large table each
change is slight, so models between two fits score much as exact ones do. Compare cv.glmnet.
"""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from .._engine.driver import Ending
from .._engine.kernels.numbers import Array
from .._engine.kernels.threads import chunks
from .._engine.path import Segment
from .._fit.diagnostics import Diagnostic, unconverged
from .._fit.family import Attributes
from .._fit.training import Training
from .second_stage import SHARES, relaxed_weights

# Strengths that differ by less than this share differ by rounding.
_SAME = 1e-9
_CUT_SHORT = unconverged(
    "did not reach the end of its grid within max_time", otherwise="Raise max_time"
)
Places = tuple[slice, slice]


def halvings(top: float, end: float) -> Array:
    """Halve a strength until it has reached `end`."""
    return np.asarray(top * 0.5 ** np.arange(1 + math.ceil(math.log2(top / end) - _SAME)))


class Knots(NamedTuple):
    """Falling strengths, and the model at each as a stack of one."""

    alphas: list[float]
    models: list[Attributes]

    def add(self, alpha: float, models: Attributes, place: int = 0) -> None:
        self.alphas.append(alpha)
        self.models.append({name: v[place : place + 1] for name, v in models.items()})

    def n_covered(self, alphas: Array) -> int:
        """Count the strengths that lie within the knots."""
        return int(np.count_nonzero(alphas >= (1 - _SAME) * min(self.alphas, default=np.inf)))

    def at(self, alphas: Array) -> Attributes:
        """Return the stacked models at some strengths; beyond the knots, the nearest."""
        places = np.interp(-alphas, -np.array(self.alphas), np.arange(len(self.alphas)))
        found = [self._at(*divmod(place, 1)) for place in places.tolist()]
        return {name: np.concatenate([model[name] for model in found]) for name in found[0]}

    def _at(self, whole: float, part: float) -> Attributes:
        left = self.models[int(whole)]
        if not part:
            return left
        right = self.models[int(whole) + 1]
        return {name: (1 - part) * v + part * right[name] for name, v in left.items()}


class Stack(NamedTuple):
    """Models, stacked and one by one, with their places among the `SHARES` and the strengths."""

    places: Places
    models: Attributes
    each: Iterable[Attributes]


@dataclass
class Candidates:
    """Walks a path until its time is up, and adds each fit's diagnostic to `failures`.

    If it `is_relaxed`, each support is refitted at the other `SHARES`. `with_runs` gives every
    model all the attributes of a run.
    """

    training: Training
    is_relaxed: bool
    with_runs: bool
    failures: list[Diagnostic | None]

    def exact(self, alphas: Array, stride: int) -> Iterator[Stack]:
        """Fit at every strength; a stack has at most `stride` models."""
        for places, segment in self._fits(alphas, stride):
            models = self.training.models(segment)
            yield Stack(places, models, self._each(models, segment))

    def coarse(self, alphas: Array, stride: int, known: Knots) -> Iterator[Stack]:
        """Interpolate between fits at halvings of the strength, which may be `known` already."""
        by_share = [known]
        is_short = known.n_covered(alphas) < len(alphas)
        if is_short and self.training.fitter.solver.clock.expired:
            self.failures.append(_CUT_SHORT.found())
        elif is_short or self.is_relaxed:
            by_share, stops = [Knots([], []) for _ in SHARES], halvings(alphas[0], alphas[-1])
            for (shares, at), segment in self._fits(stops, 1):
                models = self.training.models(segment)
                for place, knots in enumerate(by_share[shares]):
                    knots.add(float(stops[at][0]), models, place)
        else:
            self.failures.extend([None] * len(known.alphas))
        for share, knots in enumerate(by_share):
            for part in chunks(slice(0, knots.n_covered(alphas)), stride):
                models = knots.at(alphas[part])
                yield Stack((slice(share, share + 1), part), models, self._each(models))

    def _fits(self, alphas: Array, stride: int) -> Iterator[tuple[Places, Segment]]:
        at = 0
        for segment in self.training.fitter.path(alphas, stride, self.with_runs):
            if not self._is_in_time(segment):
                return
            yield (slice(0, 1), slice(at, at + len(segment.alphas))), segment
            for place in range(len(segment.alphas) * self.is_relaxed):
                share = 1
                for part in self._relaxed(segment, place):
                    shares = slice(share, share := share + len(part.alphas))
                    if self._is_in_time(part):
                        yield (shares, slice(at + place, at + place + 1)), part
            at += len(segment.alphas)

    def _is_in_time(self, segment: Segment) -> bool:
        self.failures.extend([self.training.failure(segment.result)] * len(segment.alphas))
        return not (segment.result and segment.result.ending is Ending.MAX_TIME)

    def _relaxed(self, segment: Segment, place: int) -> Iterator[Segment]:
        """Refit a point's support at each of `SHARES[1:]`."""
        coef, problem = segment.coefs[place], self.training.fitter.problem
        first = replace(problem, loss=problem.loss.with_parameters(segment.parameters[place]))
        fitter = self.training.reweighted(relaxed_weights(self.training, coef))
        return fitter.path_from(first.evaluate(coef), segment.alphas[place] * SHARES[1:])

    def _each(self, models: Attributes, segment: Segment | None = None) -> Iterator[Attributes]:
        if segment and segment.result:
            yield self.training.attributes(segment.result, segment.alphas[0])
        else:
            yield from (self.training.pick(models, place) for place in range(len(models["coef_"])))
