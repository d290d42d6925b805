"""Stored estimators hold plain data, and those of every released format still open.

The files in stored/ are never rewritten. For a new format, `python -m tests.test_persistence`
adds one.
"""

import pickle
from pathlib import Path

import joblib
import numpy as np
import pytest
from scipy import stats
from sklearn.base import clone, is_classifier

from sk_snspp import SNSPPAdditiveClassifier, SNSPPAdditiveRegressor, SNSPPLogisticRegression
from sk_snspp._estimators.base import FORMAT_VERSION
from tests.additive.support import odd_columns
from tests.support import ESTIMATORS, MEANS, QUANTILE, SEARCHES, each, make, poor_models_allowed

STORED = Path(__file__).parent / "stored"


def stored(version):
    return pickle.loads((STORED / f"format_{version}.pickle").read_bytes())


def fit(cls):
    X, y = make(cls, 30, 3, n_classes=3 if "SAGA" in cls.__name__ else 2)
    options = {"alphas": 3, "eps": 0.1} if cls in SEARCHES else {"alpha": 0.05}
    return cls(random_state=0, **options).fit(X, y), X, y


@poor_models_allowed
@each([*ESTIMATORS, *SEARCHES, *MEANS, QUANTILE])
def test_a_pickle_names_only_the_public_class_and_numpy(cls, tmp_path):
    class Watchful(pickle.Unpickler):
        def find_class(self, module, name):
            assert module.startswith("numpy") or (module, name) == ("sk_snspp", cls.__name__)
            return super().find_class(module, name)

    model, X, _ = fit(cls)
    (tmp_path / "pickle").write_bytes(pickle.dumps(model))
    joblib.dump(model, tmp_path / "joblib")
    with (tmp_path / "pickle").open("rb") as file:
        copies = Watchful(file).load(), joblib.load(tmp_path / "joblib")
    for copy in copies:
        np.testing.assert_equal(vars(copy), vars(model))
        np.testing.assert_array_equal(copy.predict(X), model.predict(X))


@pytest.mark.parametrize("version", range(1, FORMAT_VERSION + 1))
@poor_models_allowed
def test_stored_estimators_open_whole(version):
    records = stored(version)
    assert len(records) >= 10
    for model, attributes, X, y, predictions in records:
        if version < 6 and "cv" in attributes:
            attributes |= {"cv": 5, "scoring": "accuracy" if is_classifier(model) else None}
        # The state of a stream is migrated, and tested with the streams.
        if version < 6:
            attributes.pop("stream_state_", None)
        np.testing.assert_equal({name: getattr(model, name) for name in attributes}, attributes)
        np.testing.assert_allclose(model.predict(X), predictions)
        assert model.fit(X, y).objective_ == pytest.approx(attributes["objective_"], rel=1e-3)


@pytest.mark.parametrize("version", range(1, FORMAT_VERSION + 1))
@poor_models_allowed
def test_stored_estimators_have_every_attribute_of_a_new_fit(version):
    for model, attributes, X, y, _ in stored(version):
        names = vars(clone(model).fit(X, y)).keys()
        assert vars(model).keys() == names
        assert version < FORMAT_VERSION or attributes.keys() == names, "raise FORMAT_VERSION"


def test_stored_estimators_gain_the_defaults_of_later_parameters():
    for model, attributes, *_ in stored(1):
        defaults = type(model)().get_params() | {"standardize": False}
        # Dropping a parameter from the state makes it one that came later, whatever else did.
        state = model.__getstate__()
        del state["positive"]
        older = type(model).__new__(type(model))
        older.__setstate__(state)
        for name in defaults.keys() - attributes.keys() | {"positive"}:
            assert vars(older)[name] == defaults[name]
        assert clone(older).get_params() == model.get_params()


def test_stored_searches_gain_both_chosen_strengths():
    for model, *_ in stored(1)[-2:]:
        assert model.alpha_best_ == model.alpha_ <= model.alpha_1se_
        assert model.alpha_1se_ in model.alphas_


def test_stored_regressors_keep_their_intervals():
    records = stored(1)
    regressors = [(model, X) for model, _, X, *_ in records if hasattr(model, "df_")]
    assert len(regressors) == 5
    for model, X in regressors:
        expected = stats.t.interval(0.95, model.df_, model.predict(100 * X), model.scale_)
        np.testing.assert_allclose(model.predict_interval(100 * X), np.c_[expected])


def test_estimators_stored_with_the_defaults_of_format_5_refit_as_they_did():
    for model, X, y, predictions in pickle.loads((STORED / "defaults_5.pickle").read_bytes()):
        # An additive model keeps its parameters, but is now fitted by another recipe.
        for fitted in [model] if hasattr(model, "terms_") else [model, clone(model).fit(X, y)]:
            method = getattr(fitted, "predict_proba", fitted.predict)
            np.testing.assert_allclose(method(X), predictions, rtol=1e-4, atol=1e-4)


def test_a_newer_format_is_refused():
    model = SNSPPLogisticRegression()
    with pytest.raises(ValueError, match="Upgrade"):
        model.__setstate__({**model.__getstate__(), "_sk_snspp_format": FORMAT_VERSION + 1})


@pytest.mark.parametrize("version", range(5, FORMAT_VERSION + 1))
def test_stored_additive_models_open_whole(version):
    for model, X, predictions in pickle.loads((STORED / f"additive_{version}.pickle").read_bytes()):
        np.testing.assert_allclose(model.explain(X), predictions)
        assert len(model.effect(0)) > 1
        assert vars(model).keys() == vars(clone(model).fit(X, model.predict(X))).keys()


def test_raw_columns_of_format_5_are_read_as_they_were():
    model, predictions = pickle.loads((STORED / "raw_columns_5.pickle").read_bytes())
    assert len(model.terms_) == 8
    np.testing.assert_allclose(model.predict(odd_columns()), predictions)


def additive_records():
    X, y = make(SNSPPLogisticRegression, 200, 4)
    X[:, 1] = X[:, 1] > 0
    options = {"alpha": 0.01, "categorical_features": [1], "random_state": 0}
    models = [
        SNSPPAdditiveClassifier(interactions=[(0, 1)], **options).fit(X, y),
        SNSPPAdditiveRegressor(curves=False, interactions=0, **options).fit(X, y),
    ]
    return [(model, X, model.explain(X)) for model in models]


if __name__ == "__main__":
    with (STORED / f"additive_{FORMAT_VERSION}.pickle").open("xb") as file:
        pickle.dump(additive_records(), file, protocol=4)
    fits = [fit(cls) for cls in [*ESTIMATORS, *SEARCHES, *MEANS, QUANTILE]]
    with (STORED / f"format_{FORMAT_VERSION}.pickle").open("xb") as file:
        pickle.dump([(m, dict(vars(m)), X, y, m.predict(X)) for m, X, y in fits], file, protocol=4)
