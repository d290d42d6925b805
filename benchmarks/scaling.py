"""How time and peak memory grow with ten times the rows, the columns and the non-zeros."""

from typing import Any

import numpy as np
from scipy import sparse

from sk_snspp import SNSPPLogisticRegression, SNSPPStudentTRegressor

from .harness import nbytes, peak_bytes, seconds, table

# Rows, columns and stored entries per row, which is None for dense X: a base and its enlargements.
CASES = {
    "dense": {
        "base": (20_000, 500, None),
        "rows": (200_000, 500, None),
        "columns": (20_000, 5000, None),
    },
    "sparse": {
        "base": (50_000, 10_000, 20),
        "rows": (500_000, 10_000, 20),
        "columns": (50_000, 100_000, 200),
        "non-zeros": (50_000, 10_000, 200),
    },
}


def make(n_rows: int, n_columns: int, per_row: int | None) -> tuple[Any, np.ndarray]:
    """Return X and noisy targets that depend on its first 50 columns."""
    rng = np.random.default_rng(0)
    if per_row is None:
        X = rng.standard_normal((n_rows, n_columns))
    else:
        # A column from each of `per_row` equal bands makes sorted, distinct indices.
        band = n_columns // per_row
        indices = rng.integers(band, size=(n_rows, per_row)) + band * np.arange(per_row)
        arrays = rng.standard_normal(indices.size), indices.ravel(), per_row * np.arange(n_rows + 1)
        X = sparse.csr_matrix(arrays, shape=(n_rows, n_columns))
    signal = X[:, :50] @ np.resize([1.0, -1.0], 50)
    return X, 2 * signal / signal.std() + rng.logistic(size=n_rows)


def main() -> None:
    rows = [["model", "X", "ten times", "seconds", "growth", "extra MB", "growth", "extra / X"]]
    bases = {}
    for layout, cases in CASES.items():
        for name, shape in cases.items():
            X, y = make(*shape)
            # A fixed share of the largest correlation keeps the support comparable.
            pull = np.abs(X.T @ np.sign(y)).max() / len(y)
            for kind, model, targets in [
                ("logistic", SNSPPLogisticRegression(alpha=pull / 6), y > 0),
                ("Student-t", SNSPPStudentTRegressor(alpha=pull / 10), y),
            ]:
                time, peak = seconds(model.fit, X, targets), peak_bytes(model.fit, X, targets)
                first = bases.setdefault((kind, layout), (time, peak))
                figures = time, time / first[0], peak / 1e6, peak / first[1], peak / nbytes(X)
                rows.append([kind, layout, name, *figures])
    print(table([rows[0], *sorted(rows[1:], key=lambda row: row[0] != "logistic")]))


if __name__ == "__main__":
    main()
