import numpy as np
import pytest
from scipy import sparse
from sklearn import config_context
from sklearn.base import clone
from sklearn.datasets import load_breast_cancer
from sklearn.exceptions import ConvergenceWarning
from sklearn.preprocessing import scale

from sk_snspp import AdaGradLogisticRegression, SNSPPLogisticRegression, SNSPPStudentTRegressor
from sk_snspp._engine.newton.methods import Tuning
from tests.reference import Reference
from tests.support import (
    CLASSIFIERS,
    CV,
    ESTIMATORS,
    SNSPP,
    assert_optimal,
    assert_same_model,
    each,
    fit_quietly,
    fit_unless_sibling_warns,
    large_alphas_allowed,
    make,
)

DISTORTIONS = {
    "scales": lambda X: X * np.geomspace(1e6, 1e-6, 8),
    "offset": lambda X: X + 1e9 * (np.arange(8) == 1),
    "correlated": lambda X: X[:, :1] + 1e-3 * X,
    "duplicates": lambda X: np.hstack([X, X, -X[:, :2]]),
    "constant": lambda X: np.column_stack([X, np.full(len(X), 0.1), np.zeros(len(X))]),
}


@each(ESTIMATORS)
@pytest.mark.parametrize("distortion", DISTORTIONS)
@pytest.mark.parametrize("layout", [np.asarray, sparse.csr_array])
def test_awkward_columns(cls, distortion, layout):
    for n, alpha in [(120, 0.01)] + [(20_000, 1e-5), (120, 0)] * (cls in SNSPP):
        X, y = make(cls, n)
        X = DISTORTIONS[distortion](X)
        model = cls(alpha=alpha, random_state=0, max_iter=1000 if cls in SNSPP else 50)
        if fit_unless_sibling_warns(model, layout(X), y):
            assert_optimal(model, X, y)


@each(ESTIMATORS)
@pytest.mark.parametrize(("n", "spread"), [(300, 1e-4), (300, 1e-6), (20_000, 1e-5)])
def test_a_signal_in_the_differences_of_collinear_columns_is_not_missed(cls, n, spread):
    X, y = make(cls, n, 6, seed=3)
    common = np.random.default_rng(1).standard_normal((n, 1))
    model = cls(alpha=0, random_state=0, max_iter=1000 if cls in SNSPP else 5)
    if fit_unless_sibling_warns(model, np.hstack([common, common + spread * X]), y):
        expected = cls(alpha=0, random_state=0).fit(np.hstack([common, X]), y)
        assert model.objective_ == pytest.approx(expected.objective_, abs=1e-3)


@each(SNSPP)
def test_that_signal_is_not_missed_among_many_coefficients_either(cls):
    X, y = make(cls, 4000, 2, seed=3)
    rest = np.random.default_rng(1).standard_normal((4000, 320))
    model, hidden = cls(alpha=0, random_state=0), np.hstack([rest, rest[:, :2] + 1e-5 * X])
    expected = model.fit(np.hstack([rest, X]), y).objective_
    assert model.fit(hidden, y).objective_ == pytest.approx(expected, abs=1e-3)
    # Without room for a factorisation it may not be reached, but must still be seen.
    with config_context(working_memory=10):
        fit_quietly(model.set_params(max_iter=15), hidden, y)
    assert model.status_ != "converged" or model.objective_ == pytest.approx(expected, abs=1e-3)


def test_a_fit_far_more_precise_than_float32():
    X, _ = make(SNSPPStudentTRegressor, 300, 5)
    y = X.sum(axis=1) + 1e-9 * np.random.default_rng(1).standard_normal(300)
    assert SNSPPStudentTRegressor(alpha=0).fit(X, y).scale_ == pytest.approx(1e-9, rel=0.3)


@each(SNSPP + CV)
def test_an_offset_changes_only_the_intercept(cls):
    X, y = make(cls)
    options = {"tol": 1e-9, **({"alphas": 4} if cls in CV else {})}
    plain, moved = cls(**options).fit(X, y), cls(**options).fit(DISTORTIONS["offset"](X), y)
    np.testing.assert_allclose(moved.coef_, plain.coef_, atol=1e-5)


def test_separable_multinomial_data_with_heavy_tails_and_a_weak_penalty():
    X = np.random.default_rng(0).standard_cauchy((300, 300))
    y = (X[:, :4] / X[:, :4].std(axis=0)).argmax(axis=1)
    assert_optimal(SNSPPLogisticRegression(C=100, random_state=0).fit(X, y), X, y)


