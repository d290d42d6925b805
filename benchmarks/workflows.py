"""Time threads, limits and tuning: `python -m benchmarks.workflows [PART ...]`."""

import _thread
import signal
import subprocess
import sys
import threading
import time
import warnings
from itertools import product

import numpy as np
from sklearn.linear_model import Lasso, LassoCV, LogisticRegression
from sklearn.model_selection import GridSearchCV
from threadpoolctl import threadpool_limits

from sk_snspp import SNSPPLinearRegression, SNSPPLogisticRegression

from . import problems
from .harness import seconds, table
from .paper import METHODS, TABLE_2, load
from .problems import BEST
from .regression_cases import cancer, diabetes

Rows = list[tuple[str, float, float]]
FIRST_FIT = """
import time, sk_snspp
from sklearn import datasets, preprocessing
X, y = datasets.load_breast_cancer(return_X_y=True)
for X in [preprocessing.scale(X)] * 2:
    start = time.perf_counter()
    sk_snspp.SNSPPLogisticRegression(C=1).fit(X, y)
    print(time.perf_counter() - start)
"""


def first_fit() -> Rows:
    output = subprocess.check_output([sys.executable, "-c", FIRST_FIT], text=True)
    return [("first fit / second fit", *map(float, output.split()))]


def small_searches() -> Rows:
    """Time grid searches of 100 candidates, and default fits beside scikit-learn's searches."""
    (A, a), (B, b) = cancer(), diabetes()
    Cs, alphas = {"C": np.geomspace(0.01, 100, 100)}, {"alpha": np.geomspace(10, 0.01, 100)}
    logistic, linear = SNSPPLogisticRegression(), SNSPPLinearRegression()
    liblinear = LogisticRegression(l1_ratio=1, solver="liblinear")
    races = {
        "grid search / liblinear's": (
            A,
            a,
            GridSearchCV(logistic, Cs),
            GridSearchCV(liblinear, Cs),
        ),
        "grid search / Lasso's": (
            B,
            b,
            GridSearchCV(linear, alphas),
            GridSearchCV(Lasso(), alphas),
        ),
        "default fit / liblinear at C=1": (A, a, logistic, liblinear),
        "default fit / LassoCV": (B, b, linear, LassoCV()),
    }
    return [
        (name, *(seconds(model.fit, X, y) for model in models))
        for name, (X, y, *models) in races.items()
    ]


def saga_epoch() -> Rows:
    rows = []
    for name, step_size in ("mnist", 1e-4), ("news20", 1.0):
        problem = problems.load(name)
        ours = problem.estimator("SAGA", step_size=step_size, batch_size=1, max_iter=5, tol=0)
        theirs = LogisticRegression(alpha=problem.alpha * len(problem.y), l1_ratio=1, solver="saga")
        theirs.set_params(max_iter=5, tol=0, fit_intercept=False)
        times = [
            [seconds(m.fit, problem.X, problem.y, repeats=1) / 5 for m in (ours, theirs)]
            for _ in "123"
        ]
        rows.append((f"SAGA epoch on {name} / scikit-learn's", *np.median(times, axis=0)))
    return rows


def tuning() -> Rows:
    """Compare with the best of a grid about the paper's tuned step and batch sizes."""
    rows = []
    for name, settings in TABLE_2.items():
        problem = problems.load(name)

        def arrival(
            problem: problems.Problem = problem, name: str = name, **params: float
        ) -> float:
            history = problem.estimator(**params).fit(problem.X, problem.y).history_
            return history["time"][history["objective"] <= 1.0001 * BEST[name]].min(initial=np.inf)

        (step, batch), best = settings[0], 8.0
        for more_step, more_rows in product([1, 3, 10], [1, 4, 16]):
            best = min(
                best,
                arrival(step_size=step * more_step, batch_size=batch * more_rows, max_time=best),
            )
        rows.append(
            (f"automatic / hand-picked on {name}", np.median([arrival() for _ in "123"]), best)
        )
    return rows


def threads() -> Rows:
    problem = problems.load("mnist")
    search = GridSearchCV(problem.estimator(), {"alpha": [0.02, 0.01, 0.005]}, cv=2, refit=False)
    times = [seconds(search.set_params(n_jobs=n).fit, problem.X, problem.y) for n in (2, 1)]
    rows = [("grid search with two jobs / one", *times)]
    for name in "mnist", "covtype", "news20", "arcene", "a9a", "student_1":
        problem = problems.load(name)
        pairs = np.zeros((7, 2))
        for repeat, n_threads in product(range(7), (2, 1)):
            with threadpool_limits(n_threads):
                pairs[repeat, 2 - n_threads] = seconds(
                    problem.estimator().fit, problem.X, problem.y, repeats=1
                )
        rows.append((f"two threads / one on {name}", *np.median(pairs, axis=0)))
    return rows


def limits() -> Rows:
    """Report the worst delay over all methods, with and without a given step."""
    late, deaf = [], []
    # A background job starts with this signal ignored.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    for name, method, step_size in product(["news20:1000", "mnist:1000"], METHODS, ["auto", 1e-3]):
        problem = load(name)
        model = problem.estimator(method, step_size=step_size, tol=0, max_time=1)
        late.append(seconds(model.fit, problem.X, problem.y, repeats=1))
        start = time.perf_counter()
        threading.Timer(1, _thread.interrupt_main).start()
        try:
            model.set_params(max_time=10).fit(problem.X, problem.y)
            time.sleep(1)
        except KeyboardInterrupt:
            deaf.append(time.perf_counter() - start)
    return [
        ("longest fit / max_time", max(late), 1.0),
        ("latest return / time of Ctrl-C", max(deaf), 1.0),
    ]


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    parts = [first_fit, small_searches, saga_epoch, tuning, threads, limits]
    for part in parts:
        if part.__name__ in sys.argv[1:] or len(sys.argv) == 1:
            rows = [[name, f"{a:.4g}", f"{b:.4g}", float(a / b)] for name, a, b in part()]
            print(table([[part.__name__, "first", "second", "ratio"], *rows]), flush=True)
