import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from sklearn.datasets import load_breast_cancer
from sklearn.exceptions import ConvergenceWarning
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import StandardScaler, scale

from sk_snspp import (
    SAGALogisticRegression,
    SAGAStudentTRegressor,
    SNSPPLogisticRegression,
    SNSPPLogisticRegressionCV,
    SNSPPStudentTRegressor,
    SVRGLogisticRegression,
    SVRGStudentTRegressor,
    logistic_path,
)
from sk_snspp.plotting import ConvergenceDisplay, PathDisplay, StabilityDisplay
from sk_snspp.stability import (
    NO_CONVERGENCE,
    StepSizeStudy,
    epochs_to_convergence,
    has_diverged,
    step_size_study,
    time_to_convergence,
)
from tests.support import ESTIMATORS, each, fit_quietly, make

X, y = make(SNSPPLogisticRegression)
STEPS = [1e-4, 0.1, 1.0, 1e4]


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    pyplot.close("all")


@pytest.fixture(scope="module")
def study():
    models = [
        cls(alpha=0.02)
        for cls in [SNSPPLogisticRegression, SAGALogisticRegression, SVRGLogisticRegression]
    ]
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


@each([SAGALogisticRegression, SVRGStudentTRegressor])
def test_overflow_is_reported_as_divergence(cls):
    with pytest.warns(ConvergenceWarning, match="Lower step_size") as caught:
        model = cls(step_size=1e308, alpha=0).fit(*make(cls))
    assert (len(caught), model.status_) == (1, "diverged")
    assert not model.coef_.any()


@pytest.mark.parametrize(
    ("scorer", "cost"), [(time_to_convergence, "time"), (epochs_to_convergence, "epochs")]
)
def test_a_run_that_did_not_converge_never_wins(scorer, cost):
    pipeline = Pipeline(
        [("model", SAGALogisticRegression(alpha=0.02, max_iter=60, random_state=0))]
    )
    search = GridSearchCV(pipeline, {"model__step_size": [1e-5, 0.1, 1e5]}, scoring=scorer, cv=2)
    fit_quietly(search, X, y)
    assert search.best_params_ == {"model__step_size": 0.1}
    slow, _, diverged = search.cv_results_["mean_test_score"]
    assert NO_CONVERGENCE - 31 == diverged < slow < NO_CONVERGENCE
    assert search.score(X, y) == -search.best_estimator_[-1].history_[cost][-1]

    display = StabilityDisplay.from_search(search)
    assert (display.cost, display.lines_[0].get_label()) == (cost, "SAGA")
    assert display.lines_[0].get_ydata()[1] == pytest.approx(-search.best_score_)
    assert display.failures_[0].get_xdata().tolist() == [1e-5, 1e5]


def test_a_study_applies_the_papers_criterion(study):
    assert study.optimum == pytest.approx(
        SAGALogisticRegression(alpha=0.02, tol=1e-8).fit(X, y).objective_
    )
    frame = study.to_frame()
    assert len(frame) == 3 * 4 * 2
    assert (frame.converged == (frame.objective <= 1.0001 * study.optimum)).all()
    assert (frame.converged == np.isfinite(frame.time)).all()
    errors = frame.objective / study.optimum - 1
    np.testing.assert_allclose(frame.relative_error, errors, atol=1e-9)
    assert set(frame.status) == {"converged", "max_iter", "diverged"}
    means = frame.groupby(["method", "step_size"]).epochs.mean()
    for method, best in study.summary("epochs").items():
        assert (best["step_size"], best["cost"]) == (means[method].idxmin(), means[method].min())


