"""The group lasso, the sparse-group lasso and the grouped multinomial."""

import dask.array as da
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse
from sklearn import config_context
from sklearn.base import clone
from sklearn.compose import ColumnTransformer
from sklearn.frozen import FrozenEstimator
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import FeatureUnion, make_pipeline
from sklearn.preprocessing import OneHotEncoder, PolynomialFeatures, SplineTransformer

from sk_snspp import (
    AdaGradLogisticRegression,
    SAGALogisticRegression,
    SNSPPLogisticRegression,
    SNSPPStudentTRegressor,
    SVRGLogisticRegression,
    groups_from_transformer,
    logistic_path,
    student_t_path,
)
from sk_snspp._engine.solvers.base import Solver
from tests.group_support import LABELS, Objective
from tests.support import (
    CLASSIFIERS,
    CV,
    ESTIMATORS,
    REGRESSORS,
    SEARCH_OF,
    SNSPP,
    assert_same_model,
    each,
    fit_quietly,
    large_alphas_allowed,
    make,
    poor_models_allowed,
)

L, T = SNSPPLogisticRegression, SNSPPStudentTRegressor
FACTORS = [0, 3, 1, 0, 1, 1, 0.5, 2]
OPTIONS = {
    "group": {},
    "each": {"feature_groups": "each"},
    "sparse_group": {"group_ratio": 0.4},
    "ridge": {"l1_ratio": 0.6, "penalty_weights": np.add(FACTORS, 0.1)},
    "unpenalized": {"penalty_weights": FACTORS, "l1_ratio": 0.8, "group_ratio": 0.7},
    "positive": {"positive": True, "fit_intercept": False},
    "standardized": {"standardize": True, "group_ratio": 0.8, "positive": True, "l1_ratio": 0.9},
}
KINDS = pytest.mark.parametrize(
    ("classes", "n_classes"), [(CLASSIFIERS, 2), (CLASSIFIERS, 3), (REGRESSORS, 2)]
)


def data(cls, n=120, n_classes=2, seed=0):
    X, y = make(cls, n, seed=seed, n_classes=n_classes, density=0.7)
    return X * np.geomspace(2, 0.5, 8), y, np.arange(n) % 3 + 0.0


def grouped(cls, option, **params):
    return cls(
        **{"alpha": 0.04, "feature_groups": LABELS, "random_state": 0, **OPTIONS[option], **params}
    )


def assert_stationary(model, X, y, weights):
    objective = Objective(model, X, y, weights)
    assert objective.violation(objective.fitted) < 1e-4
    assert model.objective_ == pytest.approx(objective.value(objective.fitted), abs=1e-10)
    return objective


@KINDS
@pytest.mark.parametrize("option", OPTIONS)
def test_every_method_finds_the_independent_optimum(classes, n_classes, option):
    X, y, weights = data(classes[0], n_classes=n_classes)
    models = [grouped(cls, option, tol=1e-9) for cls in classes]
    models.append(grouped(classes[0], option, tol=1e-9, step_size=2.0, batch_size=60))
    for at, model in enumerate(models):
        model.fit(sparse.csr_array(X) if at % 2 == len(option) % 2 else X, y, weights)
        objective = assert_stationary(model, X, y, weights)
        assert model.objective_ == pytest.approx(models[0].objective_, abs=1e-8)
    best = objective.minimum()
    assert objective.value(best) == pytest.approx(models[0].objective_, abs=1e-8)
    if n_classes == 2:
        np.testing.assert_allclose(Objective(models[0], X, y, weights).fitted, best, atol=1e-4)


@pytest.mark.parametrize(("cls", "n_classes"), [(L, 2), (L, 3), (T, 2)])
@pytest.mark.parametrize("option", OPTIONS)
def test_sampled_batches_dask_and_warm_starts(cls, n_classes, option):
    X, y, weights = data(cls, 40_000, n_classes)
    model = grouped(cls, option, tol=1e-9, warm_start=True)
    assert_stationary(model.fit(da.from_array(X, chunks=(20_000, 8)), y, weights), X, y, weights)
    assert_stationary(model.set_params(alpha=0.01).fit(X, y, weights), X, y, weights)


@poor_models_allowed
@pytest.mark.parametrize(("cls", "n_classes"), [(L, 2), (L, 4), (T, 2)])
@pytest.mark.parametrize("group_ratio", [1, 0.5])
@pytest.mark.parametrize("working_memory", [1024, 0.2])
def test_wide_data_with_scattered_groups(cls, n_classes, group_ratio, working_memory):
    X, y = make(cls, 60, 1200, n_classes=n_classes)
    X, y = (X, y) if cls is L else (X, X[:, :9].sum(axis=1) + y / 30)
    labels = np.random.default_rng(0).integers(300, size=1200)
    model = cls(alpha=0.04, feature_groups=labels, group_ratio=group_ratio, tol=1e-8)
    with config_context(working_memory=working_memory):
        assert_stationary(model.fit(X, y), X, y, None)
    kept = np.atleast_2d(model.coef_).any(axis=0)
    assert 0 < kept.sum() < 600
    assert (np.isin(labels, labels[kept]) == kept).all() == (group_ratio == 1)


