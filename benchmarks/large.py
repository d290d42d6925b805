"""Large data in memory, on a local Dask cluster and in a mapped file; Linux only.

Each part runs in a process of its own, so that its peak memory is its own.
"""

import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np

from sk_snspp import SNSPPLogisticRegression

N_BLOCKS, BLOCK_ROWS, N_COLUMNS, ALPHA = 22, 500_000, 28, 0.005
MAPPED_SHAPE, MAPPED_ALLOWANCE = (2_500_000, 216), 2**30


def block(
    seed: int, n_rows: int = BLOCK_ROWS, n_columns: int = N_COLUMNS
) -> tuple[np.ndarray, np.ndarray]:
    """Return correlated features, and noisy labels that depend on half of them."""
    rng = np.random.default_rng(seed)
    X = rng.standard_normal((n_rows, n_columns))
    X += 0.7 * rng.standard_normal((n_rows, 1))
    coef = np.resize([0.5, 0, -0.4, 0], n_columns)
    return X, (X @ coef + rng.logistic(size=n_rows) > 0).astype(np.int8)


def fit(name: str, X: Any, y: Any) -> None:
    start = time.perf_counter()
    model = SNSPPLogisticRegression(alpha=ALPHA, fit_intercept=False, random_state=0).fit(X, y)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024
    print(
        f"{name}: {model.status_} in {time.perf_counter() - start:.2f} s and {model.n_iter_[0]} "
        f"iterations, objective {model.objective_:.8f}, batch {model.batch_size_}; "
        f"X {X.nbytes / 1e6:.0f} MB, this process's peak {peak / 1e6:.0f} MB",
        flush=True,
    )


def memory() -> None:
    X, y = np.empty((N_BLOCKS, BLOCK_ROWS, N_COLUMNS)), np.empty((N_BLOCKS, BLOCK_ROWS), np.int8)
    for seed in range(N_BLOCKS):
        X[seed], y[seed] = block(seed)
    fit("in memory", X.reshape(-1, N_COLUMNS), y.ravel())


def cluster() -> None:
    import dask
    import dask.array as da
    from distributed import Client, wait

    with Client(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None):
        pairs = [dask.delayed(block)(seed) for seed in range(N_BLOCKS)]
        X = da.concatenate([da.from_delayed(p[0], (BLOCK_ROWS, N_COLUMNS), float) for p in pairs])
        y = da.concatenate([da.from_delayed(p[1], (BLOCK_ROWS,), np.int8) for p in pairs])
        X, y = dask.persist(X, y)
        wait([X, y])
        for name in "cluster, first fit", "cluster, second fit":
            fit(name, X, y)


def parquet() -> None:
    """Fit, predict and score from files that are larger than a worker may hold."""
    import dask.dataframe as dd
    import pandas as pd
    from distributed import Client

    names, limit = [f"x{j}" for j in range(N_COLUMNS)], 10**9
    options = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with (
        tempfile.TemporaryDirectory() as folder,
        Client(n_workers=2, memory_limit=limit, **options),
    ):
        for seed in range(40):
            X, y = block(seed, 150_000)
            pd.DataFrame(X, columns=names).assign(y=y).to_parquet(Path(folder) / f"{seed}.parquet")
        size = sum(file.stat().st_size for file in Path(folder).iterdir())
        frame = dd.read_parquet(folder)
        frame = frame[frame.x1 > -2]
        X, start = frame[names].fillna(0), time.perf_counter()
        model = SNSPPLogisticRegression(alpha=ALPHA, random_state=0).fit(X, frame.y)
        fitted = time.perf_counter()
        share, accuracy = model.predict(X).mean().compute(), model.score(X, frame.y)
        print(
            f"parquet, {size / 1e6:.0f} MB on workers of {limit / 1e6:.0f} MB: {model.status_} in "
            f"{fitted - start:.1f} s and {model.n_iter_[0]} iterations; {share:.3f} positive and "
            f"accuracy {accuracy:.3f} in {time.perf_counter() - fitted:.1f} s more",
            flush=True,
        )


def mapped() -> None:
    (n_rows, n_columns), labels = MAPPED_SHAPE, []
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "X"
        with path.open("wb") as file:
            for seed in range(100):
                X, y = block(seed, n_rows // 100, n_columns)
                X.tofile(file)
                labels.append(y)
        # This limit counts all that the process allocates, but no read-only mapping.
        resource.setrlimit(resource.RLIMIT_DATA, (MAPPED_ALLOWANCE, MAPPED_ALLOWANCE))
        name = f"mapped, {MAPPED_ALLOWANCE / 1e6:.0f} MB allowed"
        fit(name, np.memmap(path, float, "r", shape=MAPPED_SHAPE), np.concatenate(labels))


if __name__ == "__main__":
    parts = {part.__name__: part for part in (memory, cluster, parquet, mapped)}
    if len(sys.argv) > 1:
        parts[sys.argv[1]]()
    else:
        for part in parts:
            subprocess.run([sys.executable, "-m", "benchmarks.large", part], check=True)
