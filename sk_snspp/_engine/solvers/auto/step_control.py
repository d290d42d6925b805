"""How far a step may go and how many rows it needs, learnt from the steps before.

As in a trust region (Nocedal and Wright, 2006, chapter 4), the step size follows

    agreement = decrease of the objective on all rows / decrease that the batch predicted.
"""

import math

# Step sizes times the mean curvature. The first damps only directions that a batch barely sees.
_FIRST_STEP, _LEAST_STEP, _MAX_STEP = 1e2, 1e-12, 1e6
# The curvature of k columns in b rows errs by about k / b of its mean, which the proximal term must
# cover. So the first corrected step is at most this times b / k; a smaller one slows easy fits.
_TRUST = 3
# Larger steps do not differ from this one, so a retreat starts from here.
_TELLING_STEP = 1e4
# A batch of all rows has no noise to guard against, and may step this much further.
_WHOLE_FACTOR = 1e8
# A trust region's thresholds on the actual decrease over the predicted one.
_GOOD, _POOR = 0.7, 0.3
# The step changes by a decade after a good step or a rise, and by half of one after a poor step.
_DECADE, _HALF_DECADE = 10, 3
# Factors on the rows. Without variance reduction more rows are the only cure for noise.
_MORE_ROWS, _MANY_MORE_ROWS, _FEWER_ROWS = 1.5, 3, 0.8
# A rise about as large as the predicted decrease shows a batch that misses what matters, such as
# rare features. A slight one is only noise.
_SEVERE, _FAR_MORE_ROWS = -0.5, 4
# The row factor stays finite, and a new strength inherits only this much of it.
_MAX_ROW_FACTOR, _INHERITED_ROW_FACTOR = 1e9, 4
# A violation that shrinks by these factors per iteration does so fast, or slowly.
_FAST, _SLOW = 0.2, 0.5


class StepControl:
    """Adapts the step size like a trust region, and the batch to the rate of convergence.

    Attributes
    ----------
    relative_step
        The step size times the mean curvature, in standardised columns.
    row_factor
        The factor on the rows that a plan would otherwise take.
    """

    def __init__(self, variance_reduction: bool) -> None:
        self.relative_step, self.row_factor = _FIRST_STEP, 1.0
        self._setback = _MORE_ROWS if variance_reduction else _MANY_MORE_ROWS
        self._last_violation, self._has_corrected = math.inf, False

    def restart(self) -> None:
        """Begin at another strength, forgetting most of the caution that the last one needed."""
        self.relative_step = max(self.relative_step, _FIRST_STEP)
        self.row_factor = min(self.row_factor, _INHERITED_ROW_FACTOR)
        self._last_violation = math.inf

    def guard_correction(self, rows_per_feature: float) -> None:
        """Shorten the first step that has variance reduction.

        Its linear term is unbounded along what the batch misses, unlike any earlier step's loss.
        """
        if not self._has_corrected:
            self.relative_step = min(self.relative_step, _TRUST * rows_per_feature)
            self._has_corrected = True

    def inner_step(self, whole: bool, n_steps: int) -> float:
        """Return the relative size of each of `n_steps` steps, on all rows or on samples."""
        return self.relative_step * (_WHOLE_FACTOR if whole else 1 / n_steps)

    def judge_step(self, agreement: float) -> bool:
        """Learn from the actual decrease over the predicted one; return whether that was poor."""
        if agreement > _GOOD:
            self.relative_step = min(_DECADE * self.relative_step, _MAX_STEP)
        if agreement > _POOR:
            return False
        retreat = _HALF_DECADE if agreement > 0 else _DECADE
        self.relative_step = max(min(self.relative_step, _TELLING_STEP) / retreat, _LEAST_STEP)
        self._scale_rows(self._setback if agreement > _SEVERE else _FAR_MORE_ROWS)
        return True

    def judge_rate(self, violation: float, is_settled: bool) -> None:
        """Enlarge batches while the violation shrinks slowly: they miss rows that matter."""
        if violation < _FAST * self._last_violation:
            self._scale_rows(_FEWER_ROWS)
        elif violation > _SLOW * self._last_violation and is_settled:
            self._scale_rows(_MORE_ROWS)
        self._last_violation = violation

    def _scale_rows(self, factor: float) -> None:
        self.row_factor = min(max(factor * self.row_factor, 1.0), _MAX_ROW_FACTOR)
