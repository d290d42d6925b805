"""A fit leaves the process's thread limits as it found them."""

import multiprocessing
import subprocess
import sys
import threading
import time
import tracemalloc
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import sparse
from sklearn import config_context
from threadpoolctl import ThreadpoolController, threadpool_info, threadpool_limits

from sk_snspp import (
    SNSPPLogisticRegression,
    SNSPPPoissonRegressor,
    SNSPPStudentTRegressor,
)
from sk_snspp._engine.kernels import blas, costs, threads
from tests.support import PATH_OF, fit_quietly, make

pytestmark = pytest.mark.all_cores

L = SNSPPLogisticRegression
X, y = make(L)


def counts():
    return {info["num_threads"] for info in threadpool_info() if info["user_api"] == "blas"}


class PausedFit:
    """A fit in a thread of its own, which waits in its first step."""

    def __init__(self):
        self.inside, self.go_on = threading.Event(), threading.Event()
        model = L(step_size=self.step_size, max_iter=0)
        self.thread = threading.Thread(target=model.set_params(tol=1).fit, args=(X, y))
        self.thread.start()
        assert self.inside.wait(30)

    def step_size(self, count):
        self.inside.set()
        self.go_on.wait(30)
        return 1.0

    def finish(self):
        self.go_on.set()
        self.thread.join()


@pytest.fixture
def before():
    if counts() == {1}:
        pytest.skip("BLAS has one thread anyway")
    return counts()


@pytest.mark.parametrize("order", [(0, 1), (1, 0)])
def test_overlapping_fits_give_the_threads_back(before, order):
    fits = [PausedFit(), PausedFit()]
    fits[order[0]].finish()
    during = counts()
    fits[order[1]].finish()
    assert (during, counts()) == ({1}, before)


def test_another_thread_can_set_limits_after_a_fit(before):
    def limited():
        with threadpool_limits(1):
            return counts()

    L().fit(X, y)
    with ThreadPoolExecutor(1) as pool:
        assert pool.submit(limited).result() == {1}
    assert counts() == before


def test_a_fit_in_a_worker_is_serial_within_the_main_threads_limits(before):
    with threadpool_limits(2):
        fit = PausedFit()
        during = counts()
        fit.finish()
        assert (during, counts()) == ({1}, {2})


def test_a_fit_leaves_the_limits_to_the_thread_that_set_them(before):
    def limited():
        with threadpool_limits(1):
            return counts()

    with threadpool_limits(2), ThreadPoolExecutor(1) as pool:
        expected = pool.submit(limited).result()
        L().fit(X, y)
        assert pool.submit(limited).result() == expected


def test_a_limit_that_ends_during_a_fit_is_not_brought_back(before):
    with threadpool_limits(max(before) + 1):
        fit = PausedFit()
    fit.finish()
    assert counts() == before


def counts_around_a_fit():
    return counts(), L().fit(X, y).status_, counts()


@pytest.mark.skipif(sys.platform != "linux", reason="needs fork")
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_child_that_is_forked_during_a_fit_has_the_threads(before):
    fit = PausedFit()
    try:
        with multiprocessing.get_context("fork").Pool(1) as pool:
            assert pool.apply_async(counts_around_a_fit).get(60) == (before, "converged", before)
    finally:
        fit.finish()


class PerThreadBlas:
    threading_layer = "openmp"

    def __init__(self):
        self.local = threading.local()

    def get_num_threads(self):
        return getattr(self.local, "count", 3)

    def set_num_threads(self, count):
        self.local.count = count


@pytest.fixture(autouse=True)
def _many_cores(monkeypatch):
    """Let a team be as large as a test asks for."""
    monkeypatch.setattr(threads, "n_cores", lambda: 8)


def pretend(monkeypatch, *libraries):
    limit = ThreadpoolController().select(user_api=[]).limit
    controller = SimpleNamespace(lib_controllers=libraries, limit=limit)
    monkeypatch.setattr(blas, "_controller", lambda: controller)


def test_a_limit_per_thread_reaches_the_pool(monkeypatch):
    pretend(monkeypatch, library := PerThreadBlas())
    with threads.team_scope():
        assert threads.parallel_map(lambda part: library.get_num_threads(), 9, 1e12) == [1, 1, 1]
    assert library.get_num_threads() == 3


def test_without_a_known_blas_the_environment_decides(monkeypatch):
    pretend(monkeypatch)
    monkeypatch.setenv("VECLIB_MAXIMUM_THREADS", "5")
    with threads.team_scope():
        assert len(threads.parallel_map(lambda part: None, 9, 1e12)) == 5