@each(ESTIMATORS)
@pytest.mark.parametrize("group_ratio", [1, 0.3])
def test_single_features_with_one_output_give_the_lasso(cls, group_ratio):
    X, y, weights = data(cls)
    lasso = cls(alpha=0.04, penalty_weights=FACTORS, tol=1e-9, random_state=0)
    model = clone(lasso).set_params(feature_groups="each", group_ratio=group_ratio)
    assert_same_model(model.fit(X, y, weights), lasso.fit(X, y, weights), 1e-6)
    np.testing.assert_array_equal(model.coef_ == 0, lasso.coef_ == 0)


@settings(max_examples=40)
@given(
    seed=st.integers(0, 10**6),
    cls=st.sampled_from(CLASSIFIERS),
    n_classes=st.integers(2, 3),
    exponent=st.floats(-2, -0.7),
    option=st.sampled_from(sorted(OPTIONS.keys() - {"unpenalized"})),
    step_size=st.sampled_from(["auto", 0.02, 0.3]),
    max_iter=st.sampled_from([0, 1, 3, 10]),
)
def test_the_gap_is_never_below_the_true_error(
    seed, cls, n_classes, exponent, option, step_size, max_iter
):
    X, y, weights = data(cls, 90, n_classes, seed)
    model = grouped(cls, option, alpha=10**exponent, step_size=step_size, max_iter=max_iter)
    objective = Objective(fit_quietly(model, X, y, weights), X, y, weights)
    assert model.dual_gap_ >= objective.value(objective.fitted) - objective.value(
        objective.minimum()
    )


@KINDS
@pytest.mark.parametrize("option", OPTIONS)
@pytest.mark.parametrize("layout", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("method", range(4))
def test_one_step_is_the_textbooks(classes, n_classes, option, layout, method, monkeypatch):
    """SNSPP's satisfies the paper's implicit equation, and the others' are explicit."""
    cls, rows, step = classes[method], np.array([1, 2, 4, 5]), 3.0 if method == 0 else 0.1
    monkeypatch.setattr(Solver, "_uniform_batches", lambda self, n_rows, count: rows[None])
    X, y, weights = data(cls, 6, n_classes)
    y = y if cls in REGRESSORS else np.arange(6) // 2 % n_classes
    # Round weights can cancel in a gradient, whose rounding error AdaGrad then divides by 1e-12.
    weights = weights + np.sqrt(np.arange(6))
    options = {"step_size": step, "batch_size": 4, "max_iter": 1, "tol": 0}
    options |= {"inner_iter": 1} if method in (0, 2) else {}
    options |= {"newton_tol": 1e-13} if method == 0 else {}
    model = grouped(cls, option, **options, **({"scale": 1.0} if cls in REGRESSORS else {}))
    before = Objective(
        fit_quietly(clone(model).set_params(max_iter=0), X, y, weights), X, y, weights
    )
    objective = Objective(fit_quietly(model, layout(X), y, weights), X, y, weights)
    x, new = before.fitted, objective.fitted
    assert model.history_["objective"][1] == model.objective_

    gradient, steps = objective.loss(x)[1], step
    if method == 0:
        A, gamma = objective.A[rows], 1.001 / 16 * (cls in REGRESSORS)
        gradient = gradient + objective.loss(new, rows)[1] - objective.loss(x, rows)[1]
        gradient += gamma * (A.T * objective.weights[rows] * 6 / 4) @ A @ (new - x)
    if method == 3:
        gradient = objective.loss(x, rows)[1]
        steps = step / (1e-12 + np.abs(gradient))
    expected = objective.prox(x - steps * gradient, steps)
    if n_classes > 2:
        loose = np.append(objective.l2[:, 0] + objective.l1[:, 0] == 0, True)
        loose[:-1] &= (LABELS == "c") & (option == "unpenalized")
        expected[loose] -= expected[loose].mean(axis=1, keepdims=True)
    np.testing.assert_allclose(new, expected, atol=1e-9)


@pytest.mark.parametrize(("cls", "n_classes"), [(L, 2), (L, 3), (T, 2)])
@pytest.mark.parametrize("option", OPTIONS)
@pytest.mark.parametrize("working_memory", [1024, 0.05])
@large_alphas_allowed
def test_a_path_begins_where_the_first_group_enters(cls, n_classes, option, working_memory):
    X, y, weights = data(cls, n_classes=n_classes)
    options = {"feature_groups": LABELS, "tol": 1e-9, **OPTIONS[option]}
    with config_context(working_memory=working_memory):
        function = logistic_path if cls is L else student_t_path
        path = function(X, y, alphas=6, eps=0.03, sample_weight=weights, **options)
    penalised = (LABELS != "c") | (option != "unpenalized")
    assert not path.coefs[0][..., penalised].any()
    assert (
        cls(alpha=0.999 * path.alphas[0], **options).fit(X, y, weights).coef_[..., penalised].any()
    )
    for alpha, objective in zip(path.alphas, path.objectives, strict=True):
        direct = cls(alpha=alpha, **options).fit(X, y, weights)
        assert objective == pytest.approx(direct.objective_, abs=1e-8)


@pytest.mark.parametrize(("cls", "scoring"), [(L, "neg_log_loss"), (T, "r2")])
def test_cross_validation(cls, scoring):
    X, y, _ = data(cls)
    options = {"feature_groups": LABELS, "group_ratio": 0.8, "standardize": True, "tol": 1e-9}
    options |= {"df": 4} if cls is T else {}
    model = SEARCH_OF[cls](alphas=10, cv=5, scoring=scoring, **options).fit(X, y)
    plain = cls(alpha=model.alpha_, **options)
    chosen = model.scores_[:, 0, model.alphas_[0] == model.alpha_].ravel()
    np.testing.assert_allclose(chosen, cross_val_score(plain, X, y, scoring=scoring), atol=1e-5)
    assert_same_model(model, plain.fit(X, y), 1e-5)


@pytest.mark.parametrize(
    ("labels", "message"),
    [([1] * 7, "7 labels, but X has 8"), ([1, 2, None, *[3] * 5], "missing label for feature 2")],
)
def test_bad_labels_are_named(labels, message):
    with pytest.raises(ValueError, match=message):
        L(feature_groups=labels).fit(*make(L))


def test_groups_come_from_a_fitted_transformer():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.normal(size=(40, 4)), columns=["age", "age_2", "size", "rest"])
    frame = frame.assign(job=rng.choice(["x", "kind_y", "z"], 40), job_kind=rng.choice([1, 2], 40))
    encoder = ColumnTransformer(
        [
            ("one_hot", OneHotEncoder(), ["job", "job_kind"]),
            ("splines", SplineTransformer(n_knots=2, degree=2), ["age", "age_2"]),
            ("powers", make_pipeline(PolynomialFeatures(2, include_bias=False)), ["size"]),
        ],
        remainder="passthrough",
    ).fit(frame)
    expected = np.repeat(["job", "job_kind", "age", "age_2", "size", "rest"], [3, 2, 3, 3, 2, 1])
    np.testing.assert_array_equal(groups_from_transformer(encoder), expected)
    alone = OneHotEncoder(drop="first").fit(frame[["job", "job_kind"]].to_numpy(str))
    assert groups_from_transformer(alone).tolist() == ["x0", "x0", "x1"]
    with pytest.raises(ValueError, match="'age age_2'"):
        groups_from_transformer(PolynomialFeatures(include_bias=False).fit(frame[["age", "age_2"]]))


