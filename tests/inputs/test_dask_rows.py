"""X, y and the weights come from one evaluation, whatever order Dask gives their rows."""

import dask
import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from distributed import wait
from scipy import sparse

from sk_snspp import SNSPPLogisticRegression, SNSPPStudentTRegressor, student_t_log_likelihood
from tests.support import SNSPP, assert_same_model, each, make

L, T = SNSPPLogisticRegression, SNSPPStudentTRegressor
pytestmark = pytest.mark.filterwarnings("ignore::ResourceWarning", "ignore:Sending large graph")

rng = np.random.default_rng(0)
F = pd.DataFrame({"a": rng.normal(size=20_000), "g": np.arange(20_000) % 200})
F = F.assign(t=3 * F.a + rng.logistic(size=20_000), w=rng.integers(1, 4, 20_000))
F = F.assign(y=F.t > 0, text="unused")
REORDERINGS = {
    "shuffle": lambda S: S.shuffle("g"),
    "sort": lambda S: S.sort_values("g"),
    "unseeded": lambda S: S.map_partitions(lambda part: part.sample(frac=1), meta=S),
}


@pytest.mark.usefixtures("_scheduler")
@pytest.mark.parametrize("reordering", REORDERINGS)
def test_a_reordered_frame_gives_the_fit_and_the_scores_in_memory(reordering):
    S = REORDERINGS[reordering](dd.from_pandas(F, npartitions=4))
    expected = L(random_state=0).fit(F[["a"]], F.y, F.w)
    assert_same_model(L(random_state=0).fit(S[["a"]], S.y, S.w), expected, 0.02)
    assert expected.score(S[["a"]], S.y, S.w) == pytest.approx(expected.score(F[["a"]], F.y, F.w))
    model = T().fit(F[["a"]], F.t)
    for method in model.score, model.log_likelihood:
        assert method(S[["a"]], S.t, S.w) == pytest.approx(method(F[["a"]], F.t, F.w))
    assert model.row_weights(S[["a"]], S.t).mean() == pytest.approx(model.row_weights_.mean())


@each(SNSPP)
@pytest.mark.parametrize("step_size", ["auto", 2.0])
def test_arrays_whose_rows_come_in_a_new_order_each_time(cls, step_size):
    X, y = make(cls, 600, 3)
    both = da.from_array(np.column_stack([X, y]), chunks=(200, 4))
    both = both.map_blocks(lambda block: np.random.default_rng().permutation(block))
    model = cls(alpha=0.01, step_size=step_size, batch_size=200, tol=1e-3, inner_iter=2)
    model.fit(both[:, :3], both[:, 3].rechunk(250))
    assert model.objective_ == pytest.approx(cls(alpha=0.01).fit(X, y).objective_, abs=1e-3)
    assert model.score(both[:, :3], both[:, 3]) == pytest.approx(model.score(X, y))
    if cls is T:
        lazy = model.row_weights(both[:, :3], both[:, 3])
        assert lazy.mean().compute() == pytest.approx(model.row_weights(X, y).mean())
        found = student_t_log_likelihood(model, both[:, :3], both[:, 3])
        assert found == pytest.approx(model.log_likelihood(X, y))


@pytest.mark.usefixtures("_scheduler")
def test_rows_that_cannot_be_matched_are_refused():
    frame = dd.from_pandas(F, npartitions=4)
    S, model = frame.shuffle("g"), L().fit(F[["a"]].to_numpy(), F.y)
    for X, y in [(S[["a"]], F.y), (S[["a"]], frame.y), (S[["a"]].values, S.y.values)]:
        with pytest.raises(ValueError, match="cannot be matched"):
            L().fit(X, y)
    with pytest.raises(ValueError, match="cannot be matched"):
        model.score(S[["a"]].values, S.y.values)
    with pytest.raises(ValueError, match="X and sample_weight cannot be matched"):
        L().fit(S[["a"]], S.y, F.w)


