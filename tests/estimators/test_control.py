"""Limits, warm starts, progress, interruption and concurrency."""

import _thread
import signal
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from joblib import Parallel, delayed
from sklearn.exceptions import ConvergenceWarning
from threadpoolctl import threadpool_info, threadpool_limits

from sk_snspp import SNSPPLogisticRegression
from sk_snspp._engine.kernels import clock, threads
from tests.support import (
    CV,
    ESTIMATORS,
    SNSPP,
    assert_same_model,
    each,
    fit_quietly,
    make,
    objective,
)

pytestmark = pytest.mark.all_cores


@each(ESTIMATORS + CV)
@pytest.mark.parametrize("limit", [{"max_iter": 1}, {"max_time": 1e-9}])
def test_running_out_warns_once_and_returns_the_best_iterate(cls, limit):
    X, y = make(cls)
    (name,) = limit
    with pytest.warns(ConvergenceWarning, match=name) as caught:
        model = cls(tol=1e-13, **limit, **({"alphas": [0.01]} if cls in CV else {})).fit(X, y)
    assert (len(caught), model.status_, caught[0].filename) == (1, name, __file__)
    assert model.objective_ == pytest.approx(model.history_["objective"].min())
    assert model.objective_ == pytest.approx(objective(model, X, y))


@each([cls for cls in ESTIMATORS if "inner_iter" in cls().get_params()])
def test_max_time_ends_an_iteration_midway(cls, monkeypatch):
    ticks = iter(range(10**9))
    monkeypatch.setattr(clock, "perf_counter", lambda: next(ticks))
    model = fit_quietly(cls(alpha=0.01, step_size=0.01, inner_iter=10**10, max_time=5), *make(cls))
    assert (model.status_, np.sum(model.n_iter_)) == ("max_time", 1)


@each(SNSPP)
def test_a_tolerance_below_rounding_ends_early_and_says_so(cls):
    with pytest.warns(ConvergenceWarning, match="Rounding"):
        model = cls(tol=0).fit(*make(cls))
    assert model.optimality_ < 1e-12
    assert np.sum(model.n_iter_) < 100


@each(ESTIMATORS)
def test_warm_starts(cls):
    X, y = make(cls)
    X += 3
    model = cls(alpha=0.05, tol=1e-7, warm_start=True, random_state=0).fit(X, y)
    assert np.sum(model.fit(X, y).n_iter_) <= 1
    assert np.sum(model.set_params(step_size=1e-3).fit(X, y).n_iter_) <= 1
    model.set_params(alpha=0.03, step_size="auto").fit(X, y)
    cold = cls(alpha=0.03, tol=1e-7, random_state=0).fit(X, y)
    assert model.history_["objective"][0] < cold.history_["objective"][0]
    assert_same_model(model, cold, atol=1e-4)
    assert (model.set_params(positive=True).fit(X, y).coef_ >= 0).all()


@each(SNSPP)
def test_verbose(cls, capsys):
    X, y = make(cls)
    cls().fit(X, y)
    assert capsys.readouterr().out == ""
    cls(verbose=1).fit(X, y)
    assert capsys.readouterr().out.count("\n") == 1
    model = cls(verbose=2).fit(X, y)
    *rows, last = capsys.readouterr().out.splitlines()
    assert (len(rows), last) == (len(model.history_["time"]), "converged")


def coefficients(cls):
    return cls(alpha=0.01, tol=1e-2, random_state=3).fit(*make(cls, 3000, 5)).coef_


@pytest.mark.slow
@each(ESTIMATORS)
def test_a_seed_gives_one_result_in_threads_and_processes(cls):
    state, limits = np.random.get_state()[1].copy(), threadpool_info()  # noqa: NPY002
    expected = coefficients(cls)
    with ThreadPoolExecutor(4) as pool:
        results = list(pool.map(coefficients, [cls] * 4))
    results += Parallel(2)(delayed(coefficients)(cls) for _ in range(2))
    for result in results:
        np.testing.assert_array_equal(result, expected)
    cls().fit(*make(cls))
    np.testing.assert_array_equal(np.random.get_state()[1], state)  # noqa: NPY002
    assert threadpool_info()[: len(limits)] == limits


def test_threads_change_only_the_rounding(monkeypatch):
    monkeypatch.setattr(threads, "n_cores", lambda: 3)
    X, y = make(SNSPPLogisticRegression, 30_000, 150)
    models = []
    for n_threads in 1, 3:
        with threadpool_limits(n_threads):
            models.append(SNSPPLogisticRegression(alpha=0.002, tol=1e-9, random_state=0).fit(X, y))
    assert_same_model(*models, atol=1e-7)


@pytest.fixture
def _interruptible():
    # A background job starts with this signal ignored.
    found = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, found)


@pytest.mark.usefixtures("_interruptible")
@each(ESTIMATORS)
def test_an_interrupt_ends_an_endless_fit_and_keeps_the_earlier_one(cls):
    X, y = make(cls)
    model = cls().fit(X, y)
    coef, limits = model.coef_, threadpool_info()
    model.set_params(step_size=1e-9, tol=0, max_iter=10**9, max_time=30)
    if "inner_iter" in model.get_params():
        model.set_params(inner_iter=10**12)
    threading.Timer(0.1, _thread.interrupt_main).start()
    with pytest.raises(KeyboardInterrupt):
        model.fit(X, y)
    assert model.coef_ is coef
    assert threadpool_info() == limits
