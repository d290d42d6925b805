"""With a given step, the iterates equal those of naive versions of the methods."""

import numpy as np
import pytest
from scipy import sparse, special

import sk_snspp
from sk_snspp import SNSPPLogisticRegression, SNSPPStudentTRegressor
from sk_snspp._engine.kernels.clock import Clock
from sk_snspp._engine.solvers import snspp
from sk_snspp._engine.solvers.base import Settings, Solver
from sk_snspp._engine.solvers.siblings import SAGA
from tests.support import (
    CLASSIFIERS,
    ESTIMATORS,
    REGRESSORS,
    SNSPP,
    each,
    fit_quietly,
    make,
    violation,
)

N, P, ALPHA, DF = 30, 7, 0.02, 3.0


class Naive:
    def __init__(self, X, y, weights, kind, options):
        self.A = np.column_stack([X, np.full(N, options.get("fit_intercept", True))])
        self.y, self.kind, self.weights = y, kind, N * weights / weights.sum()
        strength = (
            ALPHA * np.append(options.get("penalty_weights", np.ones(X.shape[1])), 0)[:, None]
        )
        ratio = options.get("l1_ratio", 1.0)
        self.l1, self.l2 = ratio * strength, (1 - ratio) * strength
        self.positive = options.get("positive", False)

    def gradient(self, W, rows):
        Z, y = self.A[rows] @ W, self.y[rows, None]
        if self.kind == "student_t":
            slopes = 2 * (Z - y) / (DF + (Z - y) ** 2)
        elif self.kind == "binary":
            slopes = special.expit(Z) - y
        else:
            slopes = special.softmax(Z, axis=1) - (y == np.arange(3))
        return self.A[rows].T @ (self.weights[rows, None] * slopes) / len(rows)

    def prox(self, W, step):
        W = np.sign(W) * np.maximum(np.abs(W) - step * self.l1, 0) / (1 + step * self.l2)
        if self.positive:
            W[:-1] = np.maximum(W[:-1], 0)
        return W

    def run(self, method, W, iterations, schedule, options):
        table, squares, count = np.array([self.gradient(W, [i]) for i in range(N)]), 0, 0
        for batches in iterations:
            snapshot, full, iterates = W, self.gradient(W, np.arange(N)), []
            for rows in batches:
                step, count = schedule(count), count + 1
                gradient, correction = self.gradient(W, rows), full - self.gradient(snapshot, rows)
                if method == "SAGA":
                    gradient += table.mean(axis=0) - table[rows].mean(axis=0)
                    table[rows] = [self.gradient(W, [i]) for i in rows]
                    W = self.prox(W - step * gradient, step)
                elif method == "SVRG":
                    W = self.prox(W - step * (gradient + correction), step)
                elif method == "AdaGrad":
                    squares = squares + gradient**2
                    steps = step / (1e-12 + np.sqrt(squares))
                    W = self.prox(W - steps * gradient, steps)
                else:
                    W = self.implicit(
                        W, rows, options.get("variance_reduction", 1) * correction, step
                    )
                iterates.append(W)
            if options.get("snapshot") == "average":
                W = np.mean(iterates, axis=0)
        return W

    def implicit(self, W, rows, correction, step):
        """Iterate on the paper's equation, which is a contraction at these small steps."""
        gamma = 1.001 / (4 * DF) if self.kind == "student_t" else 0
        weighted = gamma * self.A[rows].T * self.weights[rows] / len(rows)
        new = W
        for _ in range(40):
            convexity = weighted @ (self.A[rows] @ (new - W))
            new = self.prox(W - step * (self.gradient(new, rows) + correction + convexity), step)
        return new


