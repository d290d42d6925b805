"""What `partial_fit` promises beside its accuracy."""

import pickle
import warnings
from pathlib import Path

import joblib
import numpy as np
import pytest
from scipy import optimize, sparse, special
from sklearn import config_context
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning
from sklearn.model_selection import learning_curve
from sklearn.multiclass import OneVsRestClassifier
from sklearn.multioutput import MultiOutputRegressor

import sk_snspp
from tests.streams.support import MODELS, each_kind, excess, feed, objective, table


def naive_step(kind, w, X, y, step, alpha):
    """Split w into its signs, and minimise with bounds; the intercept comes last."""
    X, p = np.c_[X, np.ones(len(y))], len(w)

    def function(parts):
        v = parts[:p] - parts[p:]
        z = X @ v
        loss, slope = {
            "binary": (np.logaddexp(0, z) - y * z, special.expit(z) - y),
            "linear": ((z - y) ** 2 / 2, z - y),
            "poisson": (np.exp(z) - y * z, np.exp(z) - y),
        }[kind]
        gradient, l1 = (
            X.T @ slope / len(y) + (v - w) / step,
            np.tile(alpha * (np.arange(p) < p - 1), 2),
        )
        value = loss.mean() + (v - w) @ (v - w) / 2 / step + l1 @ parts
        return value, np.r_[gradient, -gradient] + l1

    options = {"ftol": 0, "gtol": 1e-11}
    found = optimize.minimize(
        function, np.zeros(2 * p), jac=True, bounds=[(0, None)] * 2 * p, options=options
    )
    return found.x[:p] - found.x[p:]


@pytest.mark.parametrize("kind", ["binary", "linear", "poisson"])
@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("size", [1, 40])
def test_a_given_step_is_the_proximal_point_step(kind, form, size):
    X, y = table(kind, 5 * size)
    model, w = MODELS[kind](alpha=0.02, step_size=lambda k: 3 / (k + 1)), np.zeros(13)
    for k, rows in enumerate(np.split(np.arange(len(y)), 5)):
        feed(model, form(X[rows]), y[rows], labels=[False, True])
        w = naive_step(kind, w, X[rows], 1.0 * y[rows], 3 / (k + 1), 0.02)
        np.testing.assert_allclose(np.append(model.coef_, model.intercept_), w, atol=1e-5)
    assert model.step_size_ == 3 / 5


@each_kind
def test_a_schedule_converges_and_counts_on_from_a_fit(kind):
    X, y = table(kind)
    counts = []
    model = MODELS[kind](
        alpha=0.005, step_size=lambda k: counts.append(k) or 5 / (1 + k) ** 0.7, tol=0.1
    )
    stream = feed(clone(model), X, y, 100)
    stream.step_size = "auto"
    assert excess(stream, X, y) < 0.02
    model.fit(X, y)
    last = max(counts[60:])
    feed(model, X[:100], y[:100])
    assert counts[-1] == last + 1


@each_kind
@pytest.mark.parametrize("n_before", [200, 3000])
def test_it_goes_on_from_a_pickle(kind, n_before, tmp_path):
    X, y = table(kind, 4000)
    model = feed(MODELS[kind](), X[:n_before], y[:n_before], 200)
    joblib.dump(model, tmp_path / "model")
    copies = pickle.loads(pickle.dumps(model)), joblib.load(tmp_path / "model", mmap_mode="r")
    assert b"sk_snspp._" not in pickle.dumps(model)
    feed(model, X[n_before:], y[n_before:])
    for copy in copies:
        np.testing.assert_array_equal(feed(copy, X[n_before:], y[n_before:]).coef_, model.coef_)


@each_kind
@pytest.mark.parametrize("options", [{"alpha": 0.005, "standardize": True}, {}])
def test_it_goes_on_from_a_fit(kind, options):
    X, y = table(kind)
    model = MODELS[kind](**options).fit(X[:3000], y[:3000])
    before = model.coef_.copy()
    feed(model, X[3000:3003], y[3000:3003], 1, getattr(model, "classes_", None))
    np.testing.assert_allclose(model.coef_, before, atol=0.03)
    assert excess(feed(model, X[3003:], y[3003:]), X, y) < 5e-4
    assert model.status_ == "streaming"
    assert np.isnan(
        [model.objective_, model.optimality_, vars(model).get("dual_gap_", np.nan)]
    ).all()
    assert vars(model).keys() == vars(clone(model).fit(X, y)).keys()
    np.testing.assert_array_equal(
        model.set_params(random_state=0).fit(X, y).coef_, clone(model).fit(X, y).coef_
    )


