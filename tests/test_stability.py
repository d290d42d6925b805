import numpy as np
import pytest
from matplotlib import pyplot
from sklearn.exceptions import ConvergenceWarning
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import Pipeline

from sk_snspp import logistic_path
from sk_snspp.plotting import ConvergenceDisplay, PathDisplay, StabilityDisplay
from sk_snspp.stability import (
    NO_CONVERGENCE,
    StepSizeStudy,
    epochs_to_convergence,
    step_size_study,
    time_to_convergence,
)

from .support import CLASSIFIERS, CV, ESTIMATORS, REGRESSORS, each, fit_quietly, make

X, y = make(CLASSIFIERS[0])
STEPS = [1e-4, 0.1, 1.0, 1e4]


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    pyplot.close("all")


@pytest.fixture(scope="module")
def study():
    models = [cls(alpha=0.02) for cls in CLASSIFIERS[:3]]
    options = {"batch_sizes": [10], "n_repeats": 2, "max_iter": 40, "random_state": 0}
    with pytest.warns(ConvergenceWarning, match="of 24 runs"):
        return step_size_study(models, X, y, step_sizes=STEPS, n_jobs=2, **options)


@each(ESTIMATORS)
def test_a_search_over_wild_steps_ends_with_finite_scores(cls):
    def blew_up(model, X, y):
        assert np.isfinite(model.coef_).all()
        assert model.objective_ <= model.history_["objective"][0]
        return float(model.status_ == "diverged")

    scoring = {
        "fit": lambda model, X, y: model.score(X, y),
        "time": time_to_convergence,
        "blew_up": blew_up,
    }
    grid, fold = {"step_size": np.logspace(-4, 6, 6)}, [(np.arange(90), np.arange(90, 120))]
    search = GridSearchCV(
        cls(max_iter=5, random_state=0),
        grid,
        scoring=scoring,
        cv=fold,
        refit=False,
        error_score="raise",
    )
    results = fit_quietly(search, *make(cls)).cv_results_
    assert all(np.isfinite(results[f"mean_test_{name}"]).all() for name in scoring)
    assert not results["mean_test_blew_up"][:2].any()
    assert results["mean_test_blew_up"][-1] or "SNSPP" in cls.__name__


@each([CLASSIFIERS[1], REGRESSORS[2]])
def test_overflow_is_reported_as_divergence(cls):
    with pytest.warns(ConvergenceWarning, match="Lower step_size") as caught:
        model = cls(step_size=1e308, alpha=0).fit(*make(cls))
    assert (len(caught), model.status_) == (1, "diverged")
    assert not model.coef_.any()


@pytest.mark.parametrize(
    ("scorer", "cost"), [(time_to_convergence, "time"), (epochs_to_convergence, "epochs")]
)
def test_a_run_that_did_not_converge_never_wins(scorer, cost):
    pipeline = Pipeline([("model", CLASSIFIERS[1](alpha=0.02, max_iter=60, random_state=0))])
    search = GridSearchCV(pipeline, {"model__step_size": [1e-5, 0.1, 1e5]}, scoring=scorer, cv=2)
    fit_quietly(search, X, y)
    assert search.best_params_ == {"model__step_size": 0.1}
    assert search.cv_results_["mean_test_score"][[0, 2]].tolist() == [NO_CONVERGENCE] * 2
    assert search.score(X, y) == -search.best_estimator_[-1].history_[cost][-1]

    display = StabilityDisplay.from_search(search)
    assert (display.cost, display.lines_[0].get_label()) == (cost, "SAGA")
    assert display.lines_[0].get_ydata()[1] == pytest.approx(-search.best_score_)
    assert display.failures_[0].get_xdata().tolist() == [1e-5, 1e5]


def test_a_study_applies_the_papers_criterion(study):
    assert study.optimum == pytest.approx(CLASSIFIERS[1](alpha=0.02, tol=1e-8).fit(X, y).objective_)
    frame = study.to_frame()
    assert len(frame) == 3 * 4 * 2
    assert (frame.converged == (frame.objective <= 1.0001 * study.optimum)).all()
    assert (frame.converged == np.isfinite(frame.time)).all()
    assert set(frame.status) == {"converged", "max_iter", "diverged"}
    means = frame.groupby(["method", "step_size"]).epochs.mean()
    for method, best in study.summary("epochs").items():
        assert (best["step_size"], best["cost"]) == (means[method].idxmin(), means[method].min())


def test_the_range_of_good_steps_is_the_unbroken_run_around_the_best():
    times = np.array([3, np.inf, 9, 1, 2, np.inf, 2])
    runs = {"method": np.array(["A"] * 7), "batch_size": np.ones(7, int), "time": times}
    study = StepSizeStudy({**runs, "step_size": 10.0 ** np.arange(7)}, 0.0)
    expected = {"step_size": 1e3, "batch_size": 1, "cost": 1, "min_step": 1e2, "max_step": 1e4}
    assert study.summary() == {"A": {**expected, "decades": 2}}
    assert study.summary(factor=3)["A"]["decades"] == 1


def test_a_study_warns_once_and_reports_progress(capsys):
    with pytest.warns(ConvergenceWarning, match="6 of 6 runs") as caught:
        step_size_study({"mine": CLASSIFIERS[1]()}, X, y, step_sizes=[1e5, 1e6], verbose=1)
    assert len(caught) == 1
    assert "mine: 6 diverged" in capsys.readouterr().out


def test_a_study_needs_one_problem():
    with pytest.raises(ValueError, match="differ in 'alpha'"):
        step_size_study([CLASSIFIERS[0](alpha=1), CLASSIFIERS[1](alpha=2)], X, y, step_sizes=[1])
    with pytest.raises(ValueError, match="step_sizes"):
        step_size_study(CLASSIFIERS[0](), X, y, step_sizes=[-1])


def test_the_stability_display_of_a_study(study):
    display = StabilityDisplay.from_study(study, cost="epochs")
    for line, marks, (*_, costs) in zip(
        display.lines_, display.failures_, study.curves("epochs"), strict=True
    ):
        means = costs.mean(axis=1)
        np.testing.assert_array_equal(line.get_ydata(), np.where(np.isinf(means), np.nan, means))
        np.testing.assert_array_equal(marks.get_xdata(), np.array(STEPS)[np.isinf(means)])


def test_the_convergence_display():
    models = [cls(random_state=0).fit(X, y) for cls in CLASSIFIERS[:2]]
    display = ConvergenceDisplay.from_estimators(models, optimum=0.1, cost="epochs")
    assert [line.get_label() for line in display.lines_] == ["SNSPP", "SAGA"]
    np.testing.assert_array_equal(display.lines_[1].get_xdata(), models[1].history_["epochs"])
    np.testing.assert_array_equal(
        display.lines_[1].get_ydata(), models[1].history_["objective"] - 0.1
    )


def test_the_path_display():
    model = CV[0](alphas=5, l1_ratios=[0.5]).fit(X, y)
    display = PathDisplay.from_estimator(model, X, y)
    np.testing.assert_allclose(display.score_line_.get_ydata(), model.scores_.mean(axis=0)[0])
    alone = PathDisplay.from_path(logistic_path(X, y, alphas=model.alphas_[0], l1_ratio=0.5))
    assert len(display.lines_) == len(alone.lines_) == 8
    np.testing.assert_allclose(
        display.lines_[0].get_ydata(), alone.lines_[0].get_ydata(), atol=0.02
    )