@each(SNSPP + CV)
def test_sparse_groups_that_no_feature_can_enter(cls):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(15, 2))
    y = rng.normal(size=15) - 3 * X.sum(axis=1)
    y = y > 0 if "Logistic" in cls.__name__ else y
    options = {"feature_groups": [0, 0], "group_ratio": 0.5, "positive": True}
    assert not cls(**options).fit(X, y).coef_.any()
    path = logistic_path if "Logistic" in cls.__name__ else student_t_path
    assert path(X, y, alphas=3, **options).alphas[0] == pytest.approx(1)


@each([SAGALogisticRegression, SVRGLogisticRegression, AdaGradLogisticRegression])
def test_a_sibling_with_groups_looks_at_the_clock_between_short_runs_of_steps(cls, monkeypatch):
    rows = np.arange(4000)
    X, counts = sparse.csr_array((np.ones(4000), (rows, 25 * rows))), []
    next_steps = Solver._next_steps
    monkeypatch.setattr(Solver, "_next_steps", lambda s, n: counts.append(n) or next_steps(s, n))
    model = cls(feature_groups=np.arange(X.shape[1]) // 5, step_size=0.01, batch_size=1, alpha=1e-6)
    assert fit_quietly(model.set_params(max_time=0.2), X, rows % 2).status_ == "max_time"
    assert max(counts, default=0) * X.shape[1] <= 1e7


@pytest.mark.parametrize("wrap", [lambda t: t, FrozenEstimator, make_pipeline])
def test_groups_from_unions_and_frozen_transformers(wrap):
    frame = pd.DataFrame({"a": [0, 1, 2, 0], "b": [1, 1, 0, 0]})
    frozen = FrozenEstimator(OneHotEncoder().fit(frame))
    union = FeatureUnion([("no", "drop"), ("same", "passthrough"), ("dummies", frozen)]).fit(frame)
    assert "".join(groups_from_transformer(wrap(union))) == "abaaabb"
    assert "".join(groups_from_transformer(wrap(frozen))) == "aaabb"