@each(CLASSIFIERS)
def test_unscaled_breast_cancer(cls):
    X, y = load_breast_cancer(return_X_y=True)
    for C in [1, 1e2, 1e4] if cls in SNSPP else [1]:
        if fit_unless_sibling_warns(model := cls(C=C, random_state=0), X, y):
            assert_optimal(model, X, y)


@each(CLASSIFIERS)
@pytest.mark.parametrize("step_size", ["auto", 0.1])
@large_alphas_allowed
def test_above_alpha_max_only_the_intercept_is_left(cls, step_size):
    X, y = make(cls, 100)[0], np.arange(100) >= 10
    batch_size = "auto" if step_size == "auto" or cls is not AdaGradLogisticRegression else 100
    model = cls(alpha=5, step_size=step_size, batch_size=batch_size, replace=False, tol=1e-6)
    model.set_params(random_state=0, max_iter=10_000).fit(X, y)
    assert not model.coef_.any()
    assert model.intercept_[0] == pytest.approx(np.log(9), abs=1e-3)


@each(ESTIMATORS)
@pytest.mark.parametrize(("n", "p"), [(3, 2), (4, 1), (5, 4)])
def test_tiny_problems_give_one_optimum_for_every_seed(cls, n, p):
    X, y = make(cls, n, p)
    options = {"alpha": 0.1} if cls in CLASSIFIERS else {"alpha": 0.1, "scale": 2.0}
    seeds = range(50 if cls in SNSPP else 10)
    models = [
        cls(random_state=s, batch_size=[99, "auto"][s % 2], **options).fit(X, y) for s in seeds
    ]
    for model in models:
        assert_optimal(model, X, y)
        assert model.objective_ == pytest.approx(models[0].objective_, rel=1e-4)


@each(CLASSIFIERS)
@pytest.mark.parametrize("class_weight", [None, "balanced"])
def test_five_positives_among_100000(cls, class_weight):
    X, y = np.random.default_rng(0).standard_normal((100_000, 5)), np.arange(100_000) % 20_000 == 7
    X[y] += 1
    model = cls(class_weight=class_weight, random_state=0, max_iter=1000 if cls in SNSPP else 5)
    if fit_unless_sibling_warns(model, X, y):
        assert_optimal(model, X, y, np.where(y, 99_995 / 5, 1) if class_weight else None)


@each(CLASSIFIERS)
@pytest.mark.parametrize("n", [120, 20_000])
def test_extreme_class_weights(cls, n):
    X, y = make(cls, n)
    model = cls(
        class_weight={0: 1000, 1: 1e-4}, random_state=0, max_iter=1000 if cls in SNSPP else 20
    )
    if fit_unless_sibling_warns(model, X, y):
        assert_optimal(model, X, y, np.where(y, 1e-4, 1000))


@each(ESTIMATORS)
@pytest.mark.parametrize("balanced", [False, True])
def test_integer_weights_equal_repeated_rows(cls, balanced):
    X, y = make(cls, 60, 4)
    counts = np.array([0, 1000, *[300, 0, 500, 100] * 14, 1, 2])
    X[0] = 1e6
    options = {"alpha": 0.02, "tol": 1e-8, "random_state": 0}
    if balanced:
        options.update(
            {"alpha": None, "C": 0.01, "class_weight": "balanced"}
            if cls in CLASSIFIERS
            else {"df": "auto"}
        )
    reference = (SNSPPLogisticRegression if cls in CLASSIFIERS else SNSPPStudentTRegressor)(
        **options
    )
    assert_same_model(
        cls(**options).fit(X, y, counts), reference.fit(X.repeat(counts, 0), y.repeat(counts))
    )


@each(CLASSIFIERS)
@pytest.mark.parametrize("options", [{"alpha": 0}, {"penalty_weights": [0, 1, 1]}])
@pytest.mark.parametrize("n_classes", [2, 3])
def test_separable_classes_are_reported(cls, options, n_classes):
    X = make(cls, 90, 3)[0]
    y = np.arange(90) % n_classes
    X[:, 0] += 8 * y
    with pytest.warns(ConvergenceWarning, match="separable") as caught:
        model = cls(random_state=0, **options).fit(X, y)
    assert (len(caught), model.status_, model.score(X, y)) == (1, "no_optimum", 1)
    assert model.n_iter_[0] < 30


