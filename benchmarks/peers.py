"""The contenders: each maps a problem, a tolerance and a thread count to a model."""

from collections.abc import Callable
from functools import partial
from importlib.util import find_spec
from typing import Any, NamedTuple

import numpy as np
from scipy import optimize, sparse
from sklearn.linear_model import ElasticNet, LogisticRegression, PoissonRegressor
from threadpoolctl import ThreadpoolController

from .problems import Problem

Model = tuple[np.ndarray, Any]
FOREVER = 10**6
FAMILIES = {None: "binomial", 0: "gaussian", 1: "poisson"}
THREADPOOLS = ThreadpoolController()
# Those who penalise the intercept get a column so large that this is negligible.
INTERCEPT_SCALING = 1e3


class Contender(NamedTuple):
    """`loosest` is where the search for a sufficient tolerance begins."""

    name: str
    solve: Callable[[Problem, float, int], Model]
    loosest: float
    module: str = "sklearn"


def by_columns(X: Any) -> Any:
    return X.tocsc() if sparse.issparse(X) else np.asfortranarray(X)


def _fitted(estimator: Any, problem: Problem, y: np.ndarray | None = None) -> Model:
    estimator.fit(problem.X, problem.y if y is None else y)
    return estimator.coef_, getattr(estimator, "intercept_", 0.0)


def _C(problem: Problem) -> float:
    return 1 / (problem.alpha * len(problem.y))


def _penalty(problem: Problem) -> str:
    return "l2" if problem.ridge else "l1"


def strengths(problem: Problem, count: int) -> np.ndarray:
    """Return a short path that ends at the problem's strength."""
    top = problem.alpha_max() if count > 1 else problem.alpha
    return np.geomspace(problem.alpha, top, count, endpoint=False)[::-1].copy()


def ours(method: str, problem: Problem, tol: float, threads: int) -> Model:
    return _fitted(problem.estimator(method, tol=tol), problem)


def scikit_learn(solver: str, problem: Problem, tol: float, threads: int) -> Model:
    options = {"l1_ratio": int(not problem.ridge), "fit_intercept": problem.intercept}
    options |= {"tol": tol, "max_iter": FOREVER}
    if problem.power == 0:
        estimator = ElasticNet(problem.alpha, precompute=solver == "cd-gram", **options)
    elif problem.power == 1:
        estimator = PoissonRegressor(alpha=problem.alpha, solver=solver, **options)
    else:
        estimator = LogisticRegression(alpha=1 / _C(problem), solver=solver, **options)
        estimator.set_params(random_state=0, intercept_scaling=INTERCEPT_SCALING)
    return _fitted(estimator, problem)


def liblinear_multicore(problem: Problem, tol: float, threads: int) -> Model:
    from liblinear.liblinearutil import train

    options = f"-q -s {0 if problem.ridge else 6} -c {_C(problem)!r} -e {tol!r} -m {threads}"
    X = sparse.csr_matrix(problem.X)
    model = train(problem.y, X, options + " -B 1 -R" * problem.intercept)
    coef = model.get_labels()[0] * np.ctypeslib.as_array(model.w, (X.shape[1] + problem.intercept,))
    return coef[: X.shape[1]], coef[-1] * problem.intercept


def glum(problem: Problem, tol: float, threads: int) -> Model:
    from glum import GeneralizedLinearRegressor

    options = {"alpha": problem.alpha, "l1_ratio": int(not problem.ridge), "gradient_tol": tol}
    estimator = GeneralizedLinearRegressor(
        family=FAMILIES[problem.power], fit_intercept=problem.intercept, **options
    )
    return _fitted(estimator, problem, problem.labels[:, 0] if problem.is_logistic else None)


def cyanure(problem: Problem, tol: float, threads: int) -> Model:
    from cyanure.estimators import Classifier

    options = {
        "penalty": _penalty(problem),
        "lambda_1": problem.alpha,
        "tol": tol,
        "n_threads": threads,
    }
    estimator = Classifier("logistic", fit_intercept=problem.intercept, verbose=False, **options)
    if problem.n_outputs > 1:
        estimator.set_params(multi_class="multinomial")
    coef, intercept = _fitted(estimator, problem)
    return coef.T, intercept if problem.intercept else 0.0


