"""Cross-validation on awkward but valid folds, labels, scorers and backends."""

import joblib
import numpy as np
import pytest
from sklearn import config_context, metrics
from sklearn.base import clone
from sklearn.model_selection import (
    KFold,
    LeaveOneOut,
    TimeSeriesSplit,
    cross_validate,
)

from sk_snspp import student_t_log_likelihood
from sk_snspp._fit.training import Training
from tests.support import CV, SNSPP, each, make

(L, T), (LCV, TCV) = SNSPP, CV
RARE = np.r_[np.arange(40) % 2, 2, 2]
X = np.random.default_rng(0).normal(size=(42, 3)) + RARE[:, None]
# The last trains on classes 0 and 1, and holds out 1 and 2.
SPLITTERS = [KFold(4), LeaveOneOut(), TimeSeriesSplit(21), [(np.arange(39), np.arange(39, 42))]]


def probabilities(y, train, test, **options):
    """Fit all rows, those outside the fold without weight."""
    weights = np.isin(np.arange(len(y)), train)
    return L(alpha=0.05, tol=1e-10, **options).fit(X, y, weights).predict_proba(X[test])


def own_log_loss(model, X, y, sample_weight=None):
    return -metrics.log_loss(y, model.predict_proba(X), sample_weight=sample_weight)


@pytest.mark.parametrize("cv", SPLITTERS, ids=["k_fold", "leave_one_out", "time", "disjoint"])
@pytest.mark.parametrize("scoring", ["neg_log_loss", own_log_loss])
@pytest.mark.parametrize("y", [RARE, np.array(["a", "b", "a"])[RARE]], ids=["three", "two"])
def test_every_fold_speaks_of_all_classes(cv, scoring, y):
    model = LCV(alphas=[0.05], cv=cv, scoring=scoring, tol=1e-10).fit(X, y)
    folds = cv if isinstance(cv, list) else cv.split(X)
    expected = [
        -metrics.log_loss(y[test], probabilities(y, train, test), labels=np.unique(y))
        for train, test in folds
    ]
    np.testing.assert_allclose(model.scores_.ravel(), expected, atol=1e-4)


@pytest.mark.parametrize("labels", [[0, 1], [1, 2], ["no", "yes"]])
def test_the_brier_score_of_a_single_row(labels):
    y = np.array(labels)[RARE % 2]
    model = LCV(alphas=[0.05], cv=LeaveOneOut(), scoring="neg_brier_score", tol=1e-10).fit(X, y)
    expected = [
        -((probabilities(y, train, test)[0, 1] - RARE[test[0]] % 2) ** 2)
        for train, test in model.cv.split(X)
    ]
    np.testing.assert_allclose(model.scores_.ravel(), expected, atol=1e-4)


@pytest.mark.parametrize("cv", SPLITTERS[::2], ids=["k_fold", "time"])
@pytest.mark.parametrize("class_weight", [{2: 10}, "balanced"])
def test_class_weights_for_a_class_that_a_fold_lacks(cv, class_weight):
    model = LCV(alphas=8, cv=cv, class_weight=class_weight).fit(X, RARE)
    assert np.isfinite(model.scores_).all()
    assert model.classes_.tolist() == [0, 1, 2]


@pytest.mark.parametrize("scoring", ["f1", "average_precision", "roc_auc"])
def test_the_second_of_two_words_is_the_positive_class(scoring):
    X, y = make(L)
    words = LCV(alphas=[0.02], cv=5, scoring=scoring, tol=1e-9).fit(X, np.array(["no", "yes"])[y])
    expected = cross_validate(L(alpha=0.02, tol=1e-9), X, y, scoring=scoring)["test_score"]
    np.testing.assert_allclose(words.scores_.ravel(), expected)
    assert words.classes_.tolist() == ["no", "yes"]


def test_a_scorer_that_takes_no_weights_sees_the_rows_that_have_some():
    (X, y), weights = make(T), np.arange(120) % 3
    y[weights == 0] = 1e6
    model = TCV(alphas=[0.02], cv=5, scoring="neg_max_error", tol=1e-9).fit(X, y, weights)
    for score, (train, test) in zip(model.scores_.ravel(), KFold().split(X), strict=True):
        fit = T(alpha=0.02, tol=1e-9).fit(X[train], y[train], weights[train])
        errors = np.abs(fit.predict(X[test]) - y[test])[weights[test] > 0]
        assert score == pytest.approx(-errors.max())


@each(CV)
def test_a_fold_without_weight_is_passed_over(cls):
    (X, y), options = make(cls), {"alphas": 6, "tol": 1e-9}
    model = cls(cv=KFold(4), **options).fit(X, y, np.arange(120) >= 30)
    assert np.isnan(model.scores_[0]).all()
    expected = cls(cv=KFold(3), **options).fit(X[30:], y[30:])
    np.testing.assert_allclose(model.scores_[1:], expected.scores_, atol=1e-6)
    assert model.alpha_ == pytest.approx(expected.alpha_)


