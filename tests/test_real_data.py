import numpy as np
import pytest
from sklearn.linear_model import LassoCV
from sklearn.model_selection import KFold, cross_val_predict
from sklearn.preprocessing import scale

from benchmarks import problems
from benchmarks.problems import BEST
from sk_snspp import SNSPPStudentTRegressor, SNSPPStudentTRegressorCV
from tests.support import assert_optimal, fit_quietly

pytestmark = pytest.mark.usefixtures("real_data")


@pytest.mark.large
@pytest.mark.parametrize("name", BEST)
def test_default_settings_reach_the_best_known_objective(name):
    problem = problems.load(name)
    model = problem.estimator().fit(problem.X, problem.y)
    assert 0.99999 * BEST[name] <= problem.objective(model.coef_) <= 1.0001 * BEST[name]


@pytest.mark.large
@pytest.mark.parametrize(
    ("name", "step_size", "batch_size", "authors"),
    [
        ("mnist", 2.5, 280, 5),
        ("covtype", 50, 50, 4),
        ("student_0.5", 1.05, 20, 64),
        ("student_1", 3, 20, 12),
        ("student_2", 7, 20, 5),
    ],
)
def test_the_textbook_method_needs_about_the_authors_snapshots(
    name, step_size, batch_size, authors
):
    problem, snapshots = problems.load(name), []
    for seed in range(5):
        model = problem.estimator(step_size=step_size, batch_size=batch_size, random_state=seed)
        model.set_params(stopping="optimum", max_iter=3 * authors)
        snapshots.append(np.sum(fit_quietly(model, problem.X, problem.y).n_iter_))
    assert np.median(snapshots) <= 2 * authors


def test_marietta_gives_the_published_fit(real_data):
    X, y = real_data("marietta")
    model = SNSPPStudentTRegressor(alpha=0, df="auto").fit(X, y)
    found = [
        model.intercept_,
        *model.coef_,
        model.df_,
        np.log(model.scale_**2),
        60 * model.log_likelihood(X, y),
    ]
    np.testing.assert_allclose(found, [-0.007248461, 1.263751, 2.837183, -5.983115, 71.81292], 5e-4)


def test_california_in_dollars(real_data):
    X, y = real_data("california")
    dollars = SNSPPStudentTRegressor(random_state=0).fit(X, y)
    assert_optimal(dollars, X, y)
    moved = SNSPPStudentTRegressor(random_state=0).fit(X, y / 1e5 - 7)
    np.testing.assert_allclose(
        1e5 * (moved.predict(X) + 7), dollars.predict(X), atol=1e-3 * y.std()
    )


def test_riboflavin(real_data):
    X, y = real_data("riboflavin")
    X, folds = scale(X), KFold(5, shuffle=True, random_state=0)
    model = SNSPPStudentTRegressorCV(df=4, standardize=False, alphas=20, eps=0.03, cv=folds)
    lasso = LassoCV(eps=0.03, cv=folds, tol=1e-2, max_iter=10_000)
    ours, theirs = (
        np.mean((cross_val_predict(m, X, y, cv=folds) - y) ** 2) for m in (model, lasso)
    )
    assert ours < 1.3 * theirs
    assert SNSPPStudentTRegressorCV().fit(X, y).scale_ > 0.2 * y.std()
