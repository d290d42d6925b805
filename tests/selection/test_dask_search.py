"""A search on Dask equals the one in memory, and leaves X where it is."""

import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone
from sklearn.model_selection import KFold

from sk_snspp import (
    SNSPPLinearRegression,
    SNSPPLinearRegressionCV,
    SNSPPLogisticRegression,
    SNSPPLogisticRegressionCV,
    SNSPPPoissonRegressor,
    SNSPPPoissonRegressorCV,
)
from sk_snspp._engine.matrices import distributed
from tests.support import SEARCHES, assert_same_model, each, make

pytestmark = pytest.mark.filterwarnings("ignore::ResourceWarning", "ignore:.*still rising")


@each(SEARCHES)
def test_the_search_equals_the_one_in_memory(cls):
    X, y = make(cls, 300, 4, n_classes=3)
    weights = np.arange(300) % 4
    offset = (
        np.random.default_rng(0).normal(size=(300, 3 if cls is SNSPPLogisticRegressionCV else 1))
        / 3
    )
    model = cls(alphas=2, eps=0.05, cv=2, tol=1e-7, standardize=True, random_state=0)
    expected = clone(model).fit(X, y, weights, offset=offset)
    lazy = da.from_array(X, chunks=((100, 200), 4))
    model.fit(lazy, da.from_array(y, chunks=70), weights, offset=da.from_array(offset, chunks=90))
    np.testing.assert_allclose(model.scores_, expected.scores_, rtol=1e-3)
    assert_same_model(model, expected, atol=1e-3)
    predictions = model.predict(lazy, offset=offset)
    assert isinstance(predictions, da.Array)
    np.testing.assert_allclose(predictions.compute(), model.predict(X, offset=offset))
    assert model.score(lazy, y, offset=offset) == pytest.approx(model.score(X, y, offset=offset))


@pytest.mark.slow
@pytest.mark.parametrize("cv", [None, KFold(2, shuffle=True, random_state=0)])
def test_a_sorted_frame_gives_a_good_model(cv):
    X, y = make(SNSPPLinearRegression, 200, 2)
    frame = dd.from_pandas(pd.DataFrame(np.c_[X, y][np.argsort(y)], columns=list("aby")), 2)
    model = SNSPPLinearRegressionCV(alphas=3, cv=cv).fit(frame[["a", "b"]], frame.y)
    assert model.feature_names_in_.tolist() == ["a", "b"]
    assert model.score(frame[["a", "b"]], frame.y) > 0.3


def _held_matrices(dask_worker):
    held = dict(dask_worker.data).items()
    return {key: hasattr(v._partition, "X") for key, v in held if isinstance(v, distributed.Cell)}


def test_folds_on_a_cluster_share_one_X(client, monkeypatch):
    X, y = make(SNSPPPoissonRegressor, 20_000, 4)
    cells, stack = {}, distributed.DistributedDataset.sample

    def sample(*arguments):
        for held in client.run(_held_matrices).values():
            cells.update(held)
        batch = stack(*arguments)
        assert batch.X.shape[0] < 4000
        return batch

    monkeypatch.setattr(distributed.DistributedDataset, "sample", sample)
    model = SNSPPPoissonRegressorCV(alphas=[0.02], cv=2, n_jobs=2).fit(
        da.from_array(X, chunks=(10_000, 4)), y
    )
    # Two blocks, each as it was given, for all rows and for two folds.
    assert (len(cells), sum(cells.values())) == (8, 2)
    assert_same_model(model, SNSPPPoissonRegressor(alpha=0.02).fit(X, y), atol=0.01)


def test_a_scorer_that_needs_the_rows_is_refused():
    X, y = make(SNSPPLogisticRegression)
    with pytest.raises(TypeError, match="Use the default, or call"):
        SNSPPLogisticRegressionCV(scoring="roc_auc").fit(da.from_array(X), y)
