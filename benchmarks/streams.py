"""One pass of `partial_fit`, beside scikit-learn's SGD: python -m benchmarks.streams [NAME...]."""

import sys
import time
import warnings
from collections.abc import Iterator
from itertools import product
from typing import Any

import numpy as np
from scipy import sparse
from sklearn import config_context
from sklearn.base import clone, is_classifier
from sklearn.linear_model import SGDClassifier, SGDRegressor

from .harness import table
from .problems import Problem, load

# As `problems.load` names them. The last are too wide for more than a diagonal.
NAMES = ["covtype:l1", "a9a:l1", "w8a:l1", "higgs_7500:l1", "california+linear:100", "mnist:l1"]
NAMES += ["topics2:l1", "topics2:l2", "clicks:l1", "news20:100"]
CHUNK = 1000


def one_pass(model: Any, problem: Problem, order: np.ndarray) -> tuple[float, float, int]:
    """Return the objective, the seconds in `partial_fit`, and the features in use."""
    model, spent = clone(model), 0.0
    X = sparse.csr_array(problem.X) if sparse.issparse(problem.X) else problem.X
    classes = {"classes": np.unique(problem.y)} if is_classifier(model) else {}
    for rows in np.split(order, range(CHUNK, len(order), CHUNK)):
        chunk, began = X[rows], time.perf_counter()
        model.partial_fit(chunk, problem.y[rows], **classes)
        spent += time.perf_counter() - began
    n_used = np.count_nonzero(np.atleast_2d(model.coef_).any(axis=0))
    return problem.objective(model.coef_, model.intercept_), spent, int(n_used)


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


def row(name: str, with_search: bool = True) -> list[str]:
    problem = load(name)
    ours = problem.estimator()
    batch = clone(ours).set_params(tol=1e-6).fit(problem.X, problem.y)
    best = problem.objective(batch.coef_, batch.intercept_)
    order = np.random.default_rng(0).permutation(len(problem.y))
    default, *others = sgd_settings(problem)
    objective, spent, n_used = one_pass(ours, problem, order)
    untuned, peer_spent, _ = one_pass(default, problem, order)
    tuned = min(one_pass(model, problem, order)[0] for model in others) if with_search else np.nan
    with config_context(working_memory=0.01):
        diagonal = one_pass(ours, problem, order)[0] if problem.X.shape[1] < 500 else np.nan
    unshuffled = one_pass(ours, problem, np.sort(order))[0]
    ratios = [objective, diagonal, unshuffled, untuned, min(tuned, untuned)]
    features = f"{n_used} ({np.count_nonzero(np.atleast_2d(batch.coef_).any(axis=0))})"
    return [
        name,
        *(f"{value / best:.5g}" for value in ratios),
        features,
        f"{spent / peer_spent:.1f}",
    ]


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    head = ["", "ours", "diagonal", "unshuffled", "SGD", "its best", "features", "time over SGD's"]
    print(table([head, *map(row, sys.argv[1:] or NAMES)]))
