"""A warm fit of the same problem goes on as the longer fit would; any other starts from coef_."""

import pickle

import numpy as np
import pytest
from scipy import sparse
from sklearn.base import clone
from sklearn.datasets import load_breast_cancer
from sklearn.preprocessing import scale

from sk_snspp import SAGALogisticRegression, SNSPPLogisticRegression
from tests.support import ESTIMATORS, MEANS, assert_same_model, each, fit_quietly, make

pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")


def falling(count):
    return 0.05 / (1 + count / 50)


def in_pieces(model, n_fits, *data):
    """Return the objectives of fits of one iteration each, pickled in between, and the last fit."""
    model, objectives = clone(model).set_params(max_iter=1, warm_start=True), []
    for _ in range(n_fits):
        model = pickle.loads(pickle.dumps(model)).fit(*data)
        objectives.append(model.history_["objective"][-1])
    return objectives, model


@each(ESTIMATORS + MEANS)
@pytest.mark.parametrize("step_size", [0.02, falling])
@pytest.mark.parametrize("layout", [np.asarray, np.float32, sparse.csr_array])
def test_pieces_add_up_to_the_longer_fit(cls, step_size, layout):
    X, y = make(cls, n_classes=3, density=0.5)
    options = {"standardize": True, "batch_size": 5} | (
        {"df": "auto"} if hasattr(cls, "df") else {}
    )
    whole = cls(alpha=0.01, step_size=step_size, tol=0, max_iter=6, random_state=0, **options)
    objectives, last = in_pieces(whole, 6, layout(X), y)
    whole.fit(layout(X), y)
    np.testing.assert_allclose(objectives, whole.history_["objective"][1:], rtol=1e-9)
    assert_same_model(last, whole, atol=1e-7)


@each(ESTIMATORS)
def test_so_they_do_in_the_automatic_mode(cls):
    X, y = make(cls, 20_000, 60)
    whole = cls(alpha=0.002, tol=0, max_iter=3, random_state=0)
    objectives, _ = in_pieces(whole, 3, X, y)
    # SNSPP does not store what it has learnt of its linear systems.
    rtol = 1e-4 if "SNSPP" in cls.__name__ else 1e-9
    np.testing.assert_allclose(objectives, whole.fit(X, y).history_["objective"][1:], rtol=rtol)


@pytest.mark.parametrize("seed", [int, np.random.RandomState, np.random.default_rng])
def test_a_run_that_overshoots_at_first_is_not_frozen(seed):
    X, y = load_breast_cancer(return_X_y=True)
    whole = SNSPPLogisticRegression(alpha=0.01, step_size=10, tol=0, max_iter=50)
    _, last = in_pieces(whole.set_params(random_state=seed(0)), 50, scale(X), y)
    assert last.objective_ == pytest.approx(whole.fit(scale(X), y).objective_, rel=1e-9)
    assert last.objective_ < 0.17


@each(ESTIMATORS)
def test_a_fit_that_fell_short_can_be_taken_up_afterwards(cls):
    X, y = make(cls)
    model = cls(step_size=0.02, tol=0, max_iter=3, random_state=0).fit(X, y)
    if hasattr(model, "sparsify"):
        model.sparsify()
    model.set_params(warm_start=True).fit(X, y)
    assert_same_model(model, clone(model).set_params(max_iter=6).fit(X, y), atol=1e-10)


def test_sagas_table_does_no_harm_on_rows_in_another_order():
    X, y = make(SAGALogisticRegression)
    model = SAGALogisticRegression(alpha=0.02, step_size=0.05, max_iter=2, warm_start=True)
    model.set_params(random_state=0).fit(X, y).set_params(max_iter=1000).fit(X[::-1], y[::-1])
    assert model.status_ == "converged"


def test_a_lower_step_after_divergence_starts_from_the_best_iterate():
    X, y = make(SAGALogisticRegression)
    model = SAGALogisticRegression(step_size=1e5, max_iter=3, warm_start=True, random_state=0)
    assert model.fit(X, y).status_ == "diverged"
    model.set_params(step_size=0.05).fit(X, y)
    assert model.history_["objective"][0] == pytest.approx(np.log(2))


@each(ESTIMATORS + MEANS)
@pytest.mark.parametrize("was_fitted", [False, True])
def test_coefficients_set_by_hand_are_a_start(cls, was_fitted):
    X, y = make(cls)
    fixed = {"scale": 0.5} if hasattr(cls, "scale") else {}
    best = cls(alpha=0.02, tol=1e-7, random_state=0, **fixed).fit(X, y)
    model = cls(alpha=0.02, step_size=1e-3, max_iter=1, warm_start=True, **fixed)
    if was_fitted:
        model.fit(X, y)
    model.coef_, model.intercept_ = best.coef_.ravel().tolist(), best.intercept_
    assert model.fit(X, y).history_["objective"][0] == pytest.approx(best.objective_)
    assert model.n_features_in_ == 8


@each(ESTIMATORS)
def test_a_start_of_the_wrong_shape_or_with_nan_is_refused(cls):
    model = cls(warm_start=True)
    for coef, message in (np.ones(3), "coef_ of shape"), (np.full(8, np.nan), "coef_ contains NaN"):
        model.coef_ = coef
        with pytest.raises(ValueError, match=message):
            fit_quietly(model, *make(cls))
