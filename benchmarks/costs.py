"""Measure the costs in `sk_snspp._engine.kernels.costs` on this machine, with one thread."""

import threading
import timeit
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
from scipy import linalg, sparse
from sk_snspp._models.logistic.rows import Binary
from threadpoolctl import threadpool_limits

from sk_snspp import SAGALogisticRegression
from sk_snspp._engine.kernels import costs
from sk_snspp._engine.kernels.clock import Clock
from sk_snspp._engine.matrices import as_matrix
from sk_snspp._engine.matrices.base import Selection
from sk_snspp._engine.newton import design_of
from sk_snspp._engine.objective.loss import Curvature
from sk_snspp._engine.objective.targets import Targets

from .harness import table

rng = np.random.default_rng(0)
# A cost's name, its value in the module, and its value here.
Row = tuple[str, float, float]


def nanoseconds(function: Callable[[], Any]) -> float:
    return 1e9 * min(timeit.repeat(function, number=1, repeat=9))


def scattered(n_rows: int, n_columns: int, per_row: int) -> Any:
    return sparse.random_array(
        (n_rows, n_columns), density=per_row / n_columns, format="csc", rng=0
    )


def product(X: Any) -> float:
    return nanoseconds(partial(as_matrix(X).rmatvec, rng.random((X.shape[0], 1))))


def gram(X: Any) -> float:
    design, lines = design_of(as_matrix(X), 1, Clock()), np.arange(X.shape[1])
    return nanoseconds(partial(design.weighted_gram, lines, 0 * lines, np.ones((1, X.shape[0]))))


def matrices() -> Iterator[Row]:
    small, large = (rng.random((p, 2000), np.float32).T for p in (200, 40_000))
    yield "DENSE_ENTRY", costs.DENSE_ENTRY, product(small) / small.size
    yield "UNCACHED_ENTRY", costs.UNCACHED_ENTRY, product(large) / large.size
    X = scattered(20_000, 500, 20)
    yield "SPARSE_ENTRY", costs.SPARSE_ENTRY, product(X) / X.nnz
    yield "LINE", costs.LINE, product(rng.random((100_000, 2)).T) / 100_000
    selection = Selection(np.arange(100), np.zeros(100), np.ones(100), False, np.float32)
    copy = partial(as_matrix(rng.random((20_000, 100))).take, np.arange(0, 20_000, 4), selection)
    yield "COPY", costs.COPY, nanoseconds(copy) / 500_000
    yield "TILE_COPY", costs.TILE_COPY, gram(rng.random((4, 50_000)).T) / 200_000
    yield "MULTIPLY_ADD", costs.MULTIPLY_ADD, gram(rng.random((800, 4000)).T) / (4000 * 800**2 / 2)
    yield "SORT", costs.SORT, gram(scattered(200_000, 200, 1)) / 200_000
    yield "SPARSE_PAIR", costs.SPARSE_PAIR, gram(scattered(20_000, 1000, 50)) / (20_000 * 50**2 / 2)


def vectors() -> Iterator[Row]:
    n = 20_000
    z, targets = rng.normal(size=(n, 1)), Targets(1.0 * rng.integers(2, size=n), np.ones(n))
    evaluate = partial(Binary(frequencies=np.full(2, 0.5)).evaluate, z, targets)
    yield "LOSS", costs.LOSS, nanoseconds(evaluate) / n
    curvature: Curvature = evaluate()[2]
    yield "ROW_PASS", costs.ROW_PASS, nanoseconds(partial(curvature.apply, z)) / n
    for order in 100, 1000:
        matrix = np.eye(order) + 1
        factorize = partial(linalg.lapack.dpotrf, np.asfortranarray(matrix), clean=False)
        solve = partial(linalg.lapack.dpotrs, factorize()[0], matrix[0])
        for name, call in ("CHOLESKY", factorize), ("CHOLESKY_SOLVE", solve):
            stated = np.polynomial.polynomial.polyval(order, getattr(costs, name))
            yield f"{name}, order {order}", stated, nanoseconds(call)


def loop() -> Iterator[Row]:
    def per_row(n_columns: int) -> float:
        X, y = rng.normal(size=(20_000, n_columns)), rng.integers(2, size=20_000)
        model = SAGALogisticRegression(step_size=1e-4, tol=0, max_iter=5)
        return 1e9 * np.diff(model.fit(X, y).history_["time"]).min() / len(y)

    yield "LOOP_ROW", costs.LOOP_ROW, per_row(1)
    yield "LOOP_ENTRY", costs.LOOP_ENTRY, per_row(500) / 500


def start_thread() -> None:
    thread = threading.Thread()
    thread.start()
    thread.join()


def main() -> None:
    with threadpool_limits(1), warnings.catch_warnings(action="ignore"):
        rows = [*matrices(), *vectors(), *loop()]
    lines = [[name, f"{a:.3g}", f"{b:.3g}", f"{b / a:.1f}"] for name, a, b in rows]
    print(table([["cost", "stated, ns", "measured, ns", "ratio"], *lines]))
    print(f"A thread starts and ends in {nanoseconds(start_thread):.3g} ns; it is started for")
    print(f"{costs.THREAD_START:.3g} ns of work.")


if __name__ == "__main__":
    main()
