"""Every way to hold the same numbers gives the same fit, and leaves the caller's copy alone."""

import pickle
import tracemalloc

import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy import sparse
from sklearn.exceptions import DataConversionWarning

from sk_snspp import SNSPPLogisticRegression, SNSPPLogisticRegressionCV
from tests.support import (
    CLASSIFIERS,
    CV,
    ESTIMATORS,
    SNSPP,
    assert_same_model,
    each,
    make,
    violation,
)


def wide_indices(X):
    X = sparse.csr_array(X)
    X.indices, X.indptr = X.indices.astype(np.int64), X.indptr.astype(np.int64)
    return X


def unsorted(X):
    X = sparse.csc_array(X[::-1])
    return sparse.csc_array((X.data, X.shape[0] - 1 - X.indices, X.indptr), shape=X.shape)


def duplicated(X):
    X = sparse.csr_matrix(X)
    halves = np.column_stack([X.data + 1, -np.ones(X.nnz)]).ravel().astype(int)
    return sparse.csr_matrix((halves, X.indices.repeat(2), 2 * X.indptr), shape=X.shape)


def read_only(X):
    X = X.copy()
    X.flags.writeable = False
    return X


NAMES = list("abcdef")
FORMATS = {
    "list": np.ndarray.tolist,
    "int8": lambda X: X.astype(np.int8),
    "fortran": np.asfortranarray,
    "strided": lambda X: X.repeat(2, axis=0).repeat(3, axis=1)[::2, ::3],
    "big_endian": lambda X: X.astype(">f8"),
    "read_only": read_only,
    "csr_matrix": sparse.csr_matrix,
    "csc_array": sparse.csc_array,
    "coo_duplicates": lambda X: duplicated(X).tocoo(),
    "lil": sparse.lil_matrix,
    "int64_indices": wide_indices,
    "unsorted": unsorted,
    "duplicates": duplicated,
    "pandas": lambda X: pd.DataFrame(X, columns=NAMES),
    "nullable": lambda X: pd.DataFrame(X, columns=NAMES).astype("Int64"),
    "pandas_sparse": lambda X: pd.DataFrame(X, columns=NAMES).astype(pd.SparseDtype(float, 0)),
    "pandas_filled": lambda X: pd.DataFrame(X, columns=NAMES).astype(pd.SparseDtype(float, 1)),
    "polars": lambda X: pl.DataFrame(X, schema=NAMES, orient="row"),
}


def contents(X):
    if sparse.issparse(X):
        return pickle.dumps([getattr(X, part, None) for part in ("data", "indices", "indptr")])
    return np.asarray(X, dtype=float).tobytes()


def clean(cls):
    X, y = make(cls, 80, 6, density=0.6)
    X[5], X[:, 4] = 0, 0
    return np.rint(2 * X), y


def tight(cls):
    return cls(
        tol=1e-8, random_state=0, **({"alphas": [0.05], "cv": 2} if cls in CV else {"alpha": 0.05})
    )


@each(ESTIMATORS + CV)
def test_formats_of_X(cls):
    X, y = clean(cls)
    expected = tight(cls).fit(X, y)
    for name, convert in FORMATS.items():
        given = convert(X)
        before = contents(given)
        model = tight(cls).fit(given, y)
        np.testing.assert_allclose(model.coef_, expected.coef_, atol=1e-6, err_msg=name)
        np.testing.assert_allclose(model.predict(given), expected.predict(X), atol=1e-5)
        assert contents(given) == before, name
        if hasattr(given, "columns"):
            assert model.feature_names_in_.tolist() == NAMES


@each(ESTIMATORS)
def test_booleans_memory_maps_and_a_column_of_targets(cls, tmp_path):
    X, y = clean(cls)
    expected = tight(cls).fit((X > 0).astype(float), y)
    assert_same_model(tight(cls).fit(X > 0, y), expected)
    for name, array in ("X", (X > 0).astype(float)), ("y", y), ("w", np.ones(80)):
        np.save(tmp_path / name, array)
    mapped = [np.load(tmp_path / f"{name}.npy", mmap_mode="r") for name in "Xyw"]
    assert_same_model(tight(cls).fit(*mapped), expected)
    with pytest.warns(DataConversionWarning):
        assert_same_model(tight(cls).fit(X > 0, y[:, None]), expected)


@each([*CLASSIFIERS, SNSPPLogisticRegressionCV])
def test_formats_of_labels(cls):
    X, y = clean(cls)
    expected, words = tight(cls).fit(X, y), np.array(["no", "yes"])[y]
    series = [pd.Series(words, dtype=dtype) for dtype in (object, "string", "category")]
    numbers = [y == 1, 2.0 * y - 1, pd.Series(y, dtype="Int64"), pd.Series(y == 1, dtype="boolean")]
    for labels in [words, words.tolist(), pl.Series(words), *series, *numbers]:
        model = tight(cls).fit(X, labels)
        assert_same_model(model, expected)
        assert model.score(X, labels) == expected.score(X, y)


@each(ESTIMATORS + CV)
@pytest.mark.parametrize("layout", [np.asarray, sparse.csr_array])
def test_float32_stays_float32_and_converges(cls, layout):
    X, y = make(cls, 3000 if cls in SNSPP else 200)
    X = (X + 5).astype(np.float32)
    model = cls(random_state=0, **({"alphas": 3} if cls in CV else {})).fit(layout(X), y)
    predict = getattr(model, "predict_proba", model.predict)
    assert model.coef_.dtype == predict(layout(X)).dtype == np.float32
    assert violation(model, X, y) < 1e-3


@each(SNSPP)
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize(
    "layout", [np.asarray, np.asfortranarray, sparse.csr_array, sparse.csc_array]
)
def test_X_is_not_copied(cls, dtype, layout):
    rng = np.random.default_rng(0)
    X = rng.standard_normal((1500, 2500), dtype=dtype) * (rng.random((1500, 2500)) < 0.5)
    y = X[:, :3].sum(axis=1) + rng.standard_normal(1500)
    X, y = layout(X), y > 0 if cls is SNSPPLogisticRegression else y
    tracemalloc.start()
    cls(alpha=0.05).fit(X, y)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < (X.data if sparse.issparse(X) else X).nbytes / 2