@each(ESTIMATORS)
@pytest.mark.parametrize("layout", [np.asarray, sparse.csr_array])
def test_extreme_entries(cls, layout):
    X, y = make(cls)
    X[3, 2] = 1e150
    with pytest.raises(ValueError, match=r"Column 2 .* too large"):
        cls().fit(layout(X), y)
    X[3, 2] = 1e-200
    assert_optimal(cls(random_state=0).fit(layout(X), y), X, y)
    X[:, 1] *= 1e-200
    assert cls(alpha=0.01, random_state=0).fit(layout(X), y).coef_.ravel()[1] == 0
    for intercept in True, False:
        with pytest.raises(ValueError, match=r"Column 1 .* too small"):
            cls(alpha=0, fit_intercept=intercept).fit(layout(X), y)


@each(SNSPP)
@pytest.mark.parametrize("step_size", ["auto", 3.0])
def test_a_newton_matrix_beyond_the_budget_is_not_formed(cls, step_size, monkeypatch):
    X, y = make(cls, 400, 150)
    made = []
    for module in "solvers.whole", "solvers.sampled", "solvers.snspp":
        monkeypatch.setattr(
            f"sk_snspp._engine.{module}.Tuning",
            lambda budget: made.append(Tuning(budget)) or made[-1],
        )
    with config_context(working_memory=1):
        model = cls(alpha=0.01, l1_ratio=0.1, step_size=step_size, batch_size=400, replace=False)
        assert_optimal(model.fit(X, y), X, y)
    assert max(tuning.largest_order for tuning in made) <= 90
    assert np.count_nonzero(model.coef_) > 120


def test_a_multinomial_lasso_whose_support_is_too_large_to_factorise():
    rng = np.random.default_rng(0)
    X = sparse.csr_array(rng.normal(size=(3000, 400)) * (rng.random((3000, 400)) < 0.015))
    y = (0.3 * X @ rng.normal(size=(400, 3)) + rng.gumbel(size=(3000, 3))).argmax(axis=1)
    with config_context(working_memory=2):
        model = SNSPPLogisticRegression(C=10, tol=1e-7, random_state=0).fit(X, y)
    assert np.count_nonzero(model.coef_) > 500
    assert_optimal(model, X, y)


@each(ESTIMATORS)
@pytest.mark.parametrize("change", [lambda X: X + 30, lambda X: 1000 * X], ids=["shift", "units"])
def test_a_bad_warm_start_ends_where_a_cold_fit_does(cls, change):
    X, y = make(cls)
    model = cls(alpha=0.01, warm_start=True, tol=1e-6, random_state=0)
    cold = clone(model).fit(change(X), y)
    assert model.fit(X, y).fit(change(X), y).objective_ == pytest.approx(cold.objective_, rel=1e-5)


def test_a_warm_start_on_raw_breast_cancer():
    X, y = load_breast_cancer(return_X_y=True)
    model = SNSPPLogisticRegression(C=1, warm_start=True).fit(scale(X), y).fit(X, y)
    assert model.objective_ == pytest.approx(0.098627, rel=1e-4)


def test_rounding_is_blamed_only_at_an_optimum(monkeypatch):
    X, y = make(SNSPPLogisticRegression)
    with pytest.warns(ConvergenceWarning, match="Rounding errors"):
        SNSPPLogisticRegression(tol=0).fit(X, y)
    monkeypatch.setattr("sk_snspp._engine.solvers.whole.WholeSNSPP.patience", 0)
    monkeypatch.setattr("sk_snspp._engine.solvers.whole._MOST_GAIN", 0.5)
    with pytest.warns(ConvergenceWarning, match="badly conditioned"):
        SNSPPLogisticRegression(tol=0).fit(X, y)


@pytest.mark.parametrize("offset", [1e3, 1e5, 1e6])
@pytest.mark.parametrize("first_weight", [0, 1])
def test_large_offsets_without_an_intercept(offset, first_weight):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(80, 190))
    y = X[:, 0] + rng.logistic(size=80) > 0
    X[:, ::2] += offset
    model = SNSPPLogisticRegression(
        alpha=0.03, l1_ratio=0.5, fit_intercept=False, standardize=True, max_iter=30
    )
    model.set_params(penalty_weights=np.r_[1, first_weight, np.ones(188)]).fit(X, y)
    reference = Reference(model, X, y)
    assert reference.value(reference.fitted) == pytest.approx(reference.minimum(), rel=2e-4)