@each_kind
@pytest.mark.parametrize("n_before", [200, 3000])
def test_a_bad_chunk_changes_nothing(kind, n_before):
    X, y = table(kind, 3100)
    model = feed(MODELS[kind](), X[:n_before], y[:n_before])
    stored, X, y = pickle.dumps(model), X[-100:], y[-100:]
    with_nan, with_huge = X.copy(), X.copy()
    with_nan[3, 2], with_huge[3, 2] = np.nan, 1e200
    for message, (rows, targets), options in [
        ("NaN", (with_nan, y), {}),
        ("NaN", (with_nan, y), {"sample_weight": np.arange(100) > 50}),
        ("Column 2", (with_huge, y), {}),
        ("features", (X[:, :5], y), {}),
        ("NaN", (X, np.where(y, np.nan, 1)), {}),
        ("offset", (X, y), {"offset": np.zeros(100)}),
        ("decay", (X, y), {"decay": 1.5}),
        ("Negative", (X, y), {"sample_weight": -np.ones(100)}),
    ]:
        with pytest.raises(ValueError, match=message):
            model.partial_fit(rows, targets, **options)
        np.testing.assert_equal(vars(model), vars(pickle.loads(stored)))


def test_the_callers_arrays_may_be_reused():
    X, y = table("linear", 900)
    model, buffer = MODELS["linear"](), np.empty((300, 13))
    for rows in np.split(np.arange(900), 3):
        buffer[:] = np.c_[X[rows], y[rows]]
        model.partial_fit(buffer[:, :-1], buffer[:, -1])
    np.testing.assert_allclose(model.coef_, feed(clone(model), X, y, 300).coef_)


def test_what_cannot_work_is_refused_by_name():
    X, y = table("binary", 100)
    classifier = MODELS["binary"]
    for message, call in {
        "trim": lambda: MODELS["student"](trim=0.1).partial_fit(X, y),
        "balanced": lambda: classifier(class_weight="balanced").partial_fit(X, y, [0, 1]),
        "stopping": lambda: classifier(stopping="optimum").partial_fit(X, y, [0, 1]),
        "classes must be passed": lambda: classifier().partial_fit(X, y),
        "not in classes": lambda: classifier().partial_fit(X, y + 1, [0, 1]),
        "not the same": lambda: feed(classifier(), X, y).partial_fit(X, y, [0, 1, 2]),
        "fit_intercept": lambda: feed(
            feed(classifier(), X, y).set_params(fit_intercept=False), X, y
        ),
        "step_size": lambda: feed(feed(classifier(), X, y).set_params(step_size=1), X, y),
    }.items():
        with pytest.raises(ValueError, match=message):
            call()
    assert not hasattr(sk_snspp.SAGALogisticRegression(), "partial_fit")
    assert not hasattr(sk_snspp.SNSPPLogisticRegressionCV(), "partial_fit")


def test_the_penalty_may_change_within_a_stream():
    X, y = table("linear")
    model = feed(MODELS["linear"](alpha=0.3), X[:5500], y[:5500])
    assert (
        excess(feed(model.set_params(alpha=0.01, positive=True), X[5500:], y[5500:]), X, y) < 1e-6
    )


def test_class_weights_and_labels_of_text():
    X, y = table("binary")
    labels = np.where(y, "yes", "no").astype(object)
    stream = feed(MODELS["binary"](class_weight={"yes": 3}), X, labels)
    np.testing.assert_allclose(
        stream.coef_, feed(MODELS["binary"](), X, y, sample_weight=1 + 2 * y).coef_
    )
    assert set(stream.predict(X)) == {"yes", "no"}
    assert objective(stream, X, labels) < 1