def snapml(is_dual: bool, problem: Problem, tol: float, threads: int) -> Model:
    from snapml import LogisticRegression

    options = {"penalty": _penalty(problem), "regularizer": 1 / _C(problem), "dual": is_dual}
    X = problem.X
    if problem.intercept:
        # Its own intercept stays at zero. A larger column would slow its coordinate descent.
        column = np.full((len(problem.y), 1), 10.0)
        X = sparse.hstack([X, column], "csr") if sparse.issparse(X) else np.hstack([X, column])
    estimator = LogisticRegression(tol=tol, n_jobs=threads, **options)
    coef = estimator.fit(X, problem.y).coef_.ravel()
    return coef[: problem.X.shape[1]], 10 * coef[-1] * problem.intercept


def pycasso(n_alphas: int, problem: Problem, tol: float, threads: int) -> Model:
    from pycasso import Solver

    family = "binomial" if problem.n_outputs == 1 else "multinomial"
    options = {"useintercept": problem.intercept, "standardize": False, "prec": tol}
    solver = Solver(
        problem.X, np.maximum(problem.y, 0), strengths(problem, n_alphas), family, **options
    )
    solver.train()
    return solver.coef()["beta"][-1], solver.coef()["intercept"][-1]


def skglm(problem: Problem, tol: float, threads: int) -> Model:
    if problem.groups is not None:
        return skglm_groups(problem, [problem.alpha], tol)[-1]
    from skglm import GeneralizedLinearEstimator, Lasso, SparseLogisticRegression
    from skglm.datafits import Poisson
    from skglm.penalties import L1
    from skglm.solvers import ProxNewton

    if problem.power == 0:
        return _fitted(Lasso(problem.alpha, tol=tol, max_iter=1000), problem)
    if problem.power == 1:
        solver = ProxNewton(tol=tol, max_iter=1000, fit_intercept=True)
        return _fitted(GeneralizedLinearEstimator(Poisson(), L1(problem.alpha), solver), problem)
    estimator = SparseLogisticRegression(problem.alpha, tol=tol, max_iter=1000)
    return _fitted(estimator.set_params(fit_intercept=problem.intercept), problem)


def skglm_groups(problem: Problem, alphas: Any, tol: float) -> list[Model]:
    """Follow a warm-started path; its group solver for this loss takes only dense X."""
    from skglm.datafits import LogisticGroup
    from skglm.penalties import WeightedGroupL2
    from skglm.solvers import GroupProxNewton

    X = np.asfortranarray(problem.X.toarray() if sparse.issparse(problem.X) else problem.X)
    sizes = np.bincount(problem.groups)
    layout = np.append(0, sizes.cumsum()).astype(np.int32), np.arange(X.shape[1], dtype=np.int32)
    solver = GroupProxNewton(tol=tol, fit_intercept=True, max_iter=100)
    w, models = np.zeros(X.shape[1] + 1), []
    for alpha in alphas:
        penalty = WeightedGroupL2(alpha, np.sqrt(sizes), *layout)
        w = solver.solve(X, problem.y, LogisticGroup(*layout), penalty, w, X @ w[:-1] + w[-1])[0]
        models.append((w[:-1].copy(), w[-1]))
    return models


def celer(problem: Problem, tol: float, threads: int) -> Model:
    from celer import Lasso, LogisticRegression

    if problem.power == 0:
        return _fitted(Lasso(problem.alpha, tol=tol, max_iter=1000), problem)
    return _fitted(LogisticRegression(C=_C(problem), tol=tol, max_iter=1000), problem)


def adelie(n_alphas: int, threaded: bool, problem: Problem, tol: float, threads: int) -> Model:
    alphas = strengths(problem, n_alphas)
    return adelie_path(problem, alphas, threads if threaded else 1, tol=tol, irls_tol=tol)[-1]