def test_many_threads_stay_within_the_memory_budget(monkeypatch):
    monkeypatch.setattr(costs, "PYTHON_HANDOVER", 120)
    rng = np.random.default_rng(0)
    entries = np.ones(40_000), (np.arange(40_000) // 20, rng.integers(200_000, size=40_000))
    wide, peaks = sparse.csr_array(entries), []
    for n_threads in 1, 64:
        monkeypatch.setattr(blas, "_allowed_without_blas", lambda n=n_threads: n)
        pretend(monkeypatch)
        tracemalloc.start()
        with config_context(working_memory=64):
            fit_quietly(L(alpha=0.01, max_iter=1), wide, np.arange(2000) % 2)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < peaks[0] + 2**24


LATE_FIT = """
import threading, numpy as np, sk_snspp
X = np.random.default_rng(0).normal(size=(30_000, 200))
def fit():
    threading.main_thread().join()
    print(sk_snspp.SNSPPLogisticRegression(alpha=0.05).fit(X, X[:, 0] > 0).status_)
threading.Thread(target=fit).start()
"""


def test_a_fit_finishes_in_a_thread_that_outlives_the_main_one():
    result = subprocess.run([sys.executable, "-c", LATE_FIT], capture_output=True, text=True)
    assert (result.stdout, result.stderr) == ("converged\n", "")


@pytest.mark.parametrize("n_spare", [0, 1, 2])
def test_a_job_runs_once_when_threads_are_refused(monkeypatch, n_spare):
    start, started, runs = threading.Thread.start, [], []

    def start_few(thread):
        if len(started) == n_spare:
            raise RuntimeError("can't start new thread")
        started.append(thread)
        start(thread)

    def task(part):
        time.sleep(0.01)
        runs.append(part.start)
        return part.start

    pretend(monkeypatch)
    monkeypatch.setenv("VECLIB_MAXIMUM_THREADS", "4")
    monkeypatch.setattr(threading.Thread, "start", start_few)
    with threads.team_scope():
        assert threads.parallel_map(task, 4, 1e12) == [0, 1, 2, 3]
    assert sorted(runs) == [0, 1, 2, 3]


def test_an_error_in_a_helper_reaches_the_caller_and_spares_the_team():
    def task(part):
        time.sleep(0.01)
        return 1 / (part.start - 1)

    with threadpool_limits(2), threads.team_scope():
        with pytest.raises(ZeroDivisionError):
            threads.parallel_map(task, 2, 1e12)
        assert threads.parallel_map(lambda part: part.start, 2, 1e12) == [0, 1]


@pytest.mark.parametrize(
    ("cls", "n_classes"),
    [
        (SNSPPLogisticRegression, 2),
        (SNSPPLogisticRegression, 3),
        (SNSPPStudentTRegressor, 0),
        (SNSPPPoissonRegressor, 0),
    ],
)
@pytest.mark.parametrize(("shape", "eps"), [((8000, 60), 0.005), ((600, 2000), 0.04)])
@pytest.mark.parametrize("layout", [np.asarray, sparse.csr_array])
def test_a_team_finds_what_one_thread_does(cls, n_classes, shape, eps, layout, monkeypatch):
    X, y = make(cls, shape[0], 8, n_classes=n_classes or 2)
    X = layout(np.column_stack([X, make(L, *shape, seed=1, density=0.3)[0]]))
    options = {
        "alphas": 12,
        "eps": eps,
        "tol": 1e-8,
        **({"scale": 1.0} if cls is SNSPPStudentTRegressor else {}),
    }
    start, helpers, paths = threading.Thread.start, [], []
    monkeypatch.setattr(threading.Thread, "start", lambda new: helpers.append(start(new)))
    for n_threads in 1, 3:
        with threadpool_limits(n_threads):
            paths.append(PATH_OF[cls](X, y, **options))
    assert helpers
    np.testing.assert_allclose(paths[1].objectives, paths[0].objectives, rtol=1e-7)


def test_a_team_keeps_within_a_quota_of_cores(monkeypatch):
    monkeypatch.setattr(threads, "n_cores", lambda: 2)
    with threadpool_limits(16), threads.team_scope():
        assert threads.current_team().size == 2


def test_an_interrupt_ends_a_helpers_share_too():
    done = []

    def task(part):
        for _ in threads.chunks(part, 1):
            time.sleep(0.01)
            if part.start == 0:
                raise KeyboardInterrupt
            done.append(0)

    with threadpool_limits(2), pytest.raises(KeyboardInterrupt), threads.team_scope():
        threads.parallel_map(task, 1000, 1e12)
    assert len(done) < 250


def test_an_interrupt_in_the_clean_up_still_gives_the_threads_back(monkeypatch):
    restore = blas._restore

    def interrupted(found):
        monkeypatch.setattr(blas, "_restore", restore)
        raise KeyboardInterrupt

    with threadpool_limits(2):
        before = threadpool_info()
        monkeypatch.setattr(blas, "_restore", interrupted)
        with pytest.raises(KeyboardInterrupt), threads.team_scope():
            pass
        assert threadpool_info() == before


def test_a_blas_without_threads_does_not_make_fits_serial(monkeypatch):
    serial = type("Library", (), {"threading_layer": "disabled"})()
    counts = blas._counts
    monkeypatch.setattr(blas, "_counts", lambda: counts() | {serial: 1})
    with threadpool_limits(2), threads.team_scope():
        assert threads.current_team().size == 2


HIDDEN = """
import tests.hidden_blas, threadpoolctl
from sk_snspp._engine.kernels import threads
threads.n_cores = lambda: 8
for limit in 1, 3, None:
    with threadpoolctl.threadpool_limits(limit), threads.team_scope():
        print(threads.current_team().size)
"""


def test_limits_hold_where_blas_is_hidden(monkeypatch):
    monkeypatch.setenv("VECLIB_MAXIMUM_THREADS", "5")
    output = subprocess.check_output([sys.executable, "-c", HIDDEN], cwd=Path(__file__).parents[2])
    assert output.split() == [b"1", b"3", b"5"]
