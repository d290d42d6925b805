"""Semismooth Newton methods for the implicit step, with their linear algebra.

The files below are compiled as one module, so that their classes need no second declaration. Each
uses only what comes before it.
"""

import numpy as np

cimport cython
from libc.float cimport DBL_EPSILON, DBL_MIN
from libc.math cimport INFINITY, NAN, fabs, isfinite, log, pow, sqrt
from libc.string cimport memchr

from ..kernels.common cimport (
    Indices, Watch, add_to, at, combine, dot, nth_largest, push, rounding_error,
)
from ..kernels.simd cimport cloned, dot_double, drift, sum_of, sweep4_double
from ..kernels.team cimport Task, boundary
from ..matrices.design cimport TILE, Design, add_gram
from ..objective.certificate cimport Certificate, Certifier
from ..objective.loss cimport (
    Curvature, Loss, Nuisance, Profile, Sums, TargetView, add_sums, totals_of,
)
from ..objective.penalty cimport (
    ElasticNet, Parts, Penalty, Terms, beyond, feature_of, terms_of, value_of,
)
from . cimport cholesky

from ..kernels import costs


include "metric.pxi"
include "system.pxi"
include "preconditioners.pxi"
include "factor.pxi"
include "woodbury.pxi"
include "conjugate_gradients.pxi"
include "linear_solver.pxi"
include "subproblem.pxi"
include "active_set.pxi"
include "step_length.pxi"
include "nests.pxi"
include "primal.pxi"
include "direction.pxi"
include "dual.pxi"
include "lazy_gradient.pxi"
include "homotopy.pxi"
