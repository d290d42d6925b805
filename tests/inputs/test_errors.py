"""Bad input gets an error that names the cause, and an earlier fit stays intact."""

import pickle

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from scipy import sparse
from sklearn import config_context
from sklearn.exceptions import NotFittedError

from sk_snspp import SNSPPLogisticRegression, SNSPPLogisticRegressionCV
from tests.support import CLASSIFIERS, CV, ESTIMATORS, REGRESSORS, each, make


def spoiled(array, value):
    array = np.array(array, dtype=float)
    array.flat[-1] = value
    return array


def corrupt(X, layout, part, value):
    X = layout(X)
    getattr(X, part)[1] = value
    return X


def assert_refused(model, message, *data):
    before = pickle.dumps(model)
    with pytest.raises((ValueError, TypeError), match=message):
        model.fit(*data)
    assert pickle.dumps(model) == before


def fitted(cls):
    return cls(**({"alphas": 2} if cls in CV else {})).fit(*make(cls, 60, 3))


@each(ESTIMATORS + CV)
def test_bad_data(cls):
    model, (X, y), ones = fitted(cls), make(cls, 40, 5), np.ones(40)
    for message, *data in [
        ("X contains NaN", spoiled(X, np.nan), y),
        ("X contains NaN", spoiled(X, np.nan), y, spoiled(ones, 0)),
        ("X contains NaN", pd.DataFrame(spoiled(X, np.nan)).astype("Float64"), y),
        ("X contains NaN", pd.DataFrame(spoiled(X, np.nan)).astype(pd.SparseDtype()), y),
        ("X contains infinity", sparse.csc_array(spoiled(X, -np.inf)), y),
        ("masked", np.ma.masked_greater(X, 1), y),
        ("y has masked", X, np.ma.array(y, mask=np.arange(40) == 3)),
        ("sample_weight has masked", X, y, np.ma.array(ones, mask=np.arange(40) == 3)),
        ("Complex", X + 1j, y),
        ("Complex", sparse.coo_array(X + 1j), y),
        ("string to float", np.full(X.shape, "a"), y),
        ("2D", X[:, 0], y),
        ("0 sample", X[:0], y[:0]),
        ("y contains NaN", X, spoiled(y, np.nan)),
        ("y contains infinity", X, spoiled(y, np.inf)),
        ("y has values too large", X, spoiled(y, 1e150)),
        ("inconsistent", X, y[1:]),
        ("requires y", X, None),
        ("1d array", X, np.column_stack([y, y])),
        ("Negative values in sample_weight", X, y, spoiled(ones, -1)),
        ("sample_weight contains NaN", X, y, spoiled(ones, np.nan)),
        ("weights are zero", X, y, 0 * ones),
        ("sample_weight has shape", X, y, ones[1:]),
        ("out of range", corrupt(X, sparse.csr_array, "indices", 5), y),
        ("out of range", corrupt(X, sparse.csc_matrix, "indices", -1), y),
        ("indptr", corrupt(X, sparse.csr_array, "indptr", 10**6), y),
        ("index.* exceeds", corrupt(X, sparse.coo_array, "row", 10**6), y),
    ]:
        assert_refused(model, message, *data)


@each([*CLASSIFIERS, SNSPPLogisticRegressionCV])
def test_bad_labels(cls):
    model, (X, y) = fitted(cls), make(cls, 40, 5)
    assert_refused(model, "one class", X, 0 * y)
    assert_refused(model, "Unknown label type: continuous", X, X[:, 0])
    assert_refused(model, "missing values", X, np.array(["a", None] * 20))
    assert_refused(model.set_params(class_weight={0: 1, "x": 2}), "not in class_weight", X, y)
    assert_refused(model.set_params(class_weight={0: -1}), "Negative values in class_weight", X, y)


@each(ESTIMATORS + CV)
def test_nan_is_named_even_if_scikit_learn_assumes_none(cls):
    model, (X, y) = fitted(cls), make(cls, 40, 5)
    with config_context(assume_finite=True):
        assert_refused(model, "X contains NaN", spoiled(X, np.nan), y)
        assert_refused(model, "y contains NaN", X, spoiled(y, np.nan))


@each([*CLASSIFIERS, SNSPPLogisticRegressionCV])
def test_a_column_of_ids_is_refused_as_y(cls):
    assert_refused(fitted(cls), "IDs.* limit", np.ones((20_000, 3)), np.arange(20_000) % 19_000)


