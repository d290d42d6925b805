"""Poisson and Tweedie fits agree with peers and a published table, and survive hard counts."""

import numpy as np
import pytest
from sk_snspp._models.tweedie.rows import HalfDeviance
from sklearn import linear_model, metrics
from sklearn.exceptions import ConvergenceWarning
from sklearn.model_selection import KFold, cross_val_score

from sk_snspp import SNSPPPoissonRegressor as Poisson
from sk_snspp import SNSPPPoissonRegressorCV, SNSPPTweedieRegressorCV
from sk_snspp import SNSPPTweedieRegressor as Tweedie
from sk_snspp._engine.objective.targets import Targets
from tests.reference import Reference
from tests.support import assert_same_model, each, make, ships


@pytest.mark.parametrize("power", [1, 1.01, 1.5, 1.99, 2])
def test_the_loss_is_half_the_deviance_with_its_derivatives(power):
    rng = np.random.default_rng(0)
    y, z, h = rng.gamma(rng.poisson(1, 600) + (power == 2)), 3 * rng.normal(size=(600, 1)), 1e-6
    with np.errstate(divide="ignore"):
        targets = Targets(np.log(y), np.full(600, 1 / 600))
    at, above, below = (
        HalfDeviance(power=power, log_mean=0).evaluate(z + s, targets) for s in (0, h, -h)
    )
    deviance = metrics.mean_tweedie_deviance(y, np.exp(z[:, 0]), power=power)
    assert 2 * at.totals[0] == pytest.approx(deviance, rel=1e-12)
    assert at.slope.sum() == pytest.approx((above.totals - below.totals)[0] / 2 / h, rel=1e-7)
    change = (above.slope - below.slope) / 2 / h
    np.testing.assert_allclose(at.curvature.diagonal, change, rtol=1e-5, atol=1e-12)
    for far in -1e30, 1e30:
        assert np.isfinite(
            HalfDeviance(power=power, log_mean=0).evaluate(z + far, targets).totals
        ).all()


@pytest.mark.parametrize("power", [1, 1.5, 2])
def test_a_ridge_matches_scikit_learn(power):
    X, y = make(Tweedie)
    y, weights = y + (power == 2), np.arange(len(y)) % 3 + 0.5
    peer = linear_model.TweedieRegressor(power=power, link="log", solver="newton-cholesky")
    peer.set_params(alpha=0.1, tol=1e-12).fit(X, y, weights)
    model = Tweedie(power=power, alpha=0.1, l1_ratio=0, tol=1e-13).fit(X, y, weights)
    assert_same_model(model, peer, atol=1e-6)
    assert model.score(X, y, weights) == pytest.approx(peer.score(X, y, weights))


def test_mccullagh_and_nelders_ships():
    """Generalized Linear Models, second edition, table 6.3."""
    X, incidents, months = ships()
    model = Poisson(alpha=0, tol=1e-8).fit(X, incidents, offset=np.log(months))
    assert model.intercept_ == pytest.approx(-6.41, abs=0.005)
    published = [-0.54, -0.69, -0.08, 0.33, 0.70, 0.82, 0.45, 0.38]
    np.testing.assert_allclose(model.coef_, published, atol=0.005)
    assert 2 * len(X) * model.objective_ == pytest.approx(38.7, abs=0.01)
    assert_same_model(model, Poisson(alpha=0, tol=1e-8).fit(X, incidents / months, months))


@pytest.mark.parametrize("power", [1, 1.5])
@pytest.mark.parametrize("l1_ratio", [0, 1])
@pytest.mark.parametrize("level", [1, 1e7])
def test_the_gap_bounds_the_error_of_rough_fits_with_tiny_exposures(power, l1_ratio, level):
    X, _ = make(Poisson, 150, 5)
    rng = np.random.default_rng(0)
    offset = np.log(level * rng.random(150) ** 6)
    y = rng.poisson(np.exp(X[:, 0] + offset + 1))
    model = Tweedie(power=power, alpha=0.02, l1_ratio=l1_ratio, inner_iter=1, random_state=0)
    best = model.set_params(tol=1e-7).fit(X, y, offset=offset).objective_
    reference = Reference(model, X, y, offset=offset)
    assert best == pytest.approx(reference.minimum(), rel=1e-6)
    for tol in 1, 0.9, 0.3, 1e-2:
        model.set_params(tol=tol, batch_size=40 if level == 1 else "auto").fit(X, y, offset=offset)
        assert model.objective_ - best <= model.dual_gap_ <= tol * model.objective_ * (1 + 1e-9)


