"""coef_table agrees with statsmodels, says when it cannot, and its intervals hold."""

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from sklearn.feature_selection import SelectKBest
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from sk_snspp._inference import splits
from sk_snspp.inference import coef_table
from tests.support import MODELS, SEARCHES, each, make, ships

L, T, LINEAR, POISSON, TWEEDIE = MODELS
COLUMNS = ["estimate", "std_error", "lower", "upper", "p_value"]


@each([L, LINEAR, POISSON, TWEEDIE])
@pytest.mark.parametrize("robust", [False, True])
@pytest.mark.parametrize("layout", [np.asarray, sparse.csc_array])
@pytest.mark.filterwarnings("ignore:cov_type not fully supported")
def test_a_full_fit_matches_statsmodels(cls, robust, layout):
    sm = pytest.importorskip("statsmodels.api")
    X, y = make(cls, 400, 4)
    X, weights, offset = X * [1, 100, 0.1, 1] + 5, 1.0 + np.arange(400) % 3, np.cos(np.arange(400))
    families = {L: "Binomial", LINEAR: "Gaussian", POISSON: "Poisson"}
    family = getattr(sm.families, families[cls])() if cls in families else None
    family = family or sm.families.Tweedie(var_power=1.5)
    peer = sm.GLM(y, sm.add_constant(X), family, offset, var_weights=weights)
    use_t = cls in (LINEAR, TWEEDIE) and not robust
    peer = peer.fit(cov_type="HC0" if robust else "nonrobust", use_t=use_t, tol=1e-13)
    model = cls(standardize=True).fit(X, y, weights, offset=offset)
    table = coef_table(model, layout(X), y, weights, offset=offset, robust=robust)
    expected = np.column_stack([peer.params, peer.bse, peer.conf_int(), peer.pvalues])
    np.testing.assert_allclose(table[COLUMNS], expected, rtol=1e-4, atol=1e-12)
    assert table.attrs["method"] == "full"
    assert ("ratio" in table) == (cls is not LINEAR)


def test_the_ships_standard_errors():
    """McCullagh and Nelder's table 6.3 gives them for a dispersion of 1.69."""
    X, incidents, months = ships()
    model = TWEEDIE(power=1, alpha=0)
    with pytest.warns(UserWarning, match="few rows"):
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
    with pytest.raises(ValueError, match="method='split'"):
        coef_table(L(), *make(L, 40, 50), method="full")
    with pytest.raises(ValueError, match="fitted with an offset"):
        coef_table(L().fit(X, y, offset=X[:, 0]), X, y)
    with pytest.raises(TypeError, match="estimator of sk_snspp"):
        coef_table(StandardScaler(), X, y)


def draw(cls, seed, n, p):
    rng = np.random.default_rng(seed)
    X, truth = rng.normal(size=(n, p)), np.pad([0.8, -0.6], (0, p - 2))
    X[:, -1] = np.arange(n) < 6
    z = X @ truth
    counts = rng.poisson(np.exp(z) * rng.gamma(4, 1 / 4, n))
    targets = {
        L: z + rng.logistic(size=n) > 0,
        T: z + rng.standard_t(2, n),
        LINEAR: z + rng.normal(size=n) * (1 + abs(X[:, 0])) / 2,
        POISSON: counts,
        TWEEDIE: rng.gamma(2 * counts, 0.5),
    }
    return X, targets[cls], truth


@each(MODELS)
@pytest.mark.filterwarnings("ignore:.*no finite estimate")
def test_full_intervals_cover(cls):
    """Overdispersed counts come closest to the limit, and so take more draws to judge."""
    covers = []
    for seed in range(400 if cls is POISSON else 100):
        X, y, truth = draw(cls, seed, 200, 5)
        table = coef_table(cls(), X, y)[1:]
        covers.append(~((table.lower > truth) | (table.upper < truth)))
    assert np.mean(covers) >= 0.92
    assert np.mean(covers, axis=0).min() >= 0.87


@each(MODELS)
def test_splits_find_the_true_features_of_a_wide_table(cls, monkeypatch):
    monkeypatch.setattr(splits, "N_SPLITS", 6)
    X, y, truth = draw(cls, 0, 400, 100)
    table = coef_table(cls(), X, y, random_state=0)[1:]
    assert table.attrs["method"] == "split"
    assert table.index[table.p_value < 0.05].tolist() == ["x0", "x1"]
    assert not ((table.lower > truth) | (table.upper < truth)).any()
    assert (table.p_value[table.estimate.isna()] == 1).all()


def test_a_reference_level_that_separates_does_not_spoil_the_other_levels():
    X, y = make(L, 900, 2)
    levels = np.where(np.arange(900) < 2, 3, np.arange(900) % 3)
    X, y[:2] = np.c_[X, np.eye(4)[levels]], 1
    with pytest.warns(UserWarning, match="no finite estimate for column 5:"):
        table = coef_table(L(), X, y)
    np.testing.assert_allclose(table[COLUMNS], coef_table(L(), X[2:], y[2:])[COLUMNS], rtol=1e-4)
    assert table.std_error.max() < 1