def test_partitions_that_change_their_size_are_refused():
    frame = dd.from_pandas(F, npartitions=4)
    S = frame.map_partitions(lambda p: p[np.random.default_rng().random(len(p)) < 0.5], meta=frame)
    with pytest.raises(ValueError, match="computed again"):
        L().fit(S[["a"]], S.y)


@pytest.mark.parametrize("counts", [(3, 3), (3, 5)])
def test_separate_frames_are_matched_by_position(counts):
    X = dd.from_pandas(F[["a"]], npartitions=counts[0])
    y = dd.from_pandas(F.y, npartitions=counts[1]).repartition(divisions=[0, 10, 15_000, 19_999])
    assert_same_model(L(tol=1e-8).fit(X, y), L(tol=1e-8).fit(F[["a"]], F.y), 1e-3)


@pytest.mark.slow
@pytest.mark.usefixtures("_scheduler")
def test_parquet_files_that_are_read_and_filtered_lazily(tmp_path):
    dd.from_pandas(F, npartitions=8).to_parquet(tmp_path)
    frame = dd.read_parquet(tmp_path)
    frame, kept = frame[frame.g < 150], F[F.g < 150]
    model = L(tol=1e-8).fit(frame[["a"]].fillna(0), frame.y)
    assert_same_model(model, L(tol=1e-8).fit(kept[["a"]], kept.y), 1e-3)
    predictions = model.predict(dd.read_parquet(tmp_path)[["a"]].fillna(0)).compute()
    np.testing.assert_array_equal(predictions, model.predict(F[["a"]]))
    assert model.score(frame[["a"]], frame.y) == model.score(kept[["a"]], kept.y)


@pytest.mark.parametrize("weight", [2.0, np.array(2.0), da.ones(2).sum()])
def test_one_weight_for_all_rows(weight):
    X, y = make(L)
    lazy = da.from_array(X, chunks=(50, 8))
    model = L(C=1, tol=1e-9).fit(lazy, y, weight)
    assert_same_model(model, L(C=2, tol=1e-9).fit(X, y), 1e-4)
    assert model.score(lazy, y, weight) == model.score(X, y)


def test_mixed_blocks_and_masked_targets_are_named():
    X, y = make(T)
    parts = [dask.delayed(X[:60]), dask.delayed(sparse.csr_matrix(X[60:]))]
    with pytest.raises(TypeError, match="mixes dense and sparse"):
        T().fit(da.concatenate([da.from_delayed(part, (60, 8), float) for part in parts]), y)
    masked = np.ma.masked_greater(y, 3)
    for targets in masked, da.from_array(masked, chunks=70):
        with pytest.raises(ValueError, match="y has masked"):
            T().fit(da.from_array(X, chunks=(50, 8)), targets)


class HeldBytes:
    """Notes what the workers hold at each iteration."""

    def __init__(self, cluster):
        self.scheduler, self.found = cluster.scheduler, []

    def __call__(self, count):
        self.found.append(sum(worker.nbytes for worker in self.scheduler.workers.values()))
        return 1.0


@pytest.mark.parametrize("source", ["lazy", "persisted", "sparse", "frame"])
def test_a_cluster_counts_X_once(cluster, client, source):
    X = da.random.default_rng(0).standard_normal((8000, 300), chunks=(2000, 300))
    y, size = (X[:, 0] > 0).compute(), X.nbytes
    if source == "sparse":
        X, size = X.map_blocks(sparse.csr_matrix), 1.5 * size
    if source in ("persisted", "sparse"):
        wait(X := X.persist())
    if source == "frame":
        X = dd.from_dask_array(X)
        y = X[0] > 0
    held = HeldBytes(cluster)
    with pytest.warns(UserWarning, match="max_iter"):
        L(step_size=held, inner_iter=2, max_iter=1).fit(X, y)
    assert 0.9 * size < max(held.found) < 1.2 * size
