"""Figures on real tables are R's.

They come from glm, and from clubSandwich's vcovCR(type="CR3", inverse_var=TRUE) with coef_test,
Wald_test(test="HTZ") and linear_contrast. Without clusters sandwich's vcovHC gives the same errors.
"""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from sk_snspp.inference import coef_table, summary
from tests.inference.tables import LINEAR, POISSON, TWEEDIE, L, dummies, esoph, from_r


def check(found, errors, df, measures):
    """Compare the first rows, and then the deviances, AIC and dispersion."""
    coefs = found.coefs
    assert_allclose(coefs[["std_error", "df"]][: len(df)].T, [errors, df], rtol=1e-6)
    ends = stats.t.interval(0.95, coefs["df"], coefs.estimate, coefs.std_error)
    assert_allclose(coefs[["lower", "upper"]].T, ends)
    assert_allclose(np.diag(found.covariance), coefs.std_error**2)
    ours = found.deviance, found.null_deviance, found.aic, found.dispersion
    assert_allclose(ours, measures, rtol=1e-7)


@pytest.mark.parametrize("as_rates", [False, True])
def test_insurance_claims_by_cell(as_rates):
    frame = from_r("MASS/Insurance").astype({"District": str})
    frame["Group"] = pd.Categorical(frame.Group, frame.Group.unique())
    frame["Age"] = pd.Categorical(frame.Age, frame.Age.unique())
    X, offset = dummies(frame[["District", "Group", "Age"]]), np.log(frame.Holders)
    groups = {name: name.partition("_")[0] for name in X}
    model = POISSON(alpha=0, feature_groups=groups, weight_type="relative")
    data = (frame.Claims / frame.Holders, frame.Holders) if as_rates else (frame.Claims,)
    options = {} if as_rates else {"offset": offset}
    found = summary(model.set_params(alpha=1e-3, standardize=True), X, *data, **options)
    errors = [0.1136652642, 0.0487788531, 0.0297014419, 0.0476691630]
    df = [9.11566118, 7.59570763, 6.64851909, 6.66630207]
    check(found, errors, df, [51.4200327, 236.2589589, 388.7415540, 1])
    assert found.terms.index.tolist() == ["District", "Group", "Age"]
    assert_allclose(found.terms.loc["District"], [3 * 8.10636199, 3, 1.30398029e-02], rtol=1e-6)

    found = summary(model, X, *data, **options, robust=False)
    assert_allclose(found.coefs.std_error[:2], [0.0767876308, 0.0430157948], rtol=1e-6)
    assert (found.coefs["df"] == np.inf).all()
    assert_allclose(found.terms.loc["District"], [14.6344414, 3, stats.chi2.sf(14.6344414, 3)])
    expected = [[27.4115051, 37.0387552], [31.0087070, 40.1302383]]
    assert_allclose(found.mean_interval(X[:2], offset=offset[:2]), expected)


def test_patients_with_four_visits():
    frame = from_r("geepack/respiratory")
    X = dummies(frame[["center", "age", "baseline", "treat", "sex"]])
    patients = frame.center.astype(str) + "/" + frame.id.astype(str)
    found = summary(L(), X, frame.outcome, clusters=patients)
    errors, df = [0.9561602951, 0.3773400596, 0.0141841005], [28.8482455, 60.4569437, 31.6924522]
    check(found, errors, df, [487.487293, 609.410607, 499.487293, 1])
    assert coef_table(L(), X, frame.outcome).p_value.center < 0.01
    assert found.coefs.p_value.center > 0.05


def test_weighted_districts_in_uneven_counties():
    frame = from_r("AER/CASchools")
    groups = ["wealth", "pupils", "pupils"]
    model = LINEAR(alpha=0, weight_type="relative", feature_groups=groups)
    data = model, frame[["income", "english", "lunch"]], frame.read, frame.students
    found = summary(*data, clusters=frame.county)
    errors, df = [3.8164764493, 0.1785759489, 0.0589589735], [11.65893968, 7.59192616, 11.64072587]
    check(found, errors, df, [4.00788881e07, 3.74888607e08, 3.08349267e03, 9.63434809e04])
    assert_allclose(found.terms.loc["pupils"], [2 * 125.167697, 2, 2.30967407e-08], rtol=1e-6)
    assert_allclose(coef_table(*data).std_error[:2], [2.4825121029, 0.0992536848])


def test_the_gamma_sandwich_uses_the_expected_information():
    frame = from_r("datasets/trees")
    found = summary(TWEEDIE(power=2, alpha=0), np.log(frame[["Girth", "Height"]]), frame.Volume)
    errors, df = [0.8080712950, 0.0620570312, 0.2132374758], [9.15451197, 16.09824429, 8.76461952]
    check(found, errors, df, [1.83515264e-01, 8.31720121, 1.39901358e02, 6.42728582e-03])


def test_cars_with_high_leverage():
    frame = from_r("datasets/mtcars")
    data = LINEAR(alpha=0), frame[["wt", "hp"]], frame.mpg
    found = summary(*data)
    errors, df = [2.2298054034, 0.76851905036, 0.00938513791], [10.18280545, 8.74771689, 3.59977919]
    check(found, errors, df, [195.04775474, 1126.0471875, 156.65233883, 6.72578465])
    heavy = pd.DataFrame({"wt": [5], "hp": [300]})
    assert_allclose(found.mean_interval(heavy), [[4.90154141, 11.7109232]])
    expected = [[22.4562317, 24.6884272], [21.5162239, 23.6507412]]
    assert_allclose(summary(*data, robust=False).mean_interval(data[1][:2]), expected)


@pytest.mark.parametrize("weight_type", ["auto", "frequency"])
def test_cases_and_controls_by_cell(weight_type):
    found = summary(L(C=1, weight_type=weight_type), *esoph())
    row = found.coefs.loc["agegp_65-74"]
    assert_allclose(row[["estimate", "std_error"]], [4.89640585, 1.076380623], rtol=1e-6)
    assert_allclose([found.deviance, found.null_deviance], [703.871841, 989.488426])
    row = coef_table(L(weight_type="frequency"), *esoph(), robust=True).loc["agegp_65-74"]
    assert_allclose(row[["std_error", "df"]], [1.163767893, 19.1420656], rtol=1e-6)
