"""coef_table agrees with statsmodels, and says when it cannot."""

import numpy as np
import pandas as pd
import pytest
from scipy import sparse, stats
from sklearn.feature_selection import SelectKBest
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from sk_snspp.inference import coef_table
from tests.inference.tables import COLUMNS, LINEAR, POISSON, TWEEDIE, L, sandwich_of
from tests.support import SEARCHES, each, make, ships


@each([L, LINEAR, POISSON, TWEEDIE])
@pytest.mark.parametrize("robust", [False, True])
@pytest.mark.parametrize("layout", [np.asarray, sparse.csc_array])
@pytest.mark.filterwarnings("ignore:robust=False assumes a dispersion of 1")
def test_a_full_fit_matches_statsmodels(cls, robust, layout):
    sm = pytest.importorskip("statsmodels.api")
    X, y = make(cls, 400, 4)
    X, weights, offset = X * [1, 100, 0.1, 1] + 5, 1.0 + np.arange(400) % 3, np.cos(np.arange(400))
    families = {L: "Binomial", LINEAR: "Gaussian", POISSON: "Poisson"}
    family = getattr(sm.families, families[cls])() if cls in families else None
    family = family or sm.families.Tweedie(var_power=1.5)
    peer = sm.GLM(y, sm.add_constant(X), family, offset, var_weights=weights)
    peer = peer.fit(use_t=cls in (LINEAR, TWEEDIE), tol=1e-13)
    model = cls(standardize=True).fit(X, y, weights, offset=offset)
    table = coef_table(model, layout(X), y, weights, offset=offset, robust=robust)
    expected = np.column_stack([peer.params, peer.bse, peer.conf_int(), peer.pvalues])
    if robust:
        roots = np.sqrt(weights * family.weights(peer.mu))
        errors, df = sandwich_of(
            roots[:, None] * peer.model.exog,
            roots * peer.resid_working,
            power=1 if cls in (TWEEDIE, POISSON) else 0.5,
        )
        ends = stats.t.interval(0.95, df, peer.params, errors)
        p_values = 2 * stats.t.sf(abs(peer.params) / errors, df)
        expected = np.column_stack([peer.params, errors, *ends, p_values])
    np.testing.assert_allclose(table[COLUMNS], expected, rtol=1e-4, atol=1e-12)
    assert table.attrs["method"] == "full"
    assert ("ratio" in table) == (cls is not LINEAR)


def test_the_ships_standard_errors():
    """McCullagh and Nelder's table 6.3 gives them for a dispersion of 1.69."""
    X, incidents, months = ships()
    model = TWEEDIE(power=1, alpha=0)
    table = coef_table(model, X, incidents, offset=np.log(months), robust=False)
    published = [0.23, 0.43, 0.38, 0.31, 0.19, 0.22, 0.30, 0.15]
    np.testing.assert_allclose(table.std_error[1:], published, atol=0.005)
    np.testing.assert_allclose(table.ratio_upper, np.exp(table.upper))


def test_classes_are_compared_with_the_first():
    sm = pytest.importorskip("statsmodels.api")
    X, y = make(L, 400, 2, n_classes=3)
    peer = sm.MNLogit(y, sm.add_constant(X)).fit(disp=False)
    frame, labels = pd.DataFrame(X, columns=["u", "v"]), np.array(list("abc"))[y]
    table = coef_table(SEARCHES[0]().fit(frame, labels), frame, labels)
    np.testing.assert_allclose(table.estimate, peer.params.T.ravel(), rtol=1e-5)
    np.testing.assert_allclose(table.std_error, peer.bse.T.ravel(), rtol=1e-5)
    assert table.index[-1] == ("c", "v")


def test_a_pipeline_with_aliased_and_excluded_columns():
    X, y = make(L, 600, 2)
    frame = pd.DataFrame(np.c_[X, np.eye(3)[np.arange(600) % 3], np.full(600, 0.1)])
    frame.columns = list("abcdef")
    model = make_pipeline(StandardScaler(), L(penalty_weights={"b": np.inf}))
    table = coef_table(model.set_output(transform="pandas"), frame, y)
    assert table.index[table.p_value.isna()].tolist() == ["b", "e", "f"]
    expected = coef_table(L(), frame[list("acd")], y)
    np.testing.assert_allclose(table.p_value.dropna()[1:], expected.p_value[1:], rtol=1e-5)
    assert table.standardized["a"] == pytest.approx(table.coef["a"])


@each([L, POISSON])
def test_a_level_that_separates_is_named_and_the_rest_stands(cls):
    X, y = make(cls, 600, 3)
    X[:, 2], y[:8] = np.arange(600) < 8, 0
    with pytest.warns(UserWarning, match="no finite estimate for column 2:"):
        table = coef_table(cls(), X, y)
    assert table.loc["x2", COLUMNS].isna().all()
    expected = coef_table(cls(), X[8:, :2], y[8:])
    np.testing.assert_allclose(table[COLUMNS][:3], expected[COLUMNS], rtol=1e-4, atol=1e-12)


def test_errors():
    X, y = make(L, 200, 3)
    with pytest.raises(ValueError, match="perfectly separable"):
        coef_table(L(), X, X[:, 0] > 0)
    with pytest.raises(ValueError, match="SelectKBest has seen y"):
        coef_table(make_pipeline(SelectKBest(k=1), L()).fit(X, y), X, y)
    with pytest.raises(ValueError, match="method='debiased'"):
        coef_table(L(), *make(L, 40, 50), method="full")
    with pytest.raises(ValueError, match="fitted with an offset"):
        coef_table(L().fit(X, y, offset=X[:, 0]), X, y)
    with pytest.raises(ValueError, match="negative"):
        coef_table(POISSON().fit(X, y), X, y - 1)
    with pytest.raises(TypeError, match="estimator of sk_snspp"):
        coef_table(StandardScaler(), X, y)


def test_a_reference_level_that_separates_does_not_spoil_the_other_levels():
    X, y = make(L, 900, 2)
    levels = np.where(np.arange(900) < 2, 3, np.arange(900) % 3)
    X, y[:2] = np.c_[X, np.eye(4)[levels]], 1
    with pytest.warns(UserWarning, match="no finite estimate for column 5:"):
        table = coef_table(L(), X, y)
    np.testing.assert_allclose(table[COLUMNS], coef_table(L(), X[2:], y[2:])[COLUMNS], rtol=1e-4)
    assert table.std_error.max() < 1
