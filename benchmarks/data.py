"""The real data sets: `python -m benchmarks.data` fetches public copies into SK_SNSPP_DATA."""

import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse
from sklearn import datasets
from sklearn.feature_extraction.text import CountVectorizer

OPENML = {"mnist": 554, "madelon": 1485, "arcene": 1458, "a9a": 1430}
# The benchmarks' other sets, for which there is no download here.
UNFETCHED = ["w8a", "higgs_7500", "leukemia", "riboflavin", "california", "claims"]


def folder() -> Path:
    if "SK_SNSPP_DATA" not in os.environ:
        raise SystemExit("Set SK_SNSPP_DATA to the data folder; see docs/benchmarks.rst.")
    return Path(os.environ["SK_SNSPP_DATA"])


def read(name: str) -> tuple[Any, np.ndarray]:
    """Return a data set unscaled, in float64, as a C-ordered array or as CSR."""
    path = folder() / f"{name}.npz"
    if not path.exists():
        raise FileNotFoundError(f"{path} is missing; docs/benchmarks.rst says how to get it.")
    with np.load(path) as stored:
        y = stored["y"].astype(float)
        if "X" in stored:
            return stored["X"].astype(float, order="C"), y
        arrays = stored["data"].astype(float), stored["indices"], stored["indptr"]
        return sparse.csr_matrix(arrays, shape=tuple(stored["shape"])), y


def available(names: Iterable[str]) -> list[str]:
    """Leave out, with a notice, the problems of a suite whose set must be supplied by hand."""
    kept = []
    for name in names:
        own = name.partition(":")[0].partition("+")[0]
        if own in UNFETCHED and not (folder() / f"{own}.npz").exists():
            print(f"{name} is left out, since {own}.npz is not in the data folder.", flush=True)
        else:
            kept.append(name)
    return kept


def write(name: str, X: Any, y: np.ndarray) -> None:
    arrays = {"X": X}
    if sparse.issparse(X):
        X = X.tocsr()
        arrays = {"data": X.data, "indices": X.indices, "indptr": X.indptr, "shape": X.shape}
    folder().mkdir(parents=True, exist_ok=True)
    # A file under its final name counts as fetched, so it gets that name only once it is whole.
    draft = folder() / f"{name}.tmp"
    with draft.open("wb") as file:
        np.savez_compressed(file, y=y, **arrays)
    draft.replace(draft.with_suffix(".npz"))


def download(name: str) -> tuple[Any, np.ndarray]:
    if name == "covtype":
        return datasets.fetch_covtype(return_X_y=True)
    if name == "news20_bigram":
        posts = datasets.fetch_20newsgroups(subset="all")
        technical = [group.startswith(("comp", "sci", "misc")) for group in posts.target_names]
        X = CountVectorizer(binary=True, ngram_range=(1, 2)).fit_transform(posts.data)
        # By part and group, so that the benchmarks can tell the groups from the order.
        is_test = ["bydate-test" in name for name in posts.get("filenames", posts.data)]
        order = np.lexsort([posts.target, is_test])
        return X[order], np.where(np.array(technical)[posts.target[order]], 1, -1)
    X, y = datasets.fetch_openml(data_id=OPENML[name], as_frame=False, return_X_y=True)
    y = y.astype(float)
    n_rows = {"madelon": 2000, "a9a": 32561}.get(name)
    return X[:n_rows], (y if name == "mnist" else np.where(y == y.max(), 1, -1))[:n_rows]


def main() -> None:
    for missing in [*OPENML, "covtype", "news20_bigram"]:
        if not (folder() / f"{missing}.npz").exists():
            print("fetching", missing)
            write(missing, *download(missing))


if __name__ == "__main__":
    main()
