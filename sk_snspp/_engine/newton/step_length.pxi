"""How far an iteration goes: damped beforehand, cut back along its line, stretched afterwards.

The damping is proportional to the violation, as in regularised Newton methods. For the smooth part
q and the penalty R, a length t along d is accepted if the objective falls by at least a share of
-t grad q' d + R(w) - R(w + t d) (Tseng and Yun, 2009).
"""

# The factor on the damping at first, at least and at most, and its fall after a full step.
cdef double FIRST_DAMPING = 3e-3, LEAST_DAMPING = 1e-8, MAX_DAMPING = 1e8, RELIEF = 2
# Its rise after a step that went nowhere, which turns the next one towards the gradient.
cdef double FAILED = 100
# A step that fails even at this length is far off, and is cut by this factor rather than halved.
cdef double SHORT = 0.2, STEEP_CUT = 5
# A milder cut is mostly due to a few rows, and asks for no more than this many times the damping.
cdef double MILD = 8
# On its own, a rare column moves its rows' predictions by at most this many of their units.
cdef double STRIDE = 5
# A loss is flat where its curvature is under this share of its squared slope.
cdef double FLAT = 0.1
# This share of the curvature is just enough to factorise a singular matrix.
cdef double SINGULAR = 1e-15


cdef double least_damping(double curvature) noexcept nogil:
    return SINGULAR * curvature


@cython.final
cdef class Damping:
    """A factor times the violation: it bounds a step where the loss is flat, and then fades."""

    cdef Tuning tuning
    cdef double value, unit
    cdef double[::1] reach

    def __init__(self, Design design, Tuning tuning):
        cdef Py_ssize_t j
        self.tuning, self.reach = tuning, design.shares()
        # A standardised column's entries are about 1 / sqrt(share); a full column needs no more.
        for j in range(self.reach.shape[0]):
            self.reach[j] = 1 / sqrt(max(self.reach[j], 1. / design.n_rows)) - 1
        tuning.damping = tuning.damping or FIRST_DAMPING

    cdef void renew(self, Subproblem sub, double curvature) noexcept nogil:
        # A loss without a bound on its curvature can be far larger than it is at the null model.
        cdef double size = max(sub.loss.size, curvature * sub.loss.unit * sub.loss.unit)
        # Near an optimum the squared slope is about the curvature; far out, only it remains.
        cdef double floored = max(curvature, FLAT * sub.sums.squared_slope / size)
        self.unit = sub.violation * sqrt(floored / size)
        self.value = max(self.tuning.damping * self.unit, least_damping(curvature))

    cdef void add_guard(self, Subproblem sub, System system) noexcept nogil:
        """Damp each rare column by its own violation, once the penalty is linearised.

        Its few rows may all be flat, and a step without that would carry them far up their loss.
        """
        cdef Py_ssize_t i, j, e
        cdef double factor = 1 / (STRIDE * sub.loss.unit)
        if sub.loss.is_quadratic or not sub.penalty.is_separable:
            return
        for i in range(system.entries.size):
            e = at(system.entries, i)
            j = feature_of(sub.penalty, e)
            system.guard[e] = factor * fabs(sub.steepest[e]) * self.reach[j]
            sub.penalty.diagonal[e] += system.guard[e]

    cdef void learn(self, double length, double rate) noexcept nogil:
        """Lower the factor after a full step, else raise it; `rate` is -g'd / d'd of that step."""
        cdef double factor = self.tuning.damping
        cdef double needed = rate / length / self.unit if length else FAILED * factor
        if length >= SHORT:
            needed = min(needed, MILD * factor)
        if length == 1:
            self.tuning.damping = max(factor / RELIEF, LEAST_DAMPING)
        else:
            self.tuning.damping = min(max(RELIEF * factor, needed / RELIEF), MAX_DAMPING)


cdef double ARMIJO = 1e-4, LEAST_LENGTH = 1e-12
# The `Curvature` has full caution after a step that promised this share of the loss, and less after
# a smaller one, so that the last steps are Newton's own.
cdef double BOLD = 0.1


