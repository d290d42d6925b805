import tracemalloc

import dask.array as da
import dask.dataframe as dd
import joblib
import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from sklearn import config_context
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV

from sk_snspp import (
    SAGALogisticRegression,
    SNSPPLogisticRegression,
    SNSPPStudentTRegressor,
    logistic_path,
)
from sk_snspp._engine.matrices.partition import Batch
from sk_snspp.stability import step_size_study
from tests.support import (
    ESTIMATORS,
    SNSPP,
    assert_optimal,
    each,
    fit_quietly,
    large_alphas_allowed,
    make,
)

# Dask's own sockets and its note on copying the tests' arrays into a graph are not under test.
pytestmark = pytest.mark.filterwarnings("ignore::ResourceWarning", "ignore:Sending large graph")


@pytest.mark.usefixtures("_scheduler")
@pytest.mark.parametrize(
    ("cls", "n_classes"),
    [(SNSPPLogisticRegression, 2), (SNSPPLogisticRegression, 3), (SNSPPStudentTRegressor, 2)],
)
@pytest.mark.parametrize("blocks", ["dense", "sparse", "unknown"])
def test_the_fit_equals_the_one_in_memory(cls, n_classes, blocks):
    X, y = make(cls, 15_000, 6, n_classes=n_classes, density=0.6)
    X, y, weights = X[np.argsort(y)], np.sort(y), np.arange(15_000) % 4 * (np.arange(15_000) >= 50)
    X[:, 0] += 1e6
    lazy = da.from_array(X, chunks=((50, 1, 0, 7000, 7949), 4 if blocks == "dense" else 6))
    if blocks == "sparse":
        lazy = lazy.map_blocks(sparse.csr_matrix, dtype=float)
    if blocks == "unknown":
        lazy = lazy[lazy[:, 0] > 0]
    model = cls(alpha=0.005, random_state=0)
    expected = clone(model).fit(X, y, weights)
    model.fit(lazy, da.from_array(y, chunks=4000), weights)
    assert model.objective_ == pytest.approx(expected.objective_, rel=model.tol)
    assert_optimal(model, X, y, weights)
    for name in {"predict", "predict_proba", "predict_interval"} & set(dir(model)):
        predictions = getattr(model, name)(lazy)
        assert isinstance(predictions, da.Array)
        np.testing.assert_allclose(predictions.compute(), getattr(model, name)(X), atol=1e-8)


@pytest.mark.usefixtures("_scheduler")
def test_data_frames_with_string_labels():
    X, y = make(SNSPPLogisticRegression, 300, 3)
    frame = pd.DataFrame(X, columns=list("abc")).assign(
        y=np.array(["no", "yes"])[y], w=y + 1, row=np.arange(300)
    )
    lazy = dd.from_pandas(frame, npartitions=4)
    lazy, frame = lazy[lazy.row >= 100], frame[100:]
    model = SNSPPLogisticRegression(class_weight="balanced", tol=1e-8)
    expected = clone(model).fit(frame[list("abc")], frame.y, frame.w)
    model.fit(lazy[list("abc")], lazy.y, lazy.w)
    np.testing.assert_allclose(model.coef_, expected.coef_, atol=1e-6)
    assert model.feature_names_in_.tolist() == list("abc")
    predictions = model.predict(lazy[list("abc")]).compute()
    np.testing.assert_array_equal(predictions, expected.predict(frame[list("abc")]))
    assert model.score(lazy[list("abc")], lazy.y) == expected.score(frame[list("abc")], frame.y)


@each(SNSPP)
def test_a_given_step_takes_the_same_steps_as_in_memory(cls):
    X, y = make(cls)
    model = cls(step_size=0.5, max_iter=2, random_state=0)
    lazy = fit_quietly(clone(model), da.from_array(X, chunks=(50, 8)), y)
    np.testing.assert_allclose(lazy.coef_, fit_quietly(model, X, y).coef_, atol=1e-9)


