"""Figures on real tables are R's.

They come from glm, from sandwich's vcovHC, and from estimatr's lm_robust(se_type="CR2") on the
working response and the design, both times the roots of the working weights.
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
    errors = [0.1026351581, 0.040989538, 0.02679682803, 0.0441149009]
    df = [9.614498393, 9.763760176, 8.249773713, 7.745629304]
    check(found, errors, df, [51.4200327, 236.2589589, 388.7415540, 0.9005432458])
    assert found.terms.index.tolist() == ["District", "Group", "Age"]
    statistic, q, p_value, df = found.terms.loc["District"]
    assert_allclose([statistic, q], [28.39669931, 3])
    assert p_value == pytest.approx(stats.f.sf(statistic * df / (df + 2) / 3, 3, df))

    found = summary(model, X, *data, **options, robust=False)
    assert_allclose(found.coefs.std_error[:2], [0.0767876308, 0.0430157948], rtol=1e-6)
    assert (found.coefs["df"] == np.inf).all()
    assert_allclose(
        found.terms.loc["District"], [14.6344414, 3, stats.chi2.sf(14.6344414, 3), np.inf]
    )
    expected = [[27.4115051, 37.0387552], [31.0087070, 40.1302383]]
    assert_allclose(found.mean_interval(X[:2], offset=offset[:2]), expected)


def test_patients_with_four_visits():
    frame = from_r("geepack/respiratory")
    X = dummies(frame[["center", "age", "baseline", "treat", "sex"]])
    patients = frame.center.astype(str) + "/" + frame.id.astype(str)
    found = summary(L(), X, frame.outcome, clusters=patients)
    errors, df = [0.9180978155, 0.3650359128, 0.01355576624], [30.3711071, 61.4204374, 33.3445774]
    check(found, errors, df, [487.487293, 609.410607, 499.487293, 1])
    assert coef_table(L(), X, frame.outcome).p_value.center < 0.01
    assert found.coefs.p_value.center > 0.05


def test_weighted_districts_in_uneven_counties():
    frame = from_r("AER/CASchools")
    groups = ["wealth", "pupils", "pupils"]
    model = LINEAR(alpha=0, weight_type="relative", feature_groups=groups)
    data = model, frame[["income", "english", "lunch"]], frame.read, frame.students
    found = summary(*data, clusters=frame.county)
    errors, df = [3.453376294, 0.1579250227, 0.05452041793], [12.91010334, 8.704445958, 12.69857255]
    check(found, errors, df, [4.00788881e07, 3.74888607e08, 3.08349267e03, 9.63434809e04])
    assert_allclose(found.terms.statistic["pupils"], 289.8237886, rtol=1e-6)
    assert_allclose(coef_table(*data).std_error[:2], [2.430916509, 0.09682252259])


def test_the_gamma_sandwich_uses_the_expected_information():
    """These are from clubSandwich's vcovCR(type="CR3", inverse_var=TRUE)."""
    frame = from_r("datasets/trees")
    found = summary(TWEEDIE(power=2, alpha=0), np.log(frame[["Girth", "Height"]]), frame.Volume)
    errors, df = [0.8080712950, 0.0620570312, 0.2132374758], [9.15451197, 16.09824429, 8.76461952]
    check(found, errors, df, [1.83515264e-01, 8.31720121, 1.39901358e02, 6.42728582e-03])


def test_cars_with_high_leverage():
    frame = from_r("datasets/mtcars")
    data = LINEAR(alpha=0), frame[["wt", "hp"]], frame.mpg
    found = summary(*data)
    errors, df = (
        [2.077609944, 0.6877654817, 0.007825029398],
        [10.65050672, 9.620829911, 4.653845854],
    )
    check(found, errors, df, [195.04775474, 1126.0471875, 156.65233883, 6.72578465])
    heavy = pd.DataFrame({"wt": [5], "hp": [300]})
    assert_allclose(found.mean_interval(heavy), [[5.399547115, 11.2129175]])
    expected = [[22.4562317, 24.6884272], [21.5162239, 23.6507412]]
    assert_allclose(summary(*data, robust=False).mean_interval(data[1][:2]), expected)


@pytest.mark.parametrize("weight_type", ["auto", "frequency"])
def test_cases_and_controls_by_cell(weight_type):
    found = summary(L(C=1, weight_type=weight_type), *esoph())
    row = found.coefs.loc["agegp_65-74"]
    assert_allclose(row[["estimate", "std_error"]], [4.89640585, 1.076380623], rtol=1e-6)
    assert_allclose([found.deviance, found.null_deviance], [703.871841, 989.488426])
    row = coef_table(L(weight_type="frequency"), *esoph(), robust=True).loc["agegp_65-74"]
    assert_allclose(row[["std_error", "df"]], [1.127181766, 21.98251756], rtol=1e-6)
