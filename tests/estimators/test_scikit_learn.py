import inspect
import warnings

import numpy as np
import pytest
from sklearn.base import clone, is_classifier
from sklearn.calibration import CalibratedClassifierCV
from sklearn.compose import TransformedTargetRegressor
from sklearn.ensemble import BaggingClassifier
from sklearn.experimental import enable_halving_search_cv  # noqa: F401
from sklearn.feature_selection import RFE, SelectFromModel
from sklearn.model_selection import GridSearchCV, HalvingGridSearchCV
from sklearn.multiclass import OneVsRestClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import parametrize_with_checks

from sk_snspp import SNSPPLogisticRegressionCV
from tests.support import (
    CLASSIFIERS,
    CV,
    ESTIMATORS,
    MEANS,
    QUANTILE,
    REGRESSORS,
    SEARCHES,
    SNSPP,
    each,
    large_alphas_allowed,
    make,
    poor_models_allowed,
)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@parametrize_with_checks(
    [cls() for cls in [*ESTIMATORS, *MEANS, QUANTILE]]
    + [cls(alphas=3, eps=0.1, cv=2) for cls in SEARCHES]
)
@poor_models_allowed
def test_estimator_checks(estimator, check):
    if "sample_weight_equivalence" in repr(check):
        estimator = clone(estimator).set_params(tol=1e-12, max_iter=10_000)
    if "regressors_int" in repr(check):
        # Its y is counts, most often zero.
        warnings.filterwarnings("ignore", ".*the wrong model", UserWarning)
    check(estimator)


@pytest.mark.slow
@each(SNSPP)
@large_alphas_allowed
def test_a_parallel_grid_search_over_a_pipeline(cls):
    X, y = make(cls)
    pipeline = make_pipeline(StandardScaler(), cls())
    search = GridSearchCV(pipeline, {f"{cls.__name__.lower()}__alpha": [0.01, 10]}, n_jobs=2).fit(
        X, y
    )
    assert search.best_estimator_[-1].alpha_ == 0.01


@each(ESTIMATORS + CV)
def test_feature_selection(cls):
    X, y = make(cls, 600, 6, seed=3)
    model = cls(alphas=4) if cls in CV else cls(alpha=0.02)
    assert SelectFromModel(model, max_features=3).fit(X, y).get_support(True).max() < 3
    assert RFE(model, n_features_to_select=2, step=2).fit(X, y).get_support(True).max() < 3


@each([*CLASSIFIERS, SNSPPLogisticRegressionCV])
@pytest.mark.parametrize("wrap", [CalibratedClassifierCV, OneVsRestClassifier, BaggingClassifier])
@poor_models_allowed
def test_classifier_wrappers(cls, wrap):
    X, y = make(cls, n_classes=3)
    model = cls(alphas=3, eps=0.1, cv=2) if cls in CV else cls(alpha=0.02)
    wrapped = wrap(model.set_params(random_state=0)).fit(X, y)
    np.testing.assert_allclose(wrapped.predict_proba(X).sum(axis=1), 1)
    assert wrapped.score(X, y) > model.fit(X, y).score(X, y) - 0.1


@each(REGRESSORS)
def test_transformed_target(cls):
    X, y = make(cls)
    wrapped = TransformedTargetRegressor(cls(), func=np.log, inverse_func=np.exp).fit(X, np.exp(y))
    np.testing.assert_allclose(np.log(wrapped.predict(X)), cls().fit(X, y).predict(X), atol=0.01)


@each(ESTIMATORS)
@large_alphas_allowed
def test_halving_search(cls):
    X, y = make(cls, 300)
    search = HalvingGridSearchCV(cls(), {"alpha": [0.02, 10, 20]}, cv=2, random_state=0).fit(X, y)
    assert search.best_params_ == {"alpha": 0.02}


@each(ESTIMATORS + CV)
def test_the_signature_opens_with_the_model_and_follows_the_docstring(cls):
    section = cls.__doc__.partition("Parameters")[2].partition("Attributes")[0]
    names = list(inspect.signature(cls).parameters)
    assert names == [line.split()[0] for line in section.splitlines() if " : " in line]
    assert names[0] in ("alpha", "alphas")


@each(ESTIMATORS + CV)
def test_attributes_and_their_documentation(cls):
    X, y = make(cls)
    model = cls(**({"alphas": 3} if cls in CV else {})).fit(X, y)
    shapes = [np.shape(value) for value in (model.coef_, model.intercept_, model.n_iter_)]
    assert shapes == ([(1, 8), (1,), (1,)] if is_classifier(model) else [(8,), (), ()])
    assert list(model.history_) == [
        "time",
        "epochs",
        "objective",
        "optimality",
        "n_nonzero",
        "step_size",
        *["newton_iterations"] * cls.__name__.startswith("SNSPP"),
    ]
    assert {len(values) for values in model.history_.values()} == {np.sum(model.n_iter_) + 1}
    last = [
        model.history_[key][-1] for key in ("objective", "optimality", "n_nonzero", "step_size")
    ]
    assert last == [
        model.objective_,
        model.optimality_,
        np.count_nonzero(model.coef_),
        model.step_size_,
    ]
    heads = " ".join(line.split(" : ")[0] for line in cls.__doc__.splitlines() if " : " in line)
    assert set(vars(model)) == set(heads.replace(",", "").split()) - {"feature_names_in_"}
    with pytest.raises(TypeError, match="positional"):
        cls(0.1)
