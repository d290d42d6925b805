"""The models that a fold scores: its fits along a grid, or interpolations between fewer fits."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

from .._engine.driver import Ending
from .._engine.paths.segment import Segment
from .._engine.runtime.numbers import Array
from .._engine.runtime.threads import chunks
from .._estimators.family import Attributes, Family
from .knots import Knots, halvings
from .second_stage import SHARES, relaxed_weights

_CUT_SHORT = "did not reach the end of its grid within max_time. Raise max_time."
Places = tuple[slice, slice]


class Stack(NamedTuple):
    """Models, stacked and one by one, with their places among the `SHARES` and the strengths."""

    places: Places
    models: Attributes
    each: Iterable[Attributes]


@dataclass
class Candidates:
    """Walks a family's path until its time is up, and adds each fit's warning to `warnings`.

    If it `is_relaxed`, each support is refitted at the other `SHARES`. `with_runs` gives every
    model all the attributes of a run.
    """

    family: Family
    is_relaxed: bool
    with_runs: bool
    warnings: list[str | None]

    def exact(self, alphas: Array, stride: int) -> Iterator[Stack]:
        """Fit at every strength; a stack has at most `stride` models."""
        for places, segment in self._fits(alphas, stride):
            models = self.family.models(segment)
            yield Stack(places, models, self._each(models, segment))

    def coarse(self, alphas: Array, stride: int, known: Knots) -> Iterator[Stack]:
        """Interpolate between fits at halvings of the strength, which may be `known` already."""
        by_share = [known]
        is_short = known.n_covered(alphas) < len(alphas)
        if is_short and self.family.fitter.solver.clock.expired:
            self.warnings.append(_CUT_SHORT)
        elif is_short or self.is_relaxed:
            by_share, stops = [Knots([], []) for _ in SHARES], halvings(alphas[0], alphas[-1])
            for (shares, at), segment in self._fits(stops, 1):
                models = self.family.models(segment)
                for place, knots in enumerate(by_share[shares]):
                    knots.add(float(stops[at][0]), models, place)
        else:
            self.warnings.extend([None] * len(known.alphas))
        for share, knots in enumerate(by_share):
            for part in chunks(slice(0, knots.n_covered(alphas)), stride):
                models = knots.at(alphas[part])
                yield Stack((slice(share, share + 1), part), models, self._each(models))

    def _fits(self, alphas: Array, stride: int) -> Iterator[tuple[Places, Segment]]:
        at = 0
        for segment in self.family.fitter.path(alphas, stride, self.with_runs):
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
        self.warnings.extend(self.family.warnings(segment))
        return not (segment.result and segment.result.ending is Ending.MAX_TIME)

    def _relaxed(self, segment: Segment, place: int) -> Iterator[Segment]:
        """Refit a point's support at each of `SHARES[1:]`."""
        coef, problem = segment.coefs[place], self.family.fitter.problem
        first = replace(problem, loss=problem.loss.with_parameters(segment.parameters[place]))
        fitter = self.family.reweighted(relaxed_weights(self.family, coef))
        return fitter.path_from(first.evaluate(coef), segment.alphas[place] * SHARES[1:])

    def _each(self, models: Attributes, segment: Segment | None = None) -> Iterator[Attributes]:
        if segment and segment.result:
            yield self.family.attributes(segment.result, segment.alphas[0])
        else:
            yield from (self.family.pick(models, place) for place in range(len(models["coef_"])))