@each([Poisson, Tweedie])
def test_a_level_with_only_zeros_has_no_optimum(cls):
    X, y = make(cls, 400, 4)
    X[:, 2] = np.arange(400) < 12
    y[:12] = 0
    with pytest.warns(ConvergenceWarning, match="no finite optimum: y is zero .* column 2,"):
        assert cls(alpha=0).fit(X, y).status_ == "no_optimum"
    with pytest.warns(ConvergenceWarning, match="penalty_weights above zero"):
        cls(alpha=0.01, penalty_weights=[1, 1, 0, 1]).fit(X, y)
    assert cls(alpha=1e-4).fit(X, y).status_ == "converged"
    y[0] = 1
    assert cls(alpha=0).fit(X, y).status_ == "converged"


@pytest.mark.parametrize(
    ("model", "y", "message"),
    [
        (Poisson(), [1, -1, 2], "must not be negative"),
        (Tweedie(power=2), [1, 0, 2], "holds zeros"),
        (Tweedie(), [0, 0, 0], "zero in all rows"),
        (SNSPPPoissonRegressorCV(cv=2), [0, 0, 0], "zero in all rows"),
        (Tweedie(power=0.5), [1, 1, 2], "'power' parameter"),
        (Tweedie(), [1, 1e-200, 2], "between 0 and"),
    ],
)
def test_errors(model, y, message):
    with pytest.raises(ValueError, match=message):
        model.fit(np.eye(3), y)


@each([Poisson, Tweedie])
@pytest.mark.parametrize("dtype", [np.float32, float])
def test_exp_stays_finite_from_a_start_in_other_units(cls, dtype):
    X, y = make(cls)
    model, large = cls(alpha=0.01, warm_start=True).fit(X.astype(dtype), y), (1e4 * X).astype(dtype)
    with pytest.warns(UserWarning, match="any training row"):
        assert np.isfinite(np.log(model.predict(large))).all()
    expected = cls(alpha=0.01).fit(large, y).objective_
    assert model.fit(large, y).objective_ == pytest.approx(expected, rel=2e-4)


def test_the_search_scores_by_the_deviance_of_its_power():
    X, y = make(Tweedie)
    model = SNSPPTweedieRegressorCV(power=1.3, alphas=[0.05], cv=5, tol=1e-12).fit(X, y)
    scorer = metrics.make_scorer(metrics.mean_tweedie_deviance, power=1.3)
    expected = cross_val_score(Tweedie(power=1.3, alpha=0.05, tol=1e-12), X, y, scoring=scorer)
    np.testing.assert_allclose(-model.scores_.ravel(), expected, rtol=1e-5)


def test_a_fold_that_trains_on_zeros_alone_is_passed_over():
    X, y = make(Poisson, 40, 3)
    y[10:] = 0
    model = SNSPPPoissonRegressorCV(cv=KFold(4), alphas=[0.1]).fit(X, y)
    assert np.isnan(model.scores_.ravel()).tolist() == [True, False, False, False]


def test_an_elastic_net_with_an_offset_matches_glmnet():
    """The values are glmnet 4.1's, at alpha=0.5, lambda=0.2 and thresh=1e-16."""
    X, incidents, months = ships()
    model = Poisson(alpha=0.2, l1_ratio=0.5, standardize=True, tol=1e-13)
    model.fit(X, incidents, offset=np.log(months))
    expected = [-6.36789, -0.51005, -0.51937, 0, 0.33035, 0.61151, 0.73165, 0.34355, 0.38279]
    np.testing.assert_allclose([model.intercept_, *model.coef_], expected, atol=2e-5)
