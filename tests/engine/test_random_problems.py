"""Options crossed at random on nasty but ordinary columns, judged by an independent objective.

`python -m tests.engine.test_random_problems 0 5000` lists the failures in that range of seeds.
"""

import sys
import warnings

import numpy as np
import pytest
from scipy import optimize, sparse
from sklearn import config_context
from sklearn.base import clone, is_classifier

from sk_snspp import (
    SNSPPLinearRegression,
    SNSPPLogisticRegression,
    SNSPPPoissonRegressor,
    SNSPPStudentTRegressor,
    SNSPPTweedieRegressor,
)
from tests.reference import Reference
from tests.support import PATH_OF

L, T = SNSPPLogisticRegression, SNSPPStudentTRegressor
# No problem this small should need more.
MOST_ITERATIONS = 100


def nasty_columns(rng, n, p):
    X = rng.normal(size=(n, p))
    if rng.random() < 0.3:
        X += rng.choice([1, 10]) * rng.normal(size=(n, 1))
    signal = X / X.std(axis=0)
    kinds = {
        "dummy": lambda x: x > np.quantile(x, rng.choice([0.5, 0.9, 0.98])),
        "skewed": lambda x: np.exp(2 * x / x.std()),
        "counts": lambda x: np.maximum(np.rint(x), 0),
        "units": lambda x: x * 10 ** rng.uniform(-4, 5),
        "offset": lambda x: x + rng.choice([30, 2000, 1e5]),
        "constant": lambda x: np.full(n, rng.choice([0, 1, 7.5])),
        "copy": lambda x: X[:, 0],
        "sum": lambda x: X[:, 0] + X[:, 1],
    }
    chosen = rng.choice(list(kinds), rng.integers(1, 4))
    for j in np.flatnonzero(rng.random(p) < rng.choice([0.2, 0.5, 1])):
        X[:, j] = kinds[rng.choice(chosen)](X[:, j])
    return X, signal[:, :3] @ rng.normal(size=(3, 3)) * rng.choice([0.3, 1, 3])


