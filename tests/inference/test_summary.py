"""What a summary adds to the table, and how it prints."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler

from sk_snspp.inference import coef_table, summary
from tests.inference.tables import LINEAR, POISSON, TWEEDIE, L, T
from tests.support import make


def test_several_classes_match_statsmodels():
    sm = pytest.importorskip("statsmodels.api")
    X, y = make(L, 400, 2, n_classes=3)
    peer, found = sm.MNLogit(y, sm.add_constant(X)).fit(disp=False), summary(L(), X, y)
    assert_allclose(found.covariance, peer.cov_params(), rtol=1e-5)
    assert found.covariance.index.equals(found.coefs.index)
    measures = found.deviance, found.null_deviance, found.aic
    assert_allclose(measures, [-2 * peer.llf, -2 * peer.llnull, peer.aic], rtol=1e-6)
    test = peer.wald_test(np.eye(6)[[2, 5]], scalar=True)
    assert_allclose(found.terms.loc["x1"], [test.statistic, 2, test.pvalue, np.inf], rtol=1e-5)
    with pytest.raises(ValueError, match="at most two classes"):
        found.mean_interval(X)

    clusters = np.arange(400) % 20
    whole = found.coefs.estimate
    moves = [
        coef_table(L(), X[clusters != g], y[clusters != g]).estimate - whole for g in range(20)
    ]
    errors = coef_table(L(), X, y, clusters=clusters).std_error
    # Each cluster has a leverage of about 1/20, by whose root CR2 is below the jackknife.
    assert_allclose(errors, np.linalg.norm(moves, axis=0) * 0.95**0.5, rtol=0.03)


def test_a_joint_test_of_least_squares_is_the_f_test():
    sm = pytest.importorskip("statsmodels.api")
    X, y = make(LINEAR, 50, 4)
    test = sm.OLS(y, sm.add_constant(X)).fit().f_test(np.eye(5)[3:])
    terms = summary(LINEAR(feature_groups=list("abcc")), X, y, robust=False).terms
    assert_allclose(terms.loc["c"], [2 * test.fvalue, 2, test.pvalue, 45])


def test_the_student_t_likelihood():
    X, y = make(T, 200, 2)
    found, fit = summary(T(df="auto"), X, y), T(df="auto", alpha=0, tol=1e-9).fit(X, y)
    deviance = -2 * stats.t.logpdf(y, fit.df_, fit.predict(X), fit.scale_).sum()
    null = -2 * stats.t.logpdf(y, *stats.t.fit(y)).sum()
    measures = found.deviance, found.aic, found.dispersion, found.null_deviance
    assert_allclose(measures, [deviance, deviance + 10, fit.scale_**2, null], rtol=1e-3)


def test_there_is_no_aic_without_a_likelihood():
    X, y = make(TWEEDIE, 200, 2)
    assert np.isnan([summary(cls(), X, y).aic for cls in (POISSON, TWEEDIE)]).all()


def test_a_pipeline_with_all_levels_tests_the_factor_and_predicts_the_known_ones():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"colour": rng.choice(list("rgb"), 300)})
    y = np.where(rng.random(300) < 0.3 + 0.4 * (frame.colour == "r"), "<yes>", "<no>")
    model = make_pipeline(OneHotEncoder(handle_unknown="ignore"), L(feature_groups=["colour"] * 3))
    found = summary(model, frame, y, level=0.9)
    assert found.terms["df"].to_dict() == {"colour": 2}
    assert found.covariance.isna().all().tolist() == [False, False, False, True]
    with pytest.warns(UserWarning, match="1 of 2 rows get NaN"):
        ends = found.mean_interval(pd.DataFrame({"colour": ["g", "new"]}))
    counts = np.unique(y[frame.colour == "g"], return_counts=True)[1]
    logits = stats.norm.interval(0.9, np.log(counts[1] / counts[0]), np.sqrt(sum(1 / counts)))
    assert_allclose(ends, [stats.logistic.cdf(logits), [np.nan, np.nan]])

    assert found.coefs.attrs["classes"] == ["<yes>"]
    assert "<yes> vs <no>" in repr(found.coefs)
    assert "Log odds of '<yes>' against '<no>'\n90% intervals" in repr(found)
    assert max(map(len, repr(found).splitlines())) <= 80
    assert found._repr_html_().count("<table") == 2
    assert "<yes>" not in found._repr_html_()


def test_too_few_clusters_for_a_joint_test():
    X, y = make(LINEAR, 200, 6)
    found = summary(LINEAR(feature_groups=["all"] * 6), X, y, clusters=np.arange(200) % 4)
    with pytest.warns(UserWarning, match="no joint test of 'all'"):
        assert found.terms.p_value.isna().all()


def test_a_mean_needs_the_offset_and_the_columns_of_the_fit():
    X, y = make(POISSON, 200, 2)
    found = summary(POISSON(), X, y, offset=X[:, 0] / 4)
    with pytest.raises(ValueError, match="fitted with an offset"):
        found.mean_interval(X)
    with pytest.raises(ValueError, match="expecting 2 features"):
        found.mean_interval(X[:, :1], offset=0)
    assert_allclose(found.mean_interval(X, offset=1), np.e * found.mean_interval(X, offset=0))


def test_a_summary_outlasts_a_refit_of_its_pipeline():
    X, y = make(LINEAR, 100, 2)
    pipeline = make_pipeline(StandardScaler(), LINEAR(alpha=0)).fit(X, y)
    found = summary(pipeline, X, y)
    before = found.mean_interval(X[:3])
    pipeline.fit(5 * X + 9, y)
    assert_allclose(found.mean_interval(X[:3]), before)


def test_counts_in_place_of_rates_and_an_unlogged_offset_are_noticed():
    X, y = make(POISSON, 100, 2)
    exposure = np.linspace(100.5, 2000, 100)
    model = POISSON(alpha=0).fit(X, y / exposure, exposure)
    with pytest.warns(UserWarning, match="not those of its fit"):
        coef_table(model, X, y, exposure)
    with pytest.raises(ValueError, match="not those of its fit"):
        coef_table(model.fit(X, y, offset=np.log(exposure)), X, y, offset=exposure)


def test_degrees_of_freedom_stay_within_the_residual_ones():
    X, y = make(LINEAR, 40, 2)
    X = np.column_stack([X, X.sum(axis=1) + (np.arange(40) == 0)])
    assert coef_table(LINEAR(alpha=0), X, y).df.max() <= 36