def test_the_range_of_good_steps_is_the_unbroken_run_around_the_best():
    times = np.array([3, np.inf, 9, 1, 2, np.inf, 2])
    runs = {"method": np.array(["A"] * 7), "batch_size": np.ones(7, int), "time": times}
    study = StepSizeStudy({**runs, "step_size": 10.0 ** np.arange(7)}, 0.0)
    expected = {"step_size": 1e3, "batch_size": 1, "cost": 1, "min_step": 1e2, "max_step": 1e4}
    assert study.summary() == {"A": {**expected, "decades": 2, "relative_error": 0}}
    assert study.summary(factor=3)["A"]["decades"] == 1


def test_a_study_warns_once_and_reports_progress(capsys):
    with pytest.warns(ConvergenceWarning, match="6 of 6 runs") as caught:
        step_size_study({"mine": SAGALogisticRegression()}, X, y, step_sizes=[1e5, 1e6], verbose=1)
    assert len(caught) == 1
    assert "mine: 6 diverged" in capsys.readouterr().out


def test_a_study_needs_one_problem():
    with pytest.raises(ValueError, match="differ in 'alpha'"):
        step_size_study(
            [SNSPPLogisticRegression(alpha=1), SAGALogisticRegression(alpha=2)],
            X,
            y,
            step_sizes=[1],
        )
    with pytest.raises(ValueError, match="step_sizes"):
        step_size_study(SNSPPLogisticRegression(), X, y, step_sizes=[-1])


def test_the_stability_display_of_a_study(study):
    display = StabilityDisplay.from_study(study, cost="epochs")
    for line, marks, (*_, costs) in zip(
        display.lines_, display.failures_, study.curves("epochs"), strict=True
    ):
        means = costs.mean(axis=1)
        np.testing.assert_array_equal(line.get_ydata(), np.where(np.isinf(means), np.nan, means))
        np.testing.assert_array_equal(marks.get_xdata(), np.array(STEPS)[np.isinf(means)])


def test_the_convergence_display():
    models = [
        cls(random_state=0).fit(X, y) for cls in [SNSPPLogisticRegression, SAGALogisticRegression]
    ]
    display = ConvergenceDisplay.from_estimators(models, optimum=0.1, cost="epochs")
    assert [line.get_label() for line in display.lines_] == ["SNSPP", "SAGA"]
    np.testing.assert_array_equal(display.lines_[1].get_xdata(), models[1].history_["epochs"])
    np.testing.assert_array_equal(
        display.lines_[1].get_ydata(), models[1].history_["objective"] - 0.1
    )


def test_the_path_display():
    model = SNSPPLogisticRegressionCV(alphas=5, l1_ratios=[0.5]).fit(X, y)
    display = PathDisplay.from_estimator(model, X, y)
    np.testing.assert_allclose(display.score_line_.get_ydata(), model.scores_.mean(axis=0)[0])
    alone = PathDisplay.from_path(
        logistic_path(X, y, alphas=model.alphas_[0], l1_ratio=0.5, standardize=True)
    )
    assert len(display.lines_) == len(alone.lines_) == 8
    np.testing.assert_allclose(
        display.lines_[0].get_ydata(), alone.lines_[0].get_ydata(), atol=0.02
    )


SHORT = {"n_repeats": 1, "max_epochs": 100, "max_time": None, "random_state": 0}


@pytest.mark.slow
@pytest.mark.parametrize("unit", [1e-3, 1, 1e3])
def test_a_study_without_a_grid_goes_out_to_failure_on_both_sides(unit):
    models = [
        cls(alpha=0.02 * unit, fit_intercept=False)
        for cls in [SNSPPLogisticRegression, SAGALogisticRegression, SVRGLogisticRegression]
    ]
    study = step_size_study(models, X * unit, y, **SHORT)
    for _, _, steps, costs in study.curves("epochs"):
        assert np.isinf(costs[[0, -1]]).all()
        assert costs.min() < 101
        np.testing.assert_allclose(np.diff(np.log10(steps)), 0.5, atol=1e-3)
    assert set(study.runs["status"]) == {"converged", "max_epochs", "diverged"}
    assert list(study.references()) == ["SNSPP", "SAGA", "SVRG"]
    again = step_size_study(models, X * unit, y, **SHORT)
    np.testing.assert_array_equal(again.runs["epochs"], study.runs["epochs"])


