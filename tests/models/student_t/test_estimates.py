import numpy as np
import pytest
from scipy import stats
from sklearn.metrics import r2_score
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from sk_snspp import (
    SAGAStudentTRegressor,
    SNSPPStudentTRegressor,
    SVRGStudentTRegressor,
    student_t_log_likelihood,
)
from sk_snspp.datasets import make_student_t
from tests.support import (
    REGRESSORS,
    assert_optimal,
    each,
    fit_unless_sibling_warns,
    make,
    objective,
    poor_models_allowed,
)

X, y = make(SNSPPStudentTRegressor, 300, 5)


@each(REGRESSORS)
def test_the_null_model_matches_scipys_maximum_likelihood(cls):
    sample = stats.t.rvs(3, 5, 2, size=500, random_state=0)
    model = cls(df="auto", tol=1e-7, random_state=0).fit(np.zeros((500, 1)), sample)
    np.testing.assert_allclose(
        [model.df_, model.intercept_, model.scale_], stats.t.fit(sample), 1e-3
    )


@pytest.mark.parametrize("l1_ratio", [0, 0.5, 1])
def test_the_scale_minimises_the_objective(l1_ratio):
    model = SNSPPStudentTRegressor(alpha=0.05, l1_ratio=l1_ratio, tol=1e-8).fit(X, y)
    scale = model.scale_
    for factor in 0.9999, 1.0001:
        model.scale_ = factor * scale
        assert objective(model, X, y) > model.objective_


@pytest.mark.parametrize("scale", ["auto", 0.4])
@pytest.mark.parametrize("shape", [(300, 5), (50, 400)])
@poor_models_allowed
def test_df_maximises_the_likelihood_of_the_residuals(scale, shape):
    X, y = make(SNSPPStudentTRegressor, *shape)
    model = SNSPPStudentTRegressor(df="auto", scale=scale, alpha=0.03, tol=1e-6).fit(X, y)
    residuals = y - model.predict(X)
    rivals = np.clip(model.df_ * np.array([1, 0.99, 1.01]), 0.5, 100)
    own, *others = (stats.t.logpdf(residuals, df, 0, model.scale_).sum() for df in rivals)
    assert own >= max(others)


@each(REGRESSORS)
@pytest.mark.parametrize(("factor", "shift"), [(1e-30, 0), (1e30, 0), (-3, 1e7)])
def test_the_unit_and_origin_of_y_do_not_matter(cls, factor, shift):
    plain = cls(l1_ratio=0.5, tol=1e-6, random_state=0).fit(X, y)
    moved = cls(l1_ratio=0.5, tol=1e-6, random_state=0).fit(X, factor * y + shift)
    np.testing.assert_allclose((moved.predict(X) - shift) / factor, plain.predict(X), atol=1e-4)
    assert moved.scale_ == pytest.approx(abs(factor) * plain.scale_, rel=1e-4)


@each(REGRESSORS)
def test_a_huge_outlier_is_ignored_and_named(cls):
    spoiled = np.where(np.arange(300) == 7, 1e12, y)
    model = cls(df=4, random_state=0).fit(X, spoiled)
    np.testing.assert_allclose(model.coef_, cls(df=4, random_state=0).fit(X, y).coef_, atol=0.02)
    np.testing.assert_allclose(model.row_weights_, model.row_weights(X, spoiled))
    assert model.row_weights_[7] < 1e-20 < 0.8 < np.median(model.row_weights_)


@each(REGRESSORS)
@pytest.mark.parametrize("df", [0.1, 1, 1e3, 1e8])
def test_extreme_degrees_of_freedom(cls, df):
    model = cls(df=df, alpha=0.01 / (df + 1), random_state=0)
    if fit_unless_sibling_warns(model, X, y):
        assert_optimal(model, X, y)
    assert model.score(X, y) > 0.7


@each(REGRESSORS)
@pytest.mark.parametrize("case", ["constant", "zero", "exact", "mostly_zero"])
def test_a_collapsing_scale_is_reported(cls, case):
    expected = {"constant": np.full(300, 3.3), "exact": X @ np.arange(5) + 1}.get(
        case, np.zeros(300)
    )
    targets = np.where(np.arange(300) < 30, y, 0) if case == "mostly_zero" else expected
    with pytest.warns(UserWarning, match="scale collapsed") as caught:
        model = cls(alpha=0 if case == "exact" else 0.01, random_state=0).fit(X, targets)
    assert len(caught) == 1
    assert model.status_ == "no_optimum"
    assert 0 < model.scale_ < 1e-8
    np.testing.assert_allclose(model.predict(X), expected, atol=1e-7)


@pytest.mark.parametrize("options", [{"scale": 1.0, "alpha": 0}, {}])
def test_an_exact_fit_converges_where_an_optimum_exists(options):
    model = SNSPPStudentTRegressor(**options).fit(X, X @ np.arange(5))
    np.testing.assert_allclose(model.coef_, np.arange(5), atol=0.02)


@each([SNSPPStudentTRegressor, SAGAStudentTRegressor, SVRGStudentTRegressor])
def test_a_fixed_scale_far_below_the_signal_finds_the_signal(cls):
    rng = np.random.default_rng(0)
    A, coef = rng.standard_normal((400, 30)), 10 * rng.standard_normal(30)
    model = cls(scale=0.02, alpha=1e-5, random_state=0).fit(
        A, A @ coef + 0.05 * rng.standard_t(3, 400)
    )
    np.testing.assert_allclose(model.coef_, coef, atol=0.03)


def test_intervals_likelihood_and_score():
    model, weights = SNSPPStudentTRegressor().fit(X, y), np.arange(300)
    law = stats.t(model.df_, model.predict(X), model.scale_)
    np.testing.assert_allclose(model.predict_interval(X, 0.8), np.transpose(law.interval(0.8)))
    expected = np.average(law.logpdf(y), weights=weights)
    assert student_t_log_likelihood(model, X, y, weights) == pytest.approx(expected)
    assert model.score(X, y) == r2_score(y, model.predict(X))
    with pytest.raises(ValueError, match="coverage"):
        model.predict_interval(X, 95)
    pipeline = make_pipeline(StandardScaler(), model)
    held_out = cross_val_score(pipeline, X, y, scoring=student_t_log_likelihood)
    assert held_out.mean() == pytest.approx(law.logpdf(y).mean(), abs=0.1)


@pytest.mark.parametrize("shape", [(400, 60), (60, 90)])
def test_the_generator(shape):
    X, y, coef = make_student_t(*shape, n_informative=7, df=2, noise=0.3, random_state=0)
    np.testing.assert_allclose(np.linalg.svd(X)[1], np.linspace(15, 1, 60))
    assert (X.shape, np.count_nonzero(coef)) == (shape, 7)
    assert stats.kstest(y - X @ coef, stats.t(2, scale=0.3).cdf).pvalue > 0.01
    with pytest.raises(ValueError, match="n_informative"):
        make_student_t(5, 5)