VARIANTS = {
    "single": {"batch_size": 1},
    "batch": {"batch_size": 4, "replace": False, "positive": True},
    "elastic": {"batch_size": 2, "l1_ratio": 0.4, "penalty_weights": np.arange(P) / 2},
    "schedule": {
        "batch_size": 3,
        "l1_ratio": 0.7,
        "step_size": lambda count: 0.06 / (1 + count) ** 0.3,
    },
    "average": {"batch_size": 1, "snapshot": "average", "inner_iter": 25},
    "average_elastic": {"batch_size": 1, "snapshot": "average", "inner_iter": 25, "l1_ratio": 0.5},
    "plain": {"batch_size": 5, "variance_reduction": False},
}
CASES = [
    (method, variant)
    for method in ("SNSPP", "SAGA", "SVRG", "AdaGrad")
    for variant, options in VARIANTS.items()
    if options.keys() <= getattr(sk_snspp, f"{method}LogisticRegression")().get_params().keys()
]


@pytest.fixture
def drawn(monkeypatch):
    batches, draw = [], Solver._uniform_batches
    monkeypatch.setattr(
        Solver, "_uniform_batches", lambda *args: batches.append(draw(*args)) or batches[-1]
    )
    return batches


@pytest.mark.parametrize(("method", "variant"), CASES)
@pytest.mark.parametrize("kind", ["binary", "multinomial", "student_t"])
@pytest.mark.parametrize("layout", [np.asarray, sparse.csr_array, sparse.csc_array])
def test_iterates_match_a_naive_version(method, variant, kind, layout, drawn):
    options = {"step_size": 0.05, "alpha": ALPHA, "max_iter": 3, "tol": 0, **VARIANTS[variant]}
    if method == "SNSPP":
        options["newton_tol"] = 1e-13
    if kind == "student_t":
        model = getattr(sk_snspp, f"{method}StudentTRegressor")(df=DF, scale=1, **options)
    else:
        model = getattr(sk_snspp, f"{method}LogisticRegression")(**options)
    X, y = make(type(model), N, P, n_classes=3 if kind == "multinomial" else 2, density=0.3)
    weights = np.tile([1.0, 2.0], N // 2)
    fit_quietly(model.set_params(random_state=0), layout(X), y, weights)
    assert model.history_["objective"].argmin() == 3

    start = np.zeros((P + 1, 3 if kind == "multinomial" else 1))
    if kind == "student_t":
        start[-1] = np.median(y.repeat(weights.astype(int)))
    step = options["step_size"]
    schedule = step if callable(step) else lambda count: step
    iterations = np.split(np.concatenate(drawn), 3)
    expected = Naive(X, y, weights, kind, options).run(method, start, iterations, schedule, options)
    if kind == "multinomial":
        unpenalised = np.append(options.get("penalty_weights", np.ones(P)), 0) == 0
        expected[unpenalised] -= expected[unpenalised].mean(axis=1, keepdims=True)
    np.testing.assert_allclose(np.atleast_2d(model.coef_).T, expected[:-1], atol=1e-10)
    np.testing.assert_allclose(model.intercept_, expected[-1], atol=1e-10)
    assert model.step_size_ == schedule(len(np.concatenate(drawn)) - 1)


@pytest.mark.parametrize("kind", ["binary", "multinomial", "student_t"])
@pytest.mark.parametrize(
    "layout", [np.asarray, np.asfortranarray, np.float32, sparse.csr_array], ids="CFSR"
)
@pytest.mark.parametrize(
    ("in_place_share", "standardize", "intercept"),
    [(0, True, False), (2, True, False), (0.5, True, True), (0.5, False, True)],
)
def test_columns_that_a_step_skips_stay_at_zero(
    kind, layout, in_place_share, standardize, intercept, drawn, force
):
    force(in_place_share=in_place_share)
    options = {"step_size": 0.004, "batch_size": 6, "max_iter": 2, "tol": 0, "newton_tol": 1e-13}
    weights = np.linspace(4, 12, 600) / (1.5 if kind == "student_t" else 1)
    options |= {"alpha": ALPHA, "l1_ratio": 0.9, "penalty_weights": weights}
    options |= {"fit_intercept": intercept}
    cls = SNSPPStudentTRegressor if kind == "student_t" else SNSPPLogisticRegression
    X, y = make(cls, N, 600, n_classes=3 if kind == "multinomial" else 2, density=0.6)
    X = X.astype(np.float32).astype(float)
    model = cls(standardize=standardize, random_state=0, **options)
    fit_quietly(model.set_params(df=DF, scale=1) if kind == "student_t" else model, layout(X), y)

    start = np.zeros((601, 3 if kind == "multinomial" else 1))
    start[-1] = np.median(y) * (kind == "student_t" and intercept)
    scale, iterations = X.std(axis=0) ** standardize, np.split(np.concatenate(drawn), 2)
    mean = X.mean(axis=0) * (standardize and intercept)
    naive = Naive((X - mean) / scale, y, np.ones(N), kind, options)
    expected = naive.run("SNSPP", start, iterations, lambda count: 0.004, options)[:-1].T / scale
    assert 0.01 < expected.any(axis=0).mean() < 0.6
    np.testing.assert_allclose(np.atleast_2d(model.coef_), expected, atol=1e-10)


@pytest.mark.parametrize("size", [3, 15])
@pytest.mark.parametrize("replace", [True, False])
def test_batches_are_uniform_and_repeat_rows_only_with_replacement(size, replace):
    solver = SAGA(Settings(replace=replace), np.random.default_rng(0), Clock())
    solver.batch_size = size
    batches = solver._uniform_batches(20, 3000)
    assert any(len(set(batch)) < size for batch in batches) == replace
    np.testing.assert_allclose(np.bincount(batches.ravel()), 150 * size, rtol=0.2)


@each(SNSPP)
def test_the_automatic_newton_tolerance_reaches_a_tight_tol(cls):
    X, y = make(cls)
    model = cls(alpha=0.01, step_size=1.0, batch_size=30, tol=1e-10, random_state=0).fit(X, y)
    assert violation(model, X, y) < 1e-9


@each(ESTIMATORS)
def test_batch_size_and_epochs(cls):
    X, y = make(cls)
    model = fit_quietly(cls(step_size=0.01, batch_size=0.1, max_iter=2), X, y)
    assert (model.batch_size_, model.step_size_) == (12, 0.01)
    expected = [[0, 2, 4], [0, 2, 3], [0, 2, 4], [0, 1, 2]][
        (CLASSIFIERS + REGRESSORS).index(cls) % 4
    ]
    np.testing.assert_allclose(model.history_["epochs"], expected)


@each(SNSPP)
@pytest.mark.parametrize("groups", [None, np.arange(900) % 301], ids=["lasso", "groups"])
@pytest.mark.parametrize("snapshot", ["last", "average"])
def test_sparse_steps_equal_dense_ones_where_a_batch_misses_most_columns(cls, groups, snapshot):
    X, y = make(cls, 200, 900, density=0.02)
    options = {"step_size": 2.0, "batch_size": 20, "newton_tol": 1e-12, "max_iter": 4}
    model = cls(alpha=0.003, feature_groups=groups, snapshot=snapshot, random_state=0, **options)
    expected = fit_quietly(model, X, y).coef_
    assert 0.05 < np.mean(expected != 0) < 0.9
    np.testing.assert_allclose(
        fit_quietly(model, sparse.csr_array(X), y).coef_, expected, atol=1e-9
    )


@pytest.mark.parametrize("cls", [SNSPPLogisticRegression, SNSPPStudentTRegressor])
def test_the_history_counts_newtons_iterations(cls, monkeypatch):
    solves, create = [], snspp.DualNewton
    monkeypatch.setattr(
        snspp, "DualNewton", lambda *args: solves.append(create(*args)) or solves[-1]
    )
    model = fit_quietly(cls(step_size=1, max_iter=3, tol=0, random_state=0), *make(cls))
    steps = np.reshape([len(newton.residuals) - 1 for newton in solves], (3, 10))
    assert model.history_["newton_iterations"].tolist() == [0, *steps.sum(axis=1)]
    assert 1 <= steps.mean() < 10
    assert cls().fit(*make(cls)).history_["newton_iterations"][1] > 1