def test_a_path():
    X, y = make(SNSPPLogisticRegression)
    lazy = logistic_path(da.from_array(X, chunks=(50, 8)), y, alphas=4, tol=1e-9)
    np.testing.assert_allclose(lazy.coefs, logistic_path(X, y, alphas=4, tol=1e-9).coefs, atol=1e-6)


def test_only_small_batches_reach_the_client(client, monkeypatch):
    X, y = make(SNSPPLogisticRegression, 60_000, 5)
    sizes, stack = [], Batch.stack
    monkeypatch.setattr(
        Batch, "stack", lambda parts: sizes.append(sum(p.X.shape[0] for p in parts)) or stack(parts)
    )
    SNSPPLogisticRegression(random_state=0).fit(da.from_array(X, chunks=(20_000, 5)), y)
    assert 0 < max(sizes) < 3000


@pytest.mark.usefixtures("_scheduler")
@each(SNSPP)
def test_errors(cls):
    X, y = make(cls)
    with pytest.raises(ValueError, match="inconsistent"):
        cls().fit(da.from_array(X, chunks=50), y[1:])
    with pytest.raises(TypeError, match="X is not"):
        cls().fit(X, da.from_array(y))
    X[70, 2] = np.nan
    for weights in None, np.arange(120) < 50:
        with pytest.raises(ValueError, match="X contains NaN"):
            cls().fit(da.from_array(X, chunks=50), y, weights)


@each([cls for cls in ESTIMATORS if cls not in SNSPP])
def test_the_other_estimators_refuse_dask(cls):
    X, y = make(cls)
    with pytest.raises(TypeError, match="cannot be fitted on Dask"):
        cls().fit(da.from_array(X), y)


@large_alphas_allowed
def test_searches_run_through_joblibs_dask_backend(client):
    X, y = make(SNSPPLogisticRegression)
    options = {"step_sizes": [0.1], "n_repeats": 2, "random_state": 0}
    expected = step_size_study(SAGALogisticRegression(), X, y, **options)
    with joblib.parallel_config(backend="dask"):
        search = GridSearchCV(SNSPPLogisticRegression(), {"alpha": [0.01, 10]}, cv=2, n_jobs=2).fit(
            X, y
        )
        study = step_size_study(SAGALogisticRegression(), X, y, n_jobs=2, **options)
    assert search.best_params_ == {"alpha": 0.01}
    np.testing.assert_array_equal(study.runs["epochs"], expected.runs["epochs"])
    assert client.run_on_scheduler(
        lambda dask_scheduler: "batch_of" in str(dask_scheduler.task_prefixes)
    )


def test_a_fit_survives_the_end_of_a_worker(cluster, client, monkeypatch):
    X, y = make(SNSPPLogisticRegression, 20_000, 5)
    ended, stack = [], Batch.stack

    def end_a_worker_once(parts):
        if not ended:
            ended.append(max(client.has_what().items(), key=lambda item: len(item[1]))[0])
            (nanny,) = (n for n in cluster.workers.values() if n.worker_address == ended[0])
            nanny.process.process._process.kill()
        return stack(parts)

    monkeypatch.setattr(Batch, "stack", end_a_worker_once)
    model = SNSPPLogisticRegression(tol=1e-8).fit(da.from_array(X, chunks=(2500, 5)), y)
    assert ended[0] not in client.has_what()
    assert_optimal(model, X, y)


def test_a_memory_map_is_fitted_within_the_budget(tmp_path):
    X, y = make(SNSPPLogisticRegression, 20_000, 300)
    np.save(tmp_path / "X", X)
    tracemalloc.start()
    with config_context(working_memory=8):
        model = SNSPPLogisticRegression(alpha=0.002, random_state=0).fit(
            np.load(tmp_path / "X.npy", mmap_mode="r"), y
        )
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert_optimal(model, X, y)
    assert model.batch_size_ * np.count_nonzero(model.coef_) * 4 <= 2**21
    assert peak < X.nbytes / 4
