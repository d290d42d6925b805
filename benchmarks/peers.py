"""The contenders: each maps a problem, a tolerance and a thread count to a model."""

from collections.abc import Callable
from functools import partial
from importlib.util import find_spec
from typing import Any, NamedTuple

import numpy as np
from scipy import optimize, sparse
from sklearn.linear_model import LogisticRegression
from threadpoolctl import ThreadpoolController

from .problems import Problem

Model = tuple[np.ndarray, Any]
FOREVER = 10**6
THREADPOOLS = ThreadpoolController()


class Contender(NamedTuple):
    """`loosest` is where the search for a sufficient tolerance begins."""

    name: str
    solve: Callable[[Problem, float, int], Model]
    loosest: float
    module: str = "sklearn"


def by_columns(X: Any) -> Any:
    return X.tocsc() if sparse.issparse(X) else np.asfortranarray(X)


def _fitted(estimator: Any, problem: Problem) -> Model:
    estimator.fit(problem.X, problem.y)
    return estimator.coef_, getattr(estimator, "intercept_", 0.0)


def _C(problem: Problem) -> float:
    return 1 / (problem.alpha * len(problem.y))


def ours(method: str, problem: Problem, tol: float, threads: int) -> Model:
    return _fitted(problem.estimator(method, tol=tol), problem)


def scikit_learn(solver: str, problem: Problem, tol: float, threads: int) -> Model:
    estimator = LogisticRegression(
        C=_C(problem), l1_ratio=1, solver=solver, tol=tol, max_iter=FOREVER, random_state=0
    )
    # liblinear penalises the intercept; a large scaling makes that penalty negligible.
    return _fitted(
        estimator.set_params(fit_intercept=problem.intercept, intercept_scaling=1e3), problem
    )


def skglm(problem: Problem, tol: float, threads: int) -> Model:
    from skglm import SparseLogisticRegression

    estimator = SparseLogisticRegression(problem.alpha, tol=tol, max_iter=1000)
    return _fitted(estimator.set_params(fit_intercept=problem.intercept), problem)


def celer(problem: Problem, tol: float, threads: int) -> Model:
    from celer import LogisticRegression

    return _fitted(LogisticRegression(C=_C(problem), tol=tol, max_iter=1000), problem)


def adelie(n_alphas: int, threaded: bool, problem: Problem, tol: float, threads: int) -> Model:
    import adelie as ad

    threads = threads if threaded else 1
    X, positive = problem.X, (problem.y > 0).astype(float)
    alphas = np.array([problem.alpha])
    if n_alphas > 1:
        null = positive.mean() if problem.intercept else 0.5
        alpha_max = np.abs(X.T @ (positive - null)).max() / len(positive)
        alphas = np.geomspace(problem.alpha, alpha_max, n_alphas, endpoint=False)[::-1].copy()
    X = by_columns(X)
    state = ad.grpnet(
        ad.matrix.sparse(X, n_threads=threads) if sparse.issparse(X) else X,
        ad.glm.binomial(positive),
        lmda_path=alphas,
        tol=tol,
        irls_tol=tol,
        intercept=problem.intercept,
        n_threads=threads,
        early_exit=False,
        progress_bar=False,
    )
    return state.betas[-1].toarray(), state.intercepts[-1]


def l_bfgs_b(blas_threads: int, problem: Problem, tol: float, threads: int) -> Model:
    """Minimise over w = u - v with u, v >= 0, which makes the l1 norm linear."""
    X, y, n = problem.X, problem.y, problem.X.shape[1]

    def objective(split: np.ndarray) -> tuple[float, np.ndarray]:
        predictions = X @ (split[:n] - split[n:])
        residual = predictions - y
        gradient = X.T @ (2 * residual / (problem.df + residual**2)) / len(y)
        value = problem.loss(predictions) + problem.alpha * split.sum()
        return value, np.concatenate([gradient, -gradient]) + problem.alpha

    options = {"ftol": tol, "gtol": 0, "maxiter": FOREVER, "maxfun": FOREVER}
    bounds = optimize.Bounds(0, np.inf)
    with THREADPOOLS.limit(limits=blas_threads):
        split = optimize.minimize(
            objective, np.zeros(2 * n), jac=True, method="L-BFGS-B", bounds=bounds, options=options
        ).x
    return split[:n] - split[n:], 0.0


SNSPP = Contender("SNSPP", partial(ours, "SNSPP"), 0.5)
SIBLINGS = [Contender(name, partial(ours, name), 0.1) for name in ("SAGA", "SVRG", "AdaGrad")]


def peers(problem: Problem, threads: int) -> list[Contender]:
    """List the installed peers that can solve the problem; one name may have several settings."""
    if problem.df is not None:
        # NumPy's and SciPy's BLAS threads get in each other's way, so one may beat two.
        return [Contender("L-BFGS-B", partial(l_bfgs_b, n), 1e-2) for n in range(1, threads + 1)]
    settings = [(8, False), (1, False)] + [(8, True)] * (threads > 1)
    found = [
        *(Contender("adelie", partial(adelie, *setting), 1e-3, "adelie") for setting in settings),
        Contender("liblinear", partial(scikit_learn, "liblinear"), 0.1),
        *[Contender("celer", celer, 0.1, "celer")] * (not problem.intercept),
        Contender("skglm", skglm, 1e-2, "skglm"),
        Contender("saga", partial(scikit_learn, "saga"), 0.3),
    ]
    return [peer for peer in found if find_spec(peer.module)]