def test_mostly_distinct_labels_warn():
    with pytest.warns(UserWarning, match="unique classes is greater than 50%"):
        SNSPPLogisticRegression().fit(make(SNSPPLogisticRegression, 40)[0], np.arange(40) % 30)


INVALID = {
    "alpha": [-1, np.nan, np.inf, "1"],
    "C": [0, np.nan],
    "class_weight": ["even", [1, 2]],
    "df": [0, np.inf, "four"],
    "scale": [0, "mad"],
    "l1_ratio": [1.5, None],
    "penalty_weights": [[1, 1], [1, 1, -1], [1, 1, np.nan], "abc"],
    "feature_groups": [
        [0, 1],
        [0, 1, None],
        [0, 1, np.nan],
        ["a", "b", pd.NA],
        "all",
        3,
        [[0], [1], [2]],
    ],
    "group_ratio": [2, None],
    "monotonic_cst": [[2], "up"],
    "second_stage": ["both", True],
    "trim": [0.5, -0.1, "auto"],
    "positive": [1],
    "standardize": ["yes"],
    "fit_intercept": ["yes"],
    "step_size": [0, np.inf, "fast", lambda count: 0.1 if count < 3 else -1],
    "batch_size": [0, 2.5, True],
    "tol": [-1],
    "max_iter": [-1, 2.5],
    "max_time": [0],
    "weight_type": ["counts", None],
    "max_epochs": [0, "all"],
    "stopping": ["gap", None],
    "warm_start": [None],
    "random_state": ["seed", -1],
    "verbose": [-1],
    "replace": [0],
    "inner_iter": [0],
    "snapshot": ["first"],
    "variance_reduction": ["no"],
    "newton_tol": [0],
    "alphas": [0, [], [-1], [[1]]],
    "Cs": [[0]],
    "eps": [0, 2],
    "l1_ratios": [[2]],
    "choose": ["worst"],
    "n_jobs": [0],
    "scoring": [3, "nonsense"],
    "cv": ["many"],
}


@each(ESTIMATORS + CV)
def test_invalid_parameters(cls):
    model, (X, y) = fitted(cls), make(cls, 60, 3)
    expected = model.predict(X)
    for name, valid in model.get_params().items():
        for value in INVALID[name]:
            with pytest.raises((ValueError, TypeError), match=name):
                model.set_params(**{name: value}).fit(X, y)
            np.testing.assert_array_equal(model.set_params(**{name: valid}).predict(X), expected)


@each(CLASSIFIERS)
def test_alpha_and_C_exclude_each_other(cls):
    assert_refused(cls(alpha=0.1, C=1), "either alpha or C", *make(cls))


@each(ESTIMATORS)
def test_warm_start_needs_the_same_columns_and_classes(cls):
    model = fitted(cls).set_params(warm_start=True)
    assert_refused(model, "expecting 3 features", *make(cls, 60, 4))
    if cls not in REGRESSORS:
        assert_refused(model, "classes of the earlier fit", *make(cls, 60, 3, n_classes=3))


@each(ESTIMATORS + CV)
def test_bad_predictions(cls):
    with pytest.raises(NotFittedError):
        cls().predict(np.ones((2, 3)))
    model, X = fitted(cls), np.ones((2, 3))
    for message, bad in [
        ("NaN", spoiled(X, np.nan)),
        ("expecting 3", X[:, :2]),
        ("0 sample", pd.DataFrame(X[:0])),
        ("out of range", corrupt(X, sparse.csr_array, "indices", 10**6)),
    ]:
        with pytest.raises(ValueError, match=message):
            model.predict(bad)


@pytest.mark.parametrize("kind", ["pandas", "category", "polars", "pyarrow", "array", "list"])
def test_a_column_of_strings_is_named(kind):
    columns = {"age": [30.0, 40.0, 50.0], "job": ["a", "b", "a"], "size": [1, 2, 3]}
    frame = pd.DataFrame(columns)
    X = {
        "pandas": frame,
        "category": frame.astype({"job": "category"}),
        "polars": pl.DataFrame(columns),
        "pyarrow": pa.table(columns),
        "array": frame.to_numpy(),
        "list": frame.to_numpy().tolist(),
    }[kind]
    name = "1" if kind in ("array", "list") else "'job'"
    with pytest.raises(ValueError, match=f"numbers in column {name}\\. Encode"):
        SNSPPLogisticRegression().fit(X, [0, 1, 0])
