"""Excluded features, fixed signs, and parameters by column name."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, sparse
from sklearn.compose import make_column_transformer
from sklearn.model_selection import KFold, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder

from sk_snspp import (
    SNSPPLinearRegression,
    SNSPPLinearRegressionCV,
    SNSPPLogisticRegression,
    groups_from_transformer,
    linear_path,
)
from tests.support import ESTIMATORS, MEANS, MODELS, each, fit_quietly, make

L, LINEAR = SNSPPLogisticRegression, SNSPPLinearRegression


@each(ESTIMATORS + MEANS)
@pytest.mark.parametrize(
    "options", [{"alpha": 0}, {"l1_ratio": 0, "standardize": True}, {"step_size": 0.01}]
)
def test_an_infinite_weight_equals_dropping_the_column(cls, options):
    X, y = make(cls, density=0.7)
    model = cls(**{"alpha": 0.01, "max_iter": 20, "tol": 1e-9, "random_state": 0} | options)
    expected = fit_quietly(model, X[:, 1:], y).objective_
    fit_quietly(model.set_params(penalty_weights=[np.inf] + [1] * 7), sparse.csr_array(X), y)
    assert not model.coef_[..., 0].any()
    assert model.objective_ == pytest.approx(expected, rel=5e-3 if "Ada" in repr(cls) else 1e-6)


def test_an_excluded_feature_does_not_count_in_its_group_or_a_condensed_path():
    X, y = make(LINEAR, 5000)
    options, groups = {"alphas": 4, "tol": 1e-12}, np.arange(8) // 3
    expected = linear_path(X[:, 1:], y, feature_groups=groups[1:], **options)
    path = linear_path(X, y, feature_groups=groups, penalty_weights=[np.inf] + [1] * 7, **options)
    np.testing.assert_allclose(path.coefs, np.pad(expected.coefs, [(0, 0), (1, 0)]), atol=1e-6)


SIGNS = np.array([1, -1, -1, 1, 0, 0, -1, 1])


@pytest.mark.parametrize("n", [120, 5000])
def test_signs_match_bounded_least_squares(n):
    X, y = make(LINEAR, n)
    bounds = np.where(SIGNS > 0, 0, -np.inf), np.where(SIGNS < 0, 0, np.inf)
    expected = optimize.lsq_linear(X - X.mean(axis=0), y - y.mean(), bounds, "bvls").x
    assert (expected == 0).any()
    model = LINEAR(alpha=0, monotonic_cst=SIGNS, tol=1e-9, warm_start=True, standardize=True)
    np.testing.assert_allclose(model.fit(-X, y).fit(X + 3, y).coef_, expected, atol=1e-7)
    path = linear_path(X, y, alphas=[1, 1e-9], monotonic_cst=SIGNS)
    np.testing.assert_allclose(path.coefs[1], expected, atol=1e-4)


@pytest.mark.slow
@each(ESTIMATORS + MEANS)
@pytest.mark.parametrize("options", [{}, {"step_size": 0.05}, {"feature_groups": SIGNS}])
@pytest.mark.parametrize("layout", [np.asarray, sparse.csr_array])
def test_every_method_keeps_the_signs(cls, options, layout):
    X, y = make(cls, density=0.7)
    options = {"alpha": 0.01, "max_iter": 30, "tol": 1e-9, "random_state": 0} | options
    model = fit_quietly(cls(monotonic_cst=SIGNS, **options), layout(X), y)
    assert (model.coef_ * SIGNS >= 0).all()
    turned = cls(monotonic_cst=abs(SIGNS), **options)
    fit_quietly(turned, layout(X * np.where(SIGNS < 0, -1, 1)), y)
    assert model.objective_ == pytest.approx(turned.objective_, rel=1e-6)
    assert model.objective_ > fit_quietly(cls(**options), layout(X), y).objective_


@each([*MODELS, SNSPPLinearRegressionCV])
def test_dicts_equal_lists(cls):
    X, y = make(cls, p=4)
    lists = {"penalty_weights": [1, np.inf, 1, 0], "monotonic_cst": [-1, 0, 0, 0]}
    dicts = {"penalty_weights": {"b": np.inf, "d": 0}, "monotonic_cst": {"a": -1}}
    expected = cls(feature_groups=[0, 1, 0, 2], **lists).fit(X, y)
    model = cls(feature_groups={"a": "b", "c": "b", "absent": 1}, **dicts)
    model.fit(pd.DataFrame(X, columns=list("abcd")), y)
    np.testing.assert_allclose(model.coef_, expected.coef_, atol=1e-6)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"penalty_weights": {"z": 1}}, r"X lacks: \['z'\]"),
        ({"monotonic_cst": {"z": 1}}, "X lacks"),
        ({"monotonic_cst": [2, 0]}, "only -1, 0 and 1"),
        ({"monotonic_cst": [1]}, "dict by column name"),
        ({"monotonic_cst": [-1, 0], "positive": True}, "contradicts"),
        ({"penalty_weights": [1, -np.inf]}, "Negative"),
    ],
)
def test_errors(options, message):
    X, y = make(L, p=2)
    with pytest.raises(ValueError, match=message):
        L(**options).fit(pd.DataFrame(X, columns=list("ab")), y)


def test_dicts_need_names_and_signs_need_two_classes():
    with pytest.raises(ValueError, match="no column names"):
        L(penalty_weights={"a": 1}).fit(*make(L))
    with pytest.raises(ValueError, match="needs two classes"):
        L(monotonic_cst=SIGNS).fit(*make(L, n_classes=3))


def test_groups_survive_a_fold_that_lacks_a_level():
    X, y = make(L, p=2)
    frame = pd.DataFrame({"size": X[:, 0], "kind": ["rare"] + ["a", "b"] * 59 + ["a"]})
    encoder = OneHotEncoder(sparse_output=False, handle_unknown="ignore")
    columns = make_column_transformer((encoder, ["kind"]), remainder="passthrough").fit(frame)
    listed = make_pipeline(columns, L(feature_groups=groups_from_transformer(columns)))
    with pytest.raises(ValueError, match=r"set_output.*as_dict=True"):
        cross_val_score(listed, frame, y, cv=KFold(2), error_score="raise")
    named = make_pipeline(columns, L(feature_groups=groups_from_transformer(columns, as_dict=True)))
    scores = cross_val_score(named.set_output(transform="pandas"), frame, y, cv=KFold(2))
    assert (scores > 0.5).all()
