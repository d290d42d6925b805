"""One pass of `partial_fit`, beside scikit-learn's SGD: python -m benchmarks.streams [NAME...]."""

import sys
import time
import warnings
from collections.abc import Iterator
from importlib.util import find_spec
from itertools import product
from typing import Any

import numpy as np
from scipy import sparse
from sklearn.base import clone, is_classifier
from sklearn.linear_model import SGDClassifier, SGDRegressor

from .harness import table
from .problems import Problem, load

# As `problems.load` names them. The last are too wide for more than a diagonal.
NAMES = [
    "covtype3:l1",
    "a9a:l1",
    "w8a:l1",
    "higgs_7500:l1",
    "california+linear:100",
    "clicks_common:l1",
]
NAMES += ["topics2:l1", "clicks:l1", "news20:100", "news20_common:l2"]
CHUNK = 1000
# Vowpal Wabbit reads text, which takes too long to write beyond this many entries.
VW_ENTRIES = 4e6


def one_pass(model: Any, problem: Problem, order: np.ndarray) -> tuple[float, np.ndarray, int]:
    """Return the objective, the seconds of all chunks and of the last third, and the features."""
    model, spent = clone(model), []
    X = sparse.csr_array(problem.X) if sparse.issparse(problem.X) else problem.X
    classes = {"classes": np.unique(problem.y)} if is_classifier(model) else {}
    for rows in np.split(order, range(CHUNK, len(order), CHUNK)):
        chunk, began = X[rows], time.perf_counter()
        model.partial_fit(chunk, problem.y[rows], **classes)
        spent.append(time.perf_counter() - began)
    n_used = np.count_nonzero(np.atleast_2d(model.coef_).any(axis=0))
    seconds = np.array([sum(spent), sum(spent[2 * len(spent) // 3 :])])
    return problem.objective(model.coef_, model.intercept_), seconds, int(n_used)


def sgd_settings(problem: Problem) -> Iterator[Any]:
    """Yield SGD with its default schedule, and then with 16 others."""
    penalty = {
        "penalty": "l2" if problem.ridge else "l1",
        "alpha": problem.alpha,
        "random_state": 0,
    }
    first = SGDClassifier("log_loss", **penalty) if problem.is_logistic else SGDRegressor(**penalty)
    yield first
    for rate, step, average in product(
        ["constant", "invscaling"], [1e-3, 1e-2, 0.1, 1], [False, True]
    ):
        yield clone(first).set_params(learning_rate=rate, eta0=step, average=average)


def vowpal_wabbit(problem: Problem, order: np.ndarray) -> float:
    """Return its better objective, with and without our penalty; NaN if it sits out."""
    if not (find_spec("vowpalwabbit") and problem.is_logistic and problem.n_outputs == 1):
        return np.nan
    from vowpalwabbit import Workspace

    X, n_columns, objectives = sparse.csr_array(problem.X)[order], problem.X.shape[1], []
    if X.nnz > VW_ENTRIES:
        return np.nan
    # The intercept is one more column, and a number is its own hash.
    words = np.split(np.array(list(map("{}:{:g}".format, X.indices, X.data))), X.indptr[1:-1])
    lines = [
        f"{y:g} | {' '.join(x)} {n_columns}" for y, x in zip(problem.y[order], words, strict=True)
    ]
    for alpha in 0, problem.alpha:
        penalty = f"--{'l2' if problem.ridge else 'l1'} {alpha}"
        model = Workspace(f"--quiet --loss_function logistic --noconstant -b 22 {penalty}")
        for line in lines:
            model.learn(line)
        weights = np.array([model.get_weight(j) for j in range(n_columns + 1)])
        objectives.append(problem.objective(weights[:-1], weights[-1]))
    return min(objectives)


def row(name: str, with_search: bool = True) -> list[str]:
    problem = load(name)
    ours = problem.estimator()
    batch = clone(ours).set_params(tol=1e-6).fit(problem.X, problem.y)
    best = problem.objective(batch.coef_, batch.intercept_)
    order = np.random.default_rng(0).permutation(len(problem.y))
    default, *others = sgd_settings(problem)
    objective, seconds, n_used = one_pass(ours, problem, order)
    untuned, their_seconds, _ = one_pass(default, problem, order)
    tuned = min(one_pass(model, problem, order)[0] for model in others) if with_search else np.nan
    by_y = one_pass(ours, problem, order[problem.y[order].argsort(kind="stable")])[0]
    ratios = [
        objective,
        one_pass(ours, problem, np.sort(order))[0],
        by_y,
        untuned,
        min(tuned, untuned),
    ]
    ratios.append(vowpal_wabbit(problem, order) if with_search else np.nan)
    features = f"{n_used} ({np.count_nonzero(np.atleast_2d(batch.coef_).any(axis=0))})"
    return [
        name,
        *(f"{value / best:.5g}" for value in ratios),
        features,
        *(f"{ratio:.1f}" for ratio in seconds / their_seconds),
    ]


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    head = [
        "",
        "ours",
        "own order",
        "by y",
        "SGD",
        "its best",
        "VW",
        "features",
        "time over SGD's",
        "in the last third",
    ]
    print(table([head, *map(row, sys.argv[1:] or NAMES)]))
