"""What the path display draws."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from sklearn.linear_model import Lasso

from sk_snspp import (
    SNSPPLinearRegression,
    SNSPPLinearRegressionCV,
    SNSPPLogisticRegression,
    logistic_path,
)
from sk_snspp.plotting import PathDisplay
from tests.support import make


def test_standardised_coefficients_errors_and_counts():
    X, y = make(SNSPPLinearRegression, 200, 4)
    X[:, 3] *= 1e-4
    model = SNSPPLinearRegressionCV(standardize=True).fit(X, y)
    display = PathDisplay.from_estimator(model, X, y, ax=Figure().subplots(2))
    assert display.lines_[0].get_label() in ("x0", "x1")
    line, place = display.lines_[0], model.alphas_[0].tolist().index(model.alpha_)
    sizes = model.coef_ * X.std(axis=0)
    np.testing.assert_allclose(line.get_ydata()[place], sizes[abs(sizes).argmax()], rtol=1e-2)
    scores, band = model.scores_[:, 0], display.ax_[1].collections[0].get_paths()[0].vertices
    error = scores.std(axis=0, ddof=1) / 5**0.5
    np.testing.assert_allclose(band[:, 1].min(), (scores.mean(axis=0) - error).min())
    counts = [int(label.get_text()) for label in display.count_axis_.get_xticklabels()]
    assert (counts[0], counts[-1]) == (0, 4)


def test_classes_and_groups_go_by_their_names():
    X, y = make(SNSPPLogisticRegression, 200, 3, n_classes=3)
    X, y = pd.DataFrame(X, columns=list("abc")), np.array(["red", "green", "blue"])[y]
    lines = PathDisplay.from_path(logistic_path(X, y), ax=Figure().subplots()).lines_
    assert {line.get_label().partition(", ")[2] for line in lines} == {"red", "green", "blue"}
    path = logistic_path(X, y, feature_groups={"a": "pair", "b": "pair"})
    lines = PathDisplay.from_path(path, ax=Figure().subplots()).lines_
    assert [line.get_label() for line in lines] == ["pair", "c"]


def test_a_relaxed_search_shows_the_support_of_each_strength():
    X, y = make(SNSPPLinearRegression, 100, 20)
    X = X / X.std(axis=0)
    model = SNSPPLinearRegressionCV(second_stage="relaxed", alphas=15, tol=1e-8).fit(X, y)
    display = PathDisplay.from_estimator(model, X, y, ax=Figure().subplots(2))
    assert np.isfinite(display.scores).all()
    assert np.isfinite(model.scores_).sum() == display.scores.size
    share = model.penalty_weights_.min()
    assert share < 1
    for alpha, coef in zip(display.alphas[1:], display.coefs[1:], strict=True):
        support = Lasso(alpha, tol=1e-10).fit(X, y).coef_ != 0
        refit = Lasso(share * alpha, tol=1e-10).fit(X * support, y)
        np.testing.assert_allclose(coef, refit.coef_, atol=1e-3)
    np.testing.assert_allclose(display.coefs[display.alphas == model.alpha_][0], model.coef_, 1e-3)
