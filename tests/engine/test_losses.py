import numpy as np
import pytest
from scipy import special
from sk_snspp._models.logistic.rows import Binary, Softmax
from sk_snspp._models.student_t.rows import HeavyTails

from sk_snspp._engine.objective.targets import Targets

CASES = {
    "logistic": (
        Binary(frequencies=np.full(2, 0.5)),
        lambda z, y: np.logaddexp(0, (1 - 2 * y) * z[:, 0]),
    ),
    "multinomial": (
        Softmax(frequencies=np.full(3, 1 / 3)),
        lambda z, y: -special.log_softmax(z, axis=1)[np.arange(len(y)), y.astype(int)],
    ),
    "student_t": (HeavyTails(df=3.0, scale=0.5), lambda z, y: np.log1p((z[:, 0] - y) ** 2 / 0.75)),
}


@pytest.mark.parametrize("name", CASES)
def test_derivatives_match_finite_differences(name):
    loss, formula = CASES[name]
    rng = np.random.default_rng(0)
    z, v = 2 * rng.standard_normal((2, 700, loss.n_outputs))
    y, weights, h = rng.integers(2, size=700).astype(float), rng.random(700), 1e-6
    totals, slope, curvature = loss.evaluate(z, Targets(y, weights))
    assert totals[0] == pytest.approx(weights @ formula(z, y), rel=1e-14)
    change = weights * (formula(z + h * v, y) - formula(z - h * v, y)) / (2 * h)
    np.testing.assert_allclose((slope * v).sum(axis=1), change, atol=1e-7)
    above, below = (loss.evaluate(z + step * v, Targets(y, weights)).slope for step in (h, -h))
    np.testing.assert_allclose(curvature.apply(v), (above - below) / (2 * h), atol=1e-7)
    assert (curvature.diagonal[:, 0] <= weights * loss.smoothness).all()
    assert (curvature.diagonal[:, 0] + weights * loss.weak_convexity > 0).all()


@pytest.mark.parametrize(("name", "largest"), [("logistic", 690), ("student_t", 1e140)])
def test_vectorised_exp_and_log_are_accurate_to_rounding(name, largest):
    loss, formula = CASES[name]
    sizes = np.concatenate([np.geomspace(1e-20, largest, 500), np.linspace(0, 40, 500)])
    z, y = np.concatenate([sizes, -sizes])[:, None], np.zeros(2000)
    values = [loss.evaluate(row[None], Targets(y[:1], np.ones(1))).totals[0] for row in z]
    np.testing.assert_allclose(values, formula(z, y), rtol=2e-15)


@pytest.mark.parametrize("name", CASES)
def test_nan_is_not_swallowed(name):
    loss, _ = CASES[name]
    z = np.full((1, loss.n_outputs), np.nan)
    assert np.isnan(loss.evaluate(z, Targets(np.zeros(1), np.ones(1))).totals[0])