def test_in_scikit_learns_tools():
    X, y = table("classes", 1500)
    each = feed(OneVsRestClassifier(MODELS["binary"]()), X, y)
    assert each.score(X, y) == pytest.approx(clone(each).fit(X, y).score(X, y), abs=0.01)
    curves = (
        learning_curve(MODELS["classes"](), X, y, cv=2, exploit_incremental_learning=flag)[2]
        for flag in (True, False)
    )
    np.testing.assert_allclose(*curves, atol=0.02)
    weights, model = 1.0 + y, MODELS["linear"](alpha=0.01)
    with config_context(enable_metadata_routing=True):
        model.set_partial_fit_request(sample_weight=True, decay=True)
        routed = feed(MultiOutputRegressor(model), X, np.c_[y, y], decay=0.5, sample_weight=weights)
    direct = feed(clone(model), X, y, decay=0.5, sample_weight=weights)
    np.testing.assert_allclose(routed.estimators_[0].coef_, direct.coef_)


@pytest.mark.parametrize("n_before", [500, 3000])
def test_a_chunk_without_weight_still_decays_the_past(n_before):
    X, y = table("linear")
    model = feed(MODELS["linear"](alpha=0.01), X[:n_before], y[:n_before])
    twin = pickle.loads(pickle.dumps(model))
    model.partial_fit(X[:9], y[:9], np.zeros(9), decay=0.5)
    assert np.array_equal(model.coef_, twin.coef_)
    model.partial_fit(X[-200:], y[-200:], decay=0.5)
    twin.partial_fit(X[-200:], y[-200:], decay=0.25)
    assert np.array_equal(model.coef_, twin.coef_)


@each_kind
def test_an_overfitted_fit_is_no_handicap(kind):
    X, y = table(kind, 3000, 30)
    model = MODELS[kind](alpha=1e-4)
    with warnings.catch_warnings(action="ignore"):
        model.fit(X[:40], y[:40])
    assert excess(model, X, y) > 1
    assert excess(feed(model, X[40:], y[40:]), X, y) < 1e-3


def test_a_fit_keeps_no_matrix_and_a_converted_stream_no_rows():
    X, y = table("binary", 400, 3000)
    model = MODELS["binary"](alpha=0.05)
    assert len(pickle.dumps(model.fit(X, y))) < 2 * X[0].nbytes
    stream = feed(clone(model), X, y)
    assert X[7].tobytes() in pickle.dumps(stream)
    assert len(pickle.dumps(stream.to_sklearn())) < 2 * X[0].nbytes
    np.testing.assert_allclose(stream.to_sklearn().predict_proba(X), stream.predict_proba(X))


@pytest.mark.parametrize("is_fitted", [False, True])
def test_coefficients_set_by_hand(is_fitted):
    X, y = table("linear", 300)
    automatic, plain = (MODELS["linear"](alpha=0, step_size=size) for size in ("auto", 1e-9))
    for model in automatic, plain:
        if is_fitted:
            feed(model, X, y)
        model.coef_, model.intercept_ = np.arange(12.0), 3.0
    with pytest.raises(ValueError, match="set by hand"):
        automatic.partial_fit(X, y)
    np.testing.assert_allclose(plain.partial_fit(X, y).coef_, np.arange(12), atol=1e-6)


@each_kind
def test_streams_that_format_5_stored_go_on(kind):
    X, y = table(kind)
    records = pickle.loads((Path(__file__).parents[1] / "stored/streams_5.pickle").read_bytes())
    for how in "young", "matrix", "diagonal", "fit", "fit and rows", "given step":
        model, n_seen, later = records[kind, how]
        feed(model, X[n_seen:], y[n_seen:], 100 if how == "given step" else 1000)
        if how == "given step":
            # Student-t's scale now comes from other rows.
            np.testing.assert_allclose(model.coef_, later, atol=1e-2 if kind == "student" else 1e-5)
        else:
            assert excess(model, X, y) < (1e-7 if (kind, how) == ("linear", "matrix") else 2e-3)


@pytest.mark.parametrize("kind", ["linear", "poisson"])
@pytest.mark.parametrize("n_rows", [100, 1500])
def test_a_constant_y_after_a_fit(kind, n_rows):
    X, y = table(kind)
    y[-n_rows:] = 6
    model = MODELS[kind]().fit(X[:-n_rows], y[:-n_rows]).partial_fit(X[-n_rows:], y[-n_rows:])
    assert excess(model, X, y) < (0.01 if kind == "linear" else 0.1)


def test_a_given_step_that_runs_out_of_rounds_warns(monkeypatch):
    monkeypatch.setattr("sk_snspp._streams.textbook._MAX_ROUNDS", 0)
    with pytest.warns(ConvergenceWarning, match="ran out of Newton iterations"):
        MODELS["linear"](step_size=1).partial_fit(*table("linear", 100))
