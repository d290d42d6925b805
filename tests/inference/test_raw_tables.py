"""Findings from a plain additive model; the figures are R's, as in `test_against_r`."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose

from sk_snspp import SNSPPAdditiveClassifier, SNSPPAdditiveRegressor
from sk_snspp.inference import coef_table, summary
from tests.inference.tables import COLUMNS, INFERRED, LINEAR, POISSON, L, draw, from_r
from tests.support import each


def plain(kind=SNSPPAdditiveRegressor, **options):
    return kind(**{"curves": False, "interactions": 0, "random_state": 0} | options)


def test_the_beer_tax_within_states_and_years():
    frame = from_r("AER/Fatalities").astype({"year": str})
    X, y = frame[["beertax", "state", "year"]], frame.fatal / frame["pop"] * 1e4
    row = coef_table(plain(), X, y).loc["beertax"]
    assert_allclose(row[["estimate", "std_error", "df"]], [-0.6399799857, 0.2630876275, 19.6699815])
    found = summary(plain(), X[["beertax"]], y, clusters=X[["state", "year"]])
    # R's sum of the three sandwiches, which leaves in what negative variance they have.
    assert found.coefs.std_error["beertax"] == pytest.approx(0.127565755, rel=0.01)
    by_state = coef_table(plain(), X[["beertax"]], y, clusters=X.state)["df"]["beertax"]
    assert found.coefs["df"]["beertax"] == pytest.approx(min(by_state, 5.903892219))
    assert "in 7 by 48 clusters" in repr(found)


def test_overdispersion_is_shown_and_refutes_the_models_own_errors():
    frame = from_r("AER/Fatalities")
    data, offset = (POISSON(), frame[["beertax"]], frame.fatal), np.log(frame["pop"])
    assert "dispersion 47.42" in repr(summary(*data, offset=offset))
    with pytest.warns(UserWarning, match="Pearson's is 47.4"):
        coef_table(*data, offset=offset, robust=False)


def test_the_ships_years_and_periods():
    frame = from_r("MASS/ships").query("service > 0").astype({"year": str, "period": str})
    X = frame[["type", "year", "period"]].astype("category")
    table = coef_table(plain(loss="poisson"), X, frame.incidents, offset=np.log(frame.service))
    expected = [0.04746046525, 0.01900943263, 0.1640300859, 0.0387104338]
    assert list(table.index[5:]) == ["year[65]", "year[70]", "year[75]", "period[75]"]
    assert_allclose(table.p_value[5:], expected, rtol=1e-5)


@pytest.mark.parametrize("is_factor", [False, True])
def test_a_named_pair_is_a_product(is_factor):
    frame = from_r("datasets/ToothGrowth")
    X = frame[["supp", "dose"]].astype(
        {"supp": "category", "dose": "category" if is_factor else float}
    )
    model = plain(interactions=[("supp", "dose")]).fit(X, frame.len)
    found = summary(model, X, frame.len, robust=False)
    assert list(found.terms.index) == ["supp", "dose", "supp & dose"]
    if is_factor:
        assert_allclose(found.coefs.estimate, [13.23, -5.25, 9.47, 12.83, -0.68, 5.33])
        step = found.contrast({"dose[2]": 1, "dose[1]": -1})
        assert_allclose(step[["estimate", "std_error", "df"]], [3.36, 1.624016512, 54])
        with pytest.raises(ValueError, match=r"'dose\[0.5\]' is no row of coefs"):
            found.contrast({"dose[0.5]": 1})
    else:
        assert_allclose(found.coefs.loc["supp[VC] & dose", COLUMNS[:2]], [3.904285714, 1.690581589])
        is_acid = X.supp == "VC"
        design = np.c_[np.ones(60), is_acid, X.dose, is_acid * X.dose]
        assert_allclose(design @ found.coefs.coef, model.predict(X))


def panel():
    rng = np.random.default_rng(0)
    ids = np.r_[np.arange(50).repeat(20), 50 + np.arange(100)]
    effects = 2 * rng.normal(size=150)[ids]
    x = effects + rng.normal(size=1100)
    return pd.DataFrame({"x": x, "id": [f"p{i}" for i in ids]}), x + effects + rng.normal(size=1100)


def test_levels_that_are_seen_once_are_not_pooled():
    X, y = panel()
    found = summary(plain(), X, y)
    with_dummies = coef_table(LINEAR(alpha=0), pd.get_dummies(X, drop_first=True), y)
    assert_allclose(found.coefs.loc["x", COLUMNS[:2]], with_dummies.loc["x", COLUMNS[:2]])
    assert "no other row has their level: 100 rows" in repr(found)
    new = pd.DataFrame({"x": [0, 0, 0, 0, np.nan], "id": ["p1", "p99", "new", None, "p1"]})
    with pytest.warns(UserWarning, match="4 of 5 rows get NaN"):
        assert np.isfinite(found.mean_interval(new)[0]).all()


def test_a_separated_reference_is_named_and_replaced():
    rng = np.random.default_rng(0)
    towns = rng.choice(list("abc"), 900, p=[0.5, 0.3, 0.2])
    X, y = pd.DataFrame({"town": towns}), (rng.random(900) < 0.5) & (towns != "a")
    with pytest.warns(UserWarning, match=r"no finite estimate for 'town\[a\]'"):
        found = summary(plain(SNSPPAdditiveClassifier), X, y)
    assert "compared with town[b]" in repr(found)
    with pytest.warns(UserWarning, match="the others are compared with 'town_c'"):
        coef_table(L(), pd.get_dummies(X, drop_first=True), y)


@pytest.mark.parametrize("library", ["pandas", "polars"])
def test_the_reference_is_the_first_level_of_the_type(library):
    order, rng = ["low", "mid", "high"], np.random.default_rng(0)
    levels = rng.choice(order, 200, p=[0.1, 0.3, 0.6])
    X = pd.DataFrame({"x": pd.Categorical(levels, order)})
    X = X if library == "pandas" else pl.DataFrame({"x": levels}, {"x": pl.Enum(order)})
    table = coef_table(plain(), X, rng.normal(size=200))
    assert list(table.index) == ["intercept", "x[mid]", "x[high]"]


@each(INFERRED)
def test_a_wide_table_prints_its_findings_first(cls):
    X, y, truth = draw(cls, 0, 300, 300)
    found = summary(cls(), X[:, ::-1], y, random_state=0)
    table = found.coefs[:0:-1]
    assert table.attrs["method"] == "debiased"
    assert np.flatnonzero(table.p_value < 0.05).tolist() == [0, 1]
    assert ((table.lower <= truth) & (truth <= table.upper)).mean() > 0.9
    rows = [line.split()[0] for line in repr(found).splitlines() if line.startswith("x")]
    assert set(rows[:2]) == {"x299", "x298"}
    assert len(rows) < 10


@pytest.mark.parametrize("step", [1, -1])
def test_what_is_constant_within_fixed_effects_has_no_estimate_in_any_order(step):
    rng, people = np.random.default_rng(0), np.arange(300) // 5
    X = pd.DataFrame({"school": rng.normal(size=60)[people], "union": rng.normal(size=300)})
    X["race"], X["person"] = np.array(["a", "b"])[people % 2], [f"p{at}" for at in people]
    y = X.school + X.union + rng.normal(size=300)
    found = summary(plain(), X.iloc[:, ::step], y)
    unknown = found.coefs.index[found.coefs.estimate.isna()]
    assert sorted(unknown) == ["race[b]", "school"]
    x, z = (v - v.groupby(people).transform("mean") for v in (X.union, y))
    assert found.coefs.estimate["union"] == pytest.approx(x @ z / (x @ x))
    assert_allclose(np.diag(found.covariance), found.coefs.std_error**2)