@cython.final
cdef class LineSearch:
    """Armijo's backtracking, on the predictions: it takes one product, whatever the length."""

    cdef double[::1] trial, pushed

    def __init__(self, Subproblem sub):
        cdef double[:, ::1] v = np.zeros((2, sub.design.everything.size))
        self.trial, self.pushed = v[0], v[1]

    cdef double move(
        self, Subproblem sub, double[::1] direction, Indices entries, double cost
    ) except? -1 nogil:
        """Move along the direction, and return the length; a failed trial counts as `cost`."""
        cdef Py_ssize_t i, e
        cdef double slope = 0, linear = 0, quadratic = 0, length = 1, change, predicted
        cdef double loss = sub.sums.value, penalty = value_of(sub.penalty, sub.coef, entries)
        if sub.metric is not None:
            sub.metric.multiply(direction, entries, sub.design.everything, self.pushed)
        for i in range(entries.size):
            e = at(entries, i)
            slope += sub.gradient[e] * direction[e]
            linear += direction[e] * pull(sub, e)
            quadratic += direction[e] * (sub.stiffness * direction[e] + self.pushed[e]) / 2
        sub.design.matvec(direction, entries, sub.moves)
        while length > LEAST_LENGTH and not sub.watch.expired:
            for i in range(entries.size):
                e = at(entries, i)
                self.trial[e] = sub.coef[e] + length * direction[e]
            change = value_of(sub.penalty, self.trial, entries) - penalty
            predicted = length * slope + change
            if predicted <= sub.noise:
                sub.curvature.caution = min(max(-predicted / (BOLD * loss + DBL_MIN), 0.), 1.)
                sub.respond(length)
                change += sub.sums.value - loss + length * (linear + length * quadratic)
                if change <= ARMIJO * predicted + sub.noise:
                    for i in range(entries.size):
                        sub.coef[at(entries, i)] = self.trial[at(entries, i)]
                    if sub.metric is not None:
                        for e in range(sub.drag.shape[0]):
                            sub.drag[e] += length * self.pushed[e]
                    sub.predictions, sub.trial = sub.trial, sub.predictions
                    sub.measure()
                    return length
                sub.watch.spend(cost)
            length /= 2 if length > SHORT else STEEP_CUT
        sub.respond()
        return 0


# After a step that gains this share of the loss, a multiple of the iterate is tried if it promises
# this share of that gain, but no larger multiple than this.
cdef double LARGE_GAIN = 0.02, WORTHWHILE = 0.05, MAX_STRETCH = 2
# The loss flattens along that ray too, so the step is lengthened by this factor.
cdef double OVERSHOOT = 1.3


cdef bint stretch(Subproblem sub, double last_gain) except -1 nogil:
    """Take a Newton step in c on the objective at c w, from c = 1; return whether it was kept.

    It needs no product with the batch. Where a loss flattens as the predictions grow, Newton's
    steps in w fall short along that ray.
    """
    if sub.metric is not None or not last_gain > LARGE_GAIN * sub.sums.value:
        return False
    cdef Py_ssize_t i, e
    cdef Parts parts = sub.penalty.parts(sub.coef, sub.active)
    sub.moves[:, :] = sub.predictions
    sub.curvature.multiply(sub.moves)
    cdef double slope = dot(sub.slope, sub.predictions) + parts.linear + 2 * parts.quadratic
    cdef double curvature = dot(sub.moves, sub.predictions) + 2 * parts.quadratic
    for i in range(sub.active.size):
        e = at(sub.active, i)
        slope += sub.coef[e] * pull(sub, e)
        curvature += sub.stiffness * sub.coef[e] * sub.coef[e]
    if not (slope < 0 and slope * slope / curvature / 2 > WORTHWHILE * last_gain):
        return False
    cdef double before = sub.value, factor = min(1 - OVERSHOOT * slope / curvature, MAX_STRETCH)
    _scale_iterate(sub, factor)
    if not sub.value <= before:
        _scale_iterate(sub, 1 / factor)
        return False
    return True


cdef int _scale_iterate(Subproblem sub, double factor) except -1 nogil:
    cdef Py_ssize_t i
    for i in range(sub.active.size):
        sub.coef[at(sub.active, i)] *= factor
    combine(sub.predictions, factor - 1, sub.predictions, sub.predictions)
    sub.respond()
    sub.measure()
    return 0