def test_a_study_takes_a_pipeline_and_the_estimators_own_batch_size():
    model, raw = SAGALogisticRegression(alpha=0.02, batch_size=7), X * np.geomspace(1, 1e4, 8)
    found = step_size_study(make_pipeline(StandardScaler(), model), raw, y, **SHORT)
    np.testing.assert_array_equal(
        found.runs["epochs"], step_size_study(model, scale(raw), y, **SHORT).runs["epochs"]
    )
    assert set(found.runs["batch_size"]) == {7}
    assert set(step_size_study(model, X, y, batch_sizes=["auto"], **SHORT).runs["batch_size"]) == {
        1
    }
    with pytest.raises(ValueError, match="pipelines differ"):
        step_size_study({"a": make_pipeline(StandardScaler(), model), "b": model}, raw, y)


@pytest.mark.parametrize(
    ("own", "given", "expected"),
    [("auto", None, [11, 11]), (7, None, [7, 7]), (7, {"SNSPP": [5]}, [5, 7])],
)
def test_methods_share_a_batch_size_unless_they_are_given_their_own(own, given, expected):
    models = SNSPPLogisticRegression(), SAGALogisticRegression(batch_size=own)
    study = step_size_study(models, X, y, batch_sizes=given, rtol=0.01, **SHORT)
    assert [best["batch_size"] for best in study.summary().values()] == expected
    assert study.automatic_runs["batch_size"].tolist() == expected
    # Under a budget the automatic mode tunes its step often enough to keep up.
    assert all(1 < cost < 40 for cost in study.references("epochs").values())
    lines = StabilityDisplay.from_study(study).lines_
    assert len({(line.get_marker(), line.get_linewidth()) for line in lines}) == 2


@pytest.mark.slow
def test_a_study_of_the_bare_estimators_on_a_raw_table_gives_a_finding():
    models = [cls() for cls in ESTIMATORS if "Logistic" in cls.__name__]
    study = step_size_study(models, *load_breast_cancer(return_X_y=True), random_state=0)
    found = pd.DataFrame(study.summary("epochs")).T
    assert (study.rtol, len(found)) == (0.01, 4)
    assert found.notna().all(axis=None)
    assert (found.cost[["SNSPP", "SAGA", "SVRG"]] < 200).all()
    assert (found.relative_error < 0.02).all()
    assert found.max_step.idxmax() == "SNSPP"


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
def test_where_no_run_converges_the_closest_step_wins():
    model = SAGALogisticRegression(alpha=0.02, batch_size=1, max_epochs=3, random_state=0)
    steps = [1e5, 1e-4, 0.03]
    search = GridSearchCV(model, {"step_size": steps}, scoring=epochs_to_convergence).fit(X, y)
    assert search.cv_results_["rank_test_score"].tolist() == [3, 2, 1]
    study = step_size_study(model, X, y, step_sizes=steps, random_state=0)
    best, frame = study.summary()["SAGA"], study.to_frame()
    assert (best["step_size"], best["cost"], best["decades"]) == (0.03, np.inf, 0)
    assert best["relative_error"] == frame.relative_error[frame.step_size == 0.03].mean()


def test_a_study_with_an_estimated_df():
    study = step_size_study(
        [cls(df="auto") for cls in [SNSPPStudentTRegressor, SAGAStudentTRegressor]],
        *make(SNSPPStudentTRegressor),
        **SHORT,
    )
    assert all(best["cost"] < 101 for best in study.summary("epochs").values())
    assert study.runs["objective"].min() >= study.optimum - 1e-9