def adelie_path(problem: Problem, alphas: np.ndarray, threads: int, **options: Any) -> list[Model]:
    import adelie as ad

    X, labels, n_outputs = by_columns(problem.X), problem.labels, problem.n_outputs
    if problem.groups is not None:
        sizes = np.bincount(problem.groups)
        options |= {"groups": sizes.cumsum() - sizes, "penalty": np.sqrt(sizes)}
    if problem.power is not None:
        glm = getattr(ad.glm, FAMILIES[problem.power])(problem.y)
    else:
        glm = ad.glm.multinomial(labels) if n_outputs > 1 else ad.glm.binomial(labels[:, 0].copy())
    state = ad.grpnet(
        ad.matrix.sparse(X, n_threads=threads) if sparse.issparse(X) else X,
        glm,
        # It divides a multinomial loss by the number of classes.
        lmda_path=alphas / n_outputs,
        intercept=problem.intercept,
        n_threads=threads,
        early_exit=False,
        progress_bar=False,
        **options,
    )
    coefs = state.betas.toarray().reshape(len(state.lmdas), -1, n_outputs).swapaxes(1, 2)
    return list(zip(coefs, state.intercepts, strict=True))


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


def peers(problem: Problem, threads: int) -> list[Contender]:
    """List the installed peers that can solve the problem; one name may have several settings."""
    if problem.df is not None:
        # NumPy's and SciPy's BLAS threads get in each other's way, so one may beat two.
        return [Contender("L-BFGS-B", partial(l_bfgs_b, n), 1e-2) for n in range(1, threads + 1)]
    is_binary = problem.n_outputs == 1
    is_plain = problem.groups is None
    is_dense = not sparse.issparse(problem.X)
    is_lasso = is_plain and not problem.ridge
    # Those that form a matrix of all coefficients cannot take on very many.
    is_narrow = problem.X.shape[1] * problem.n_outputs <= 5000
    settings = [(8, False), (1, False)] + [(8, True)] * (threads > 1)
    has_adelie = not problem.ridge and (is_binary or not is_plain)

    def own(solver: str, loosest: float) -> Contender:
        return Contender(solver, partial(scikit_learn, solver), loosest)

    if problem.power is not None:
        solvers = {"newton-cd": True, "newton-cd-gram": is_narrow}
        solvers = solvers if problem.power else {"cd": True, "cd-gram": is_narrow and is_dense}
        return _installed(
            *((True, Contender("adelie", partial(adelie, *s), 1e-3, "adelie")) for s in settings),
            *((applies, own(solver, 0.1)) for solver, applies in solvers.items()),
            (is_narrow, Contender("glum", glum, 0.1, "glum")),
            (True, Contender("skglm", skglm, 0.1, "skglm")),
            (problem.power == 0, Contender("celer", celer, 0.1, "celer")),
        )
    return _installed(
        *((has_adelie, Contender("adelie", partial(adelie, *s), 1e-3, "adelie")) for s in settings),
        (problem.ridge, own("newton-cg", 1e-2)),
        (problem.ridge, own("lbfgs", 1e-2)),
        (problem.ridge and is_narrow, own("newton-cholesky", 1e-2)),
        (is_plain and is_binary, own("liblinear", 0.1)),
        (
            is_plain and is_binary,
            Contender("liblinear-multicore", liblinear_multicore, 0.1, "liblinear"),
        ),
        *(
            (is_lasso and is_dense, Contender("pycasso", partial(pycasso, n), 1e-2, "pycasso"))
            for n in (8, 3)
        ),
        (is_plain and is_binary and is_narrow, Contender("glum", glum, 1e-2, "glum")),
        (is_plain, Contender("cyanure", cyanure, 1, "cyanure")),
        (is_plain and is_binary, Contender("snapml", partial(snapml, False), 0.1, "snapml")),
        (problem.ridge and is_binary, Contender("snapml", partial(snapml, True), 0.1, "snapml")),
        (is_lasso and is_binary and not problem.intercept, Contender("celer", celer, 0.1, "celer")),
        (is_binary and not problem.ridge, Contender("skglm", skglm, 1e-2, "skglm")),
        (is_plain, own("newton-cd", 1e-2)),
        (is_plain and is_narrow, own("newton-cd-gram", 1e-2)),
        (is_plain, own("saga", 0.3)),
    )


def _installed(*candidates: tuple[bool, Contender]) -> list[Contender]:
    return [peer for applies, peer in candidates if applies and find_spec(peer.module)]