def draw(seed, shape=None):
    """Return an estimator, its data, the data of an earlier fit if any, and the working memory."""
    rng = np.random.default_rng(seed)

    def pick(*values):
        return values[rng.integers(len(values))]

    n, p = pick((25, 4), (40, 60), (80, 20), (300, 8), (1500, 12))
    n, p = shape or (n, p)
    X, scores = nasty_columns(rng, n, p)
    family = pick("binary", "binary", "multinomial", "student_t")
    if seed % 2:
        family = pick("linear", "poisson", "tweedie")
    options = {
        "alpha": 10 ** rng.uniform(-4, -0.5),
        "l1_ratio": pick(1.0, 1.0, 0.5, 0.0),
        "fit_intercept": pick(True, True, False),
        "standardize": pick(True, False),
        "positive": pick(False, False, False, True),
        "random_state": seed,
    }
    if rng.random() < 0.3:
        options["penalty_weights"] = rng.choice([0.3, 1, 1, 4], p)
        options["penalty_weights"][rng.choice(p, pick(1, 2))] = 0
    elif n > 5 * p and rng.random() < 0.15:
        options["alpha"] = 0
    if rng.random() < 0.3:
        options["feature_groups"] = pick("each", np.arange(p) // 3, rng.integers(3, size=p))
        options["group_ratio"] = pick(1.0, 0.5)
    if family == "student_t":
        y = (scores[:, 0] + rng.standard_t(3, n) + pick(0, 5)) * pick(1, 1e-3, 1e4)
        # On a wide table an estimated scale rightly collapses.
        scale = pick("auto", y.std() / 2) if n > 3 * p else y.std() / 2
        model = T(df=pick(4.0, 4.0, "auto"), scale=scale, **options)
    elif family == "linear":
        unit = pick(1, 1e-3, 1e4)
        y = (scores[:, 0] + rng.normal(size=n) * pick(1, 0.01) + pick(0, 5)) * unit
        model = SNSPPLinearRegression(
            **options | {"alpha": options["alpha"] * unit ** options["l1_ratio"]}
        )
    elif family in ("poisson", "tweedie"):
        level, power = pick(0.3, 3, 1e6), 1 if family == "poisson" else pick(1.2, 1.5, 1.9, 2)
        y = rng.poisson(level * np.exp(scores[:, 0].clip(-4, 4))) + (np.arange(n) < 3)
        y = y if power == 1 else rng.gamma(2 * y + (power == 2))
        options["alpha"] *= pick(1, level ** (2 - power))
        model = (
            SNSPPPoissonRegressor(**options)
            if power == 1
            else SNSPPTweedieRegressor(power=power, **options)
        )
    else:
        n_classes = 2 if family == "binary" else 3
        y = (scores + rng.gumbel(size=(n, 3)))[:, :n_classes].argmax(axis=1)
        y[:n_classes], model = np.arange(n_classes), L(**options)
    weights = pick(None, None, rng.integers(4, size=n) * 1.0, rng.lognormal(0, 2, n))
    if weights is not None:
        weights[:3] = 1
    layout = pick(np.asarray, np.asarray, np.asfortranarray, sparse.csr_array, sparse.csc_array)
    earlier = pick(None, None, None, None, X + 30, X / (X.std(axis=0) + 1e-3), X[::-1])
    memory, shape = pick(1024, 1024, 1024, 0.5), (n, 3) if family == "multinomial" else n
    offset = pick(None, None, rng.normal(size=shape), np.log(rng.random(shape)) * 3)
    if offset is not None and family in ("linear", "student_t"):
        offset *= y.std()
    return model, (layout(X), y, weights, offset), earlier, memory


def separation(reference):
    """Return how much unpenalised columns can raise margins if they may lower none."""
    model = reference.model
    charges = reference.l1 + reference.l2
    for radius, entries in reference.groups:
        charges[entries] += radius
    is_loose, has_weight = np.append(charges[:: reference.n_outputs] == 0, True), reference.weights
    A = reference.A[has_weight > 0][:, is_loose]
    if not is_classifier(model):
        # The means of zeros may fall, while all others stay.
        is_zero = reference.y[has_weight > 0] == 0
        bounds = [(0 if model.positive else -1, 1)] * (A.shape[1] - 1) + [(-1, 1)]
        sides = A[is_zero], np.zeros(is_zero.sum()), A[~is_zero], np.zeros((~is_zero).sum())
        return -optimize.linprog(A[is_zero].sum(axis=0), *sides, bounds=bounds).fun
    eye = np.eye(n_classes := len(model.classes_))
    codes = model.classes_.searchsorted(reference.y[has_weight > 0])
    margins = np.vstack([np.kron(row, eye[k] - eye) for row, k in zip(A, codes, strict=True)])
    bounds = np.tile([0.0 if model.positive else -1.0, 1.0], (A.shape[1], n_classes, 1))
    bounds[-1, :, 0] = -1
    bounds[:, 0] *= n_classes > 2
    zeros = np.zeros(len(margins))
    return -optimize.linprog(
        -margins.sum(axis=0), -margins, zeros, bounds=bounds.reshape(-1, 2)
    ).fun


def check(seed):
    model, data, earlier, memory = draw(seed)
    with config_context(working_memory=memory), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        if earlier is not None:
            model.set_params(warm_start=True).fit(earlier, *data[1:3], offset=data[3])
        model.fit(*data[:3], offset=data[3])
    assert np.sum(model.n_iter_) <= MOST_ITERATIONS, f"crawls: {model.n_iter_}, {model.status_}"
    check_verdict(model, data)


def check_verdict(model, data):
    reference = Reference(model, *data)
    is_glm = not hasattr(model, "scale_")
    if is_glm and type(model) is not SNSPPLinearRegression and separation(reference) > 1e-6:
        assert model.status_ == "no_optimum", f"separable, but {model.status_}"
        return
    assert model.status_ == "converged", f"{model.status_} at {model.optimality_:.1e}"
    value, lowest = reference.value(reference.fitted), reference.minimum(not is_glm)
    assert model.objective_ == pytest.approx(value, rel=1e-6, abs=1e-8), "misreports"
    gap = getattr(model, "dual_gap_", np.nan)
    allowed = gap if gap >= 0 else 10 * model.tol * (value if is_glm else 1)
    assert value - lowest <= allowed + 1e-9 * max(value, 1), (
        f"converged at {value:.6g}, above {lowest:.6g}"
    )


def check_path(seed, shape=None):
    """Hold a path, whose steps are small enough for its shortcuts, to tight single fits."""
    model, data, _, memory = draw(seed, shape)
    if isinstance(model, T) or model.alpha == 0:
        return
    alphas = model.alpha * np.geomspace(30, 1, 40)
    names = "l1_ratio fit_intercept standardize positive penalty_weights feature_groups group_ratio"
    options = {k: v for k, v in model.get_params().items() if k in [*names.split(), "power"]}
    function = PATH_OF[type(model)]
    with config_context(working_memory=memory), warnings.catch_warnings(action="ignore"):
        path = function(*data[:2], alphas=alphas, sample_weight=data[2], offset=data[3], **options)
        for at in 9, 24, 39:
            fit = clone(model).set_params(alpha=alphas[at], tol=1e-8)
            fit.fit(*data[:3], offset=data[3])
            if fit.status_ == "no_optimum":
                assert path.statuses[at] == "no_optimum"
                continue
            assert path.statuses[at] == "converged", f"{path.statuses[at]} at point {at}"
            reference = Reference(fit, *data)
            lowest = reference.value(reference.fitted)
            fit.coef_, fit.intercept_ = path.coefs[at], path.intercepts[at]
            value, gap = reference.value(reference.fitted), path.dual_gaps[at]
            assert path.objectives[at] == pytest.approx(value, rel=1e-6, abs=1e-8), "misreports"
            allowed = gap if gap >= 0 else 10 * model.tol * value
            assert value - lowest <= allowed + 1e-9 * max(value, 1), f"point {at} is too high"


@pytest.mark.parametrize("seed", range(60))
def test_a_fit_is_quick_and_its_verdict_true(seed):
    check(seed)


@pytest.mark.parametrize("seed", range(1, 40, 3))
def test_the_verdicts_along_a_path_are_true(seed):
    check_path(seed)


if __name__ == "__main__":
    for seed in range(*map(int, sys.argv[1:])):
        for judge in check, check_path:
            try:
                judge(seed)
            except Exception as error:
                print(seed, judge.__name__, repr(error)[:100], flush=True)