@pytest.mark.parametrize(
    ("unit", "options", "cause"),
    [
        (np.geomspace(1, 1e4, 8), {"step_sizes": [1e-8, 1e-6, 1e-4]}, "unscaled columns"),
        (1, {"step_sizes": [1e3, 1e4]}, "misses the range: try smaller"),
        (1, {"step_sizes": [1e-6, 1e-5]}, "try larger steps"),
        (1, {"max_epochs": 3}, "the budget is too small: raise"),
    ],
)
def test_when_nearly_all_runs_fail_the_warning_says_why(unit, options, cause):
    with pytest.warns(ConvergenceWarning, match=cause) as caught:
        step_size_study(SAGALogisticRegression(alpha=0.02), X * unit, y, **{**SHORT, **options})
    assert len(caught) == 1
    assert "expected" not in str(caught[0].message)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize("source", ["study", "search"])
def test_the_display_has_a_reference_two_kinds_of_failure_and_plain_ticks(source):
    model = SAGALogisticRegression(alpha=0.02, batch_size=1, max_iter=200)
    steps = [1e-4, 0.03, 0.1, 1e3, "auto"]
    if source == "study":
        study = step_size_study(model, X, y, step_sizes=steps, **SHORT)
        display, level = (
            StabilityDisplay.from_study(study, cost="epochs"),
            study.references("epochs")["SAGA"],
        )
    else:
        scoring = {"passes": epochs_to_convergence, "diverged": has_diverged}
        search = GridSearchCV(model, {"step_size": steps}, scoring=scoring, refit=False, cv=2).fit(
            X, y
        )
        display, level = (
            StabilityDisplay.from_search(search),
            -search.cv_results_["mean_test_passes"][-1],
        )
    assert display.reference_lines_[0].get_ydata()[0] == pytest.approx(level)
    strips = {text.get_text(): text.xy[1] for text in display.ax_.texts}
    np.testing.assert_allclose(
        display.failures_[0].get_ydata(), [strips["ran out"], strips["diverged"]]
    )
    display.figure_.canvas.draw()
    labels = [
        text.get_text()
        for axis in (display.ax_.xaxis, display.ax_.yaxis)
        for text in axis.get_ticklabels(which="both")
    ]
    assert "0.01" in labels
    assert not any("$" in label for label in labels)


def test_the_path_display_of_a_pipeline_has_names_and_both_strengths():
    frame = pd.DataFrame(X, columns=list("abcdefgh"))
    pipeline = make_pipeline(
        StandardScaler(), SNSPPLogisticRegressionCV(alphas=9, scoring="neg_log_loss")
    ).fit(frame, y)
    display, model = PathDisplay.from_estimator(pipeline, frame, y), pipeline[-1]
    for line in display.lines_:
        at_best = line.get_ydata()[model.alphas_[0] == model.alpha_]
        assert at_best == pytest.approx(
            model.coef_[0, "abcdefgh".index(line.get_label())], abs=0.01
        )
    assert display.ax_[1].get_ylabel() == "held-out neg_log_loss"
    assert [line.get_xdata()[0] for line in display.ax_[1].lines[1:]] == [
        model.alpha_best_,
        model.alpha_1se_,
    ]


def test_the_path_display_draws_a_group_as_one_line():
    labels = np.array(list("uvuwwvuw"))
    path = logistic_path(
        *make(SNSPPLogisticRegression, n_classes=3), alphas=5, feature_groups=labels
    )
    lines = PathDisplay.from_path(path).lines_
    assert sorted(line.get_label() for line in lines) == ["u", "v", "w"]
    for line in lines:
        expected = np.linalg.norm(path.coefs[..., labels == line.get_label()], axis=(1, 2))
        np.testing.assert_allclose(line.get_ydata(), expected)


def test_the_submodules_resolve_without_matplotlib():
    program = (
        "import sys, sk_snspp as s; s.stability.step_size_study, s.plotting.PathDisplay, "
        "s.datasets.make_student_t; print('matplotlib' in sys.modules, hasattr(s, 'nothing'))"
    )
    assert subprocess.check_output([sys.executable, "-c", program], text=True) == "False False\n"
