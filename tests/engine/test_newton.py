from typing import NamedTuple

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special
from sk_snspp._models.logistic.rows import Binary
from sk_snspp._models.student_t.rows import HeavyTails

from sk_snspp._engine.kernels.clock import Clock
from sk_snspp._engine.matrices.dense import DenseMatrix
from sk_snspp._engine.newton import Accuracy, design_of
from sk_snspp._engine.newton.methods import DualNewton, PrimalNewton, Tuning
from sk_snspp._engine.objective.loss import Loss
from sk_snspp._engine.objective.penalty import ElasticNet
from sk_snspp._engine.objective.targets import Targets

ALPHA = 0.05


class Subproblem(NamedTuple):
    rows: tuple
    loss: Loss
    penalty: ElasticNet
    anchor: np.ndarray
    correction: np.ndarray
    step: float

    def dual(self, budget):
        kernel, gamma = self.loss, self.loss.weak_convexity
        return DualNewton(*self.rows, kernel, gamma, *self[2:], Tuning(budget))


def subproblem(seed, step, student, shape):
    """Return a subproblem, and a function that gives the residual of the paper's equation."""
    rng = np.random.default_rng(seed)
    b, n = shape
    A = rng.standard_normal(shape) / np.sqrt(n)
    x, v = rng.standard_normal((n, 1)), 0.02 * rng.standard_normal((n, 1))
    y = rng.standard_t(2, b) if student else rng.integers(2, size=b).astype(float)
    loss = HeavyTails(df=2.0, scale=1.0) if student else Binary(frequencies=np.full(2, 0.5))

    def residual(new, gamma=loss.weak_convexity):
        r = A @ new - y[:, None]
        slope = 2 * r / (2 + r * r) if student else special.expit(A @ new) - y[:, None]
        z = x - step * (A.T @ (slope + gamma * A @ (new - x)) / b + v)
        return np.abs(new - np.sign(z) * np.maximum(np.abs(z) - step * ALPHA, 0)).max()

    rows = design_of(DenseMatrix(A, by_rows=False), 1, Clock()), Targets(y, np.full(b, 1 / b))
    return Subproblem(rows, loss, ElasticNet.of(ALPHA, 1.0, None, False), x, v, step), residual


@settings(max_examples=150)
@given(
    st.integers(0, 10**6),
    st.floats(-3, 4),
    st.booleans(),
    st.sampled_from([(1, 5), (8, 40), (40, 8), (25, 25)]),
    st.sampled_from([0, 1e9]),
)
def test_a_step_satisfies_the_implicit_equation(seed, exponent, student, shape, budget):
    problem, residual = subproblem(seed, 10**exponent, student, shape)
    assert residual(problem.dual(budget).solve(0.0)) <= 1e-8


@given(st.integers(0, 10**6), st.floats(-3, 3), st.booleans())
def test_the_primal_method_solves_the_same_equation(seed, exponent, student):
    problem, residual = subproblem(seed, 10**exponent, student, (40, 8))
    newton = PrimalNewton(*problem.rows, Tuning(1e9))
    newton.start(problem.loss.positively_curved, *problem[2:5])
    decrease, coef = newton.solve(problem.step, Accuracy(0.0)), newton.coefficients
    assert decrease > 0
    assert residual(coef, gamma=0) <= (1e-4 if student else 1e-8)


@pytest.mark.parametrize("student", [False, True])
@pytest.mark.parametrize("seed", range(3))
def test_newton_converges_superlinearly(student, seed):
    problem, _ = subproblem(seed, 20.0, student, (30, 20))
    newton = problem.dual(1e9)
    newton.solve(0.0)
    sizes = newton.residuals[:20]
    assert sizes[-1] < 1e-12
    local = np.flatnonzero((sizes[:-1] < 1e-2) & (sizes[:-1] > 1e-8))
    assert len(local)
    assert (sizes[local + 1] <= sizes[local] ** 1.5).all()


@given(st.integers(0, 10**6), st.integers(1, 40))
def test_descent_ends_at_the_minimum_of_a_face(seed, n):
    rng = np.random.default_rng(seed)
    B = rng.standard_normal((n + 2, n))
    matrix, rhs = B.T @ B, rng.standard_normal(n)
    side = rng.choice([-1.0, 0.0, 1.0], n)
    origin = side * rng.choice([0, 0.1, 1], n)
    # An entry at zero takes the side that its right-hand side points to.
    rhs = np.where((origin == 0) & (side != 0), side * np.abs(rhs), rhs)
    # At its target, the Student-t loss of this width has a curvature of one.
    design = design_of(DenseMatrix(B, by_rows=False), 1, Clock())
    newton = PrimalNewton(design, Targets(B @ origin, np.ones(n + 2)), Tuning(1e9))
    penalty = ElasticNet.of(1.0, 1.0, np.abs(side), False)
    newton.start(HeavyTails(df=2.0, scale=1.0), penalty, origin[:, None])
    x = newton.exact_step(-rhs[:, None])[:, 0]
    assert (side * (origin + x) >= 0).all()
    assert x @ matrix @ x / 2 - rhs @ x <= 0
    off_bounds = (origin + x != 0) | (side == 0)
    np.testing.assert_allclose((matrix @ x - rhs)[off_bounds], 0, atol=1e-9)
