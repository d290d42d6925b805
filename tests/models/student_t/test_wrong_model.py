"""On real tables that suit it badly the fit says so, and on the others it is quiet."""

import warnings

import numpy as np
import pytest

from sk_snspp import SNSPPStudentTRegressor, SNSPPStudentTRegressorCV
from tests.support import real_table

T, TCV = SNSPPStudentTRegressor, SNSPPStudentTRegressorCV
RECOMMENDED = T()


def test_a_skewed_y_is_named_and_the_transform_is_quiet():
    X, y = real_table("modeldata/permeability_qsar", "permeability")
    with pytest.warns(UserWarning, match="y looks skewed.*Transform y.*Tweedie"):
        RECOMMENDED.fit(X, y)
    assert RECOMMENDED.fit(X, np.log(y)).score(X, np.log(y)) > 0.5


@pytest.mark.parametrize("model", [RECOMMENDED, T(standardize=True), TCV(standardize=True)])
@pytest.mark.parametrize(
    "table", [("Ecdat/MedExp", "med"), ("AER/Affairs", "affairs"), ("AER/DoctorVisits", "visits")]
)
def test_a_pile_of_zeros_points_to_the_other_models(model, table):
    with pytest.warns(UserWarning, match="SNSPPPoissonRegressor for counts") as caught:
        model.fit(*real_table(*table))
    assert "fixed scale" not in str(caught[0].message)


@pytest.mark.parametrize(
    "table", [("ISLR/Credit", "Balance"), ("ISLR/Hitters", "Salary"), ("AER/CPS1985", "wage")]
)
def test_mild_skew_and_a_plain_floor_are_quiet(table):
    assert RECOMMENDED.fit(*real_table(*table)).status_ == "converged"


def test_advice_is_not_already_in_force():
    rng, model = np.random.default_rng(0), TCV(df="auto", standardize=True, alphas=[1e-3])
    X = rng.normal(size=(12, 40))
    with warnings.catch_warnings(record=True, action="always") as caught:
        for seed in range(10):
            model.fit(X, X[:, :2].sum(axis=1) + np.random.default_rng(seed).normal(size=12) / 10)
    messages = [
        str(w.message).partition(" ")[2] for w in caught if "interpolates" in str(w.message)
    ]
    assert messages
    assert not any("alpha='auto'" in m or type(model).__name__ + "." in m for m in messages)