def test_the_likelihood_scorer_keeps_its_weights_under_routing():
    (X, y), weights = make(T), np.arange(120.0) % 5
    expected = TCV(alphas=[0.02], cv=5, tol=1e-9).fit(X, y, weights).scores_.ravel()
    options = {"scoring": student_t_log_likelihood, "cv": 5}
    with config_context(enable_metadata_routing=True):
        model = TCV(alphas=[0.02], tol=1e-9, **options).fit(X, y, weights)
        plain = T(alpha=0.02, tol=1e-9).set_fit_request(sample_weight=True)
        found = cross_validate(plain, X, y, params={"sample_weight": weights}, **options)
    np.testing.assert_allclose(model.scores_.ravel(), expected)
    np.testing.assert_allclose(found["test_score"], expected, rtol=1e-6)


@pytest.mark.parametrize("backend", ["multiprocessing", "threading"])
def test_joblibs_other_backends(backend):
    (X, y), model = make(L), LCV(alphas=5, random_state=0)
    expected = model.fit(X, y).scores_
    with joblib.parallel_config(backend=backend):
        np.testing.assert_array_equal(model.set_params(n_jobs=2).fit(X, y).scores_, expected)


def test_given_Cs_come_back_exactly():
    model = LCV(Cs=[3]).fit(*make(L))
    assert (model.C_, model.Cs_.tolist()) == (3, [[3]])


@each(CV)
def test_the_one_standard_error_rule(cls):
    X, y = make(cls, 200, 20)
    options = {"scoring": "neg_log_loss" if cls is LCV else None, "l1_ratios": [0.5, 1]}
    options |= {"standardize": False} | ({} if cls is LCV else {"df": 4})
    best, sparse = (cls(choose=c, random_state=0, **options).fit(X, y) for c in ("best", "1se"))
    ratio = [0.5, 1].index(best.l1_ratio_)
    scores, alphas = best.scores_[:, ratio], best.alphas_[ratio]
    top = scores[:, scores.mean(axis=0).argmax()]
    expected = alphas[scores.mean(axis=0) >= top.mean() - top.std(ddof=1) / np.sqrt(5)].max()
    assert sparse.alpha_ == sparse.alpha_1se_ == best.alpha_1se_ == expected
    assert best.alpha_ == best.alpha_best_ == sparse.alpha_best_ < expected
    plain = (L if cls is LCV else T)(alpha=expected, l1_ratio=best.l1_ratio_).fit(X, y)
    assert sparse.objective_ == pytest.approx(plain.objective_, rel=1e-4)


@pytest.mark.parametrize(("verbose", "n_lines"), [(0, 0), (1, 1), (2, 5)])
def test_progress(capsys, verbose, n_lines):
    TCV(alphas=5, verbose=verbose).fit(*make(T))
    lines = [line for line in capsys.readouterr().out.split("\n") if "path" in line]
    assert len(lines) == n_lines
    assert not verbose or "path 5 of 5" in lines[-1]


@each(CV)
def test_a_fold_that_trains_on_one_value_does_not_sway_the_standard_error(cls):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(600, 5))
    y = 3 * X[:, 0] + rng.logistic(size=600)
    y[:100] = 0
    y, options = (y > 0, {"scoring": "neg_log_loss"}) if cls is LCV else (y, {})
    model = cls(cv=TimeSeriesSplit(), choose="1se", alphas=20, eps=0.01, **options).fit(X, y)
    others = clone(model).set_params(cv=list(model.cv.split(X))[1:]).fit(X, y)
    assert model.alpha_ == pytest.approx(others.alpha_)
    assert model.coef_.ravel()[0] > 1


def test_a_fold_that_lacks_a_class_does_not_sway_the_standard_error():
    X, y = make(L, 100)
    y[-10:] = 2
    assert LCV(cv=KFold(), choose="1se", scoring="neg_log_loss").fit(X, y).coef_.any()


def test_a_scorer_that_is_the_same_everywhere_leaves_the_choice_to_the_likelihood():
    X, y = make(L, 30, 3)
    X[:, 0] += 2 * y
    options = {"cv": LeaveOneOut(), "alphas": 5, "eps": 0.01}
    with pytest.warns(UserWarning, match="same score at every strength") as caught:
        model = LCV(scoring="matthews_corrcoef", **options).fit(X, y)
    assert sum("same score" in str(warning.message) for warning in caught) == 1
    assert model.alpha_ == LCV(scoring="neg_log_loss", **options).fit(X, y).alpha_
    assert model.coef_.any()


def test_the_grid_does_not_run_on_into_separation(monkeypatch):
    rng, strengths = np.random.default_rng(0), []
    y = np.arange(90) % 5
    X, models = rng.normal(size=(90, 100)) + 3 * rng.normal(size=(5, 100))[y], Training.models
    monkeypatch.setattr(Training, "models", lambda f, s: strengths.extend(s.alphas) or models(f, s))
    model = LCV().fit(X, y)
    assert min(strengths) > 1e-5 * model.alphas_.max()
    assert model.scores_.mean(axis=0).max() > -0.02
