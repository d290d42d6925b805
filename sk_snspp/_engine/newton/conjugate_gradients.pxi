"""Conjugate gradients for min x' M x / 2 - r' x, where x keeps the coefficients' signs.

M is the Newton `System`. As in More and Toraldo's GPCG (1991), iterations on a face of that
constraint take turns with projected steps to a better one.
"""

# Once a sign has changed, iterations stop when one gains less than this fraction of the best one.
cdef double LEAST_GAIN = 0.1
# The solve ends once a face adds less than this share to the gain; the rest would be a zigzag.
cdef double LEAST_FACE_GAIN = 0.05
# Where the preconditioner is good, this many projected gradient steps solve the whole problem.
cdef Py_ssize_t MAX_PROJECTIONS = 6
# A projected step that does not help is cut by this factor, down to this length.
cdef double BACKTRACK = 3, LEAST_PROJECTED_LENGTH = 1e-6
# After this many faces and products it is lost among the kinks of a nearly singular system.
cdef Py_ssize_t LOST_FACES = 3, LOST_PRODUCTS = 50

# The quadratic falls by slope t - curvature t^2 / 2 along a line.
cdef struct Line:
    double slope, curvature


@cython.final
cdef class ConjugateGradients:
    """Lowers x' M x / 2 - rhs' x from x = 0 without forming M."""

    cdef System system
    cdef double[::1] residual, remaining, masked, preconditioned, direction, product, step
    cdef unsigned char[::1] on_face
    cdef Py_ssize_t n_products, limit
    cdef double goal
    cdef bint is_bounded

    def __init__(self, System system):
        self.system, self.on_face = system, np.empty(system.size, np.uint8)
        cdef double[:, ::1] v = np.empty((7, system.size))
        self.residual, self.remaining, self.masked, self.preconditioned = v[0], v[1], v[2], v[3]
        self.direction, self.product, self.step = v[4], v[5], v[6]

    cdef bint solve(
        self,
        const double[::1] rhs,
        double rtol,
        Preconditioner inverse,
        Py_ssize_t limit,
        double[::1] x,
    ) except -1 nogil:
        """Alternate between iterating on a face and moving to a better one.

        Returns whether that met the tolerance within `limit` products, or got lost before.
        """
        cdef Py_ssize_t i, e, n_faces = 0
        cdef double before, gained = 0
        self.n_products, self.limit, self.goal = 0, limit, -1
        for i in range(self.system.entries.size):
            e = at(self.system.entries, i)
            x[e], self.residual[e], self.system.lengths[e] = 0, rhs[e], 1
        self.is_bounded = self.system.is_bounded and self.system.penalty.piece_ends
        if self.is_bounded and inverse.can_project() and self.find_face(inverse, rtol, x):
            return True
        while not self.is_exhausted():
            if self.is_bounded:
                self.system.penalty.kinks(
                    x, self.residual, self.system.entries, self.system.lengths
                )
            for i in range(self.system.entries.size):
                e = at(self.system.entries, i)
                self.on_face[e] = self.system.lengths[e] > 0
            if self.is_bounded and self.system.n_outputs > 1:
                self.slide(x)
            inverse.enter_face(self.on_face)
            if not self.iterate_on_face(inverse, rtol, x):
                return True
            if not self.advance(inverse, x):
                return False
            if not self.is_bounded:
                return self.n_products < limit
            n_faces += 1
            before, gained = gained, 0
            for i in range(self.system.entries.size):
                e = at(self.system.entries, i)
                gained += x[e] * (rhs[e] + self.residual[e]) / 2
            if gained - before < LEAST_FACE_GAIN * gained:
                return True
            if n_faces >= LOST_FACES and self.n_products >= LOST_PRODUCTS:
                return True
        return False

    cdef bint find_face(self, Preconditioner inverse, double rtol, double[::1] x) except -1 nogil:
        """Take projected gradient steps in the preconditioner's norm; return whether they sufficed.

        Each takes one product, however many signs it changes. They also set the `goal`.
        """
        cdef Py_ssize_t i, e
        cdef double total = 0, length = 1
        cdef Line line
        while self.n_products < MAX_PROJECTIONS and not self.is_exhausted():
            inverse.apply(self.residual, self.preconditioned)
            for i in range(self.system.entries.size):
                e = at(self.system.entries, i)
                self.masked[e] = x[e] + length * self.preconditioned[e]
            if not inverse.project(self.masked):
                return False
            self.probe(x, &line)
            if not (line.slope > 0 and line.curvature > 0):
                return False
            length *= min(line.slope / line.curvature, 2.)
            if line.slope > line.curvature / 2:
                self.accept(x)
                total += line.slope - line.curvature / 2
                self.goal = rtol * rtol * 2 * total
                if line.slope * line.slope / line.curvature < self.goal:
                    return True
        return False

    cdef int probe(self, const double[::1] x, Line* line) except -1 nogil:
        """Take the `product` with the step from x to the point in `masked`, and set its `line`."""
        cdef Py_ssize_t i, e
        line[0] = Line(0, 0)
        for i in range(self.system.entries.size):
            e = at(self.system.entries, i)
            self.direction[e] = self.masked[e] - x[e]
        self.system.multiply(self.direction, self.product)
        self.n_products += 1
        for i in range(self.system.entries.size):
            e = at(self.system.entries, i)
            line.slope += self.direction[e] * self.residual[e]
            line.curvature += self.direction[e] * self.product[e]
        return 0

    cdef void accept(self, double[::1] x) noexcept nogil:
        """Go to the point in `masked`, whose step has the `product`."""
        cdef Py_ssize_t i, e
        for i in range(self.system.entries.size):
            e = at(self.system.entries, i)
            x[e] = self.masked[e]
            self.residual[e] -= self.product[e]

    cdef void slide(self, double[::1] x) noexcept nogil:
        """Shift all outputs of a feature alike as far as a kink, and take that entry off the face.

        The loss is blind to such a shift, so under an l1 norm it has a slope but no curvature.
        Iterations would send it far beyond the piece, and leave nothing worth projecting.
        """
        cdef Py_ssize_t i, e, k, nearest, n_outputs = self.system.n_outputs
        cdef double total, shift, ridge
        cdef bint is_free
        if not self.system.penalty.is_separable:
            return
        for i in range(self.system.entries.size):
            self.step[at(self.system.entries, i)] = 0
        for i in range(self.system.entries.size):
            if self.system.is_whole(i):
                e, total, ridge, is_free = at(self.system.entries, i), 0, 0, True
                for k in range(e, e + n_outputs):
                    total += self.residual[k]
                    ridge += self.system.penalty.diagonal[k]
                    is_free &= self.on_face[k]
                self.step[e:e + n_outputs] = total / ridge if is_free and ridge > 0 else 0
        self.system.penalty.kinks(x, self.step, self.system.entries, self.system.lengths)
        for i in range(self.system.entries.size):
            e = nearest = at(self.system.entries, i)
            if not self.system.is_whole(i):
                continue
            for k in range(e, e + n_outputs):
                if self.system.lengths[k] < self.system.lengths[nearest]:
                    nearest = k
            if self.system.lengths[nearest] < 1:
                shift = -self.system.penalty.origin[nearest] - x[nearest]
                for k in range(e, e + n_outputs):
                    x[k] += shift
                    self.residual[k] -= self.system.penalty.diagonal[k] * shift
                x[nearest], self.on_face[nearest] = -self.system.penalty.origin[nearest], False

    cdef bint is_exhausted(self) noexcept nogil:
        return self.n_products >= self.limit or self.system.watch.expired

    cdef double precondition(self, Preconditioner inverse) except? -1 nogil:
        """Apply the preconditioner C to the residual r on the face, and return r' C r."""
        cdef Py_ssize_t i, e
        cdef double size = 0
        for i in range(self.system.entries.size):
            e = at(self.system.entries, i)
            self.masked[e] = self.remaining[e] * self.on_face[e]
        inverse.apply(self.masked, self.preconditioned)
        for i in range(self.system.entries.size):
            e = at(self.system.entries, i)
            self.preconditioned[e] *= self.on_face[e]
            size += self.preconditioned[e] * self.masked[e]
        return size

    cdef bint iterate_on_face(
        self, Preconditioner inverse, double rtol, const double[::1] x
    ) except -1 nogil:
        """Set `step`, and `remaining` to the residual after it; return whether the step gains."""
        cdef Py_ssize_t i, e
        cdef double size, previous, length, curvature, best_gain = 0, momentum = 0
        cdef bint is_spent
        for i in range(self.system.entries.size):
            e = at(self.system.entries, i)
            self.step[e], self.direction[e], self.remaining[e] = 0, 0, self.residual[e]
        size = self.precondition(inverse)
        if self.goal < 0:
            self.goal = rtol * rtol * size
        while size > self.goal and not self.is_exhausted():
            for i in range(self.system.entries.size):
                e = at(self.system.entries, i)
                self.direction[e] = self.preconditioned[e] + momentum * self.direction[e]
            self.system.multiply(self.direction, self.product)
            self.n_products, curvature = self.n_products + 1, 0
            for i in range(self.system.entries.size):
                e = at(self.system.entries, i)
                curvature += self.direction[e] * self.product[e]
            if not curvature > 0:
                break
            length = size / curvature
            for i in range(self.system.entries.size):
                e = at(self.system.entries, i)
                self.step[e] += length * self.direction[e]
                self.remaining[e] -= length * self.product[e]
            best_gain = max(best_gain, length * size)
            is_spent = length * size < LEAST_GAIN * best_gain or self.n_products > LOST_PRODUCTS
            if is_spent and self.leaves_piece(x):
                break
            size, previous = self.precondition(inverse), size
            momentum = size / previous
        return best_gain > 0

    cdef bint leaves_piece(self, const double[::1] x) noexcept nogil:
        cdef Py_ssize_t i
        if self.is_bounded:
            self.system.penalty.kinks(x, self.step, self.system.entries, self.system.lengths)
            for i in range(self.system.entries.size):
                if self.system.lengths[at(self.system.entries, i)] < 1:
                    return True
        return False

    cdef bint advance(self, Preconditioner inverse, double[::1] x) except -1 nogil:
        """Backtrack along the projected step; return whether x could be moved."""
        cdef Py_ssize_t i, e
        cdef double length = 1
        cdef Line line
        while length > LEAST_PROJECTED_LENGTH and not self.system.watch.expired:
            for i in range(self.system.entries.size):
                e = at(self.system.entries, i)
                self.masked[e] = x[e] + length * self.step[e]
                self.product[e] = length * (self.residual[e] - self.remaining[e])
            line = Line(1, 0)
            if self.is_bounded and inverse.project(self.masked):
                self.probe(x, &line)
            if line.slope > line.curvature / 2:
                self.accept(x)
                return True
            length /= BACKTRACK
        return False
