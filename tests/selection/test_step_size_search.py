"""The paper's criterion in plain scikit-learn: stopping, the scorers and their pictures."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from sklearn.base import clone
from sklearn.calibration import CalibratedClassifierCV
from sklearn.compose import (
    TransformedTargetRegressor,
    make_column_selector,
    make_column_transformer,
)
from sklearn.datasets import load_breast_cancer, load_diabetes
from sklearn.ensemble import BaggingClassifier
from sklearn.exceptions import ConvergenceWarning
from sklearn.experimental import enable_halving_search_cv  # noqa: F401
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV, HalvingGridSearchCV
from sklearn.multiclass import OneVsRestClassifier
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import StandardScaler, scale

from sk_snspp import AdaGradStudentTRegressor, SAGAStudentTRegressor, logistic_path
from sk_snspp import SAGALogisticRegression as SAGA
from sk_snspp import SNSPPLogisticRegression as SNSPP
from sk_snspp._engine.kernels import clock
from sk_snspp.plotting import ConvergenceDisplay, StabilityDisplay
from sk_snspp.stability import (
    digits_reached,
    epochs_to_convergence,
    has_diverged,
    step_size_study,
    time_to_convergence,
)
from tests.support import CLASSIFIERS, ESTIMATORS, MEANS, REGRESSORS, each, fit_quietly, make

X, y = make(SAGA)
ALL_ROWS = [(np.arange(120), np.arange(120))]
failures_allowed = pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")


def draw(search, **options):
    return StabilityDisplay.from_search(search, ax=Figure().subplots(), **options)


def legend(display):
    return [text.get_text() for text in display.ax_.get_legend().get_texts()]


@each(ESTIMATORS + MEANS)
@pytest.mark.parametrize("step_size", [0.05, "auto"])
def test_a_run_ends_at_its_first_iterate_within_tol_of_the_optimum(cls, step_size):
    X, y = make(cls)
    options = {"alpha": 0.02, "random_state": 0} | ({"scale": 0.5} if cls in REGRESSORS else {})
    best = cls(tol=1e-8, **options).fit(X, y).objective_
    # The paper's Student-t objective lacks the constant 2 log(scale) / (df + 1).
    constant = 0.4 * np.log(0.5) * (cls in REGRESSORS)
    model = cls(stopping="optimum", tol=0.01, step_size=step_size, batch_size=10, **options)
    errors = (model.fit(X, y).history_["objective"] - best) / (best - constant)
    assert errors[-1] <= 0.01 < errors[:-1].min()
    np.testing.assert_allclose(model.history_["optimality"], errors, atol=1e-7)


def test_the_optimum_is_found_off_the_clock(monkeypatch):
    ticks = iter(range(10**9))
    monkeypatch.setattr(clock, "perf_counter", lambda: next(ticks))
    model = SAGA(step_size=0.05, max_iter=0, stopping="optimum")
    assert fit_quietly(model, X, y).history_["time"][0] <= 2


def test_without_an_optimum_no_run_is_called_converged():
    with pytest.warns(ConvergenceWarning, match="no finite optimum"):
        model = SAGA(alpha=0, step_size=0.1, stopping="optimum").fit(X, X[:, 0] > 0)
    assert model.status_ == "no_optimum"


@each(ESTIMATORS)
def test_max_epochs_is_one_budget_for_all_methods(cls):
    automatic = fit_quietly(cls(max_epochs=7, tol=1e-14), *make(cls))
    assert automatic.history_["epochs"][-1] < 9
    with pytest.warns(ConvergenceWarning, match="max_epochs=7 passes"):
        model = cls(step_size=1e-3, max_epochs=7).fit(*make(cls))
    assert model.status_ == "max_epochs"
    assert model.history_["epochs"][-2] < 7 <= model.history_["epochs"][-1]


@each(CLASSIFIERS)
def test_a_given_budget_holds_beyond_the_default_limit_on_iterations(cls):
    model = cls(alpha=0.02, step_size=1e-6, batch_size=4, max_epochs=2500)
    if cls is SNSPP:
        model.set_params(inner_iter=1)
    assert fit_quietly(model, X, y).status_ == "max_epochs"
    assert model.history_["epochs"][-1] >= 2500
    assert model.n_iter_ > 1000
    assert fit_quietly(model.set_params(max_iter=5), X, y).status_ == "max_iter"


def test_a_path_takes_no_rule_of_a_single_fit():
    with pytest.raises(TypeError, match="for single fits"):
        logistic_path(X, y, stopping="optimum")


@failures_allowed
@pytest.mark.parametrize("classes", [CLASSIFIERS, REGRESSORS], ids=["logistic", "student_t"])
def test_a_grid_search_and_a_study_agree(classes):
    # A batch of all rows leaves nothing to the seeds, which differ between the two.
    options = {"alpha": 0.02, "batch_size": 120, "replace": False}
    X, y = make(classes[0])
    steps, models = [0.01, 1, 3, 1e4], [cls(**options) for cls in classes]
    study = step_size_study(models, X, y, step_sizes=steps, n_repeats=1, max_epochs=80)
    grid = {"model": models, "model__step_size": steps, "model__stopping": ["optimum"]}
    search = GridSearchCV(
        Pipeline([("model", models[0])]),
        grid | {"model__max_epochs": [80]},
        scoring=epochs_to_convergence,
        cv=ALL_ROWS,
    )
    display = draw(search.fit(X, y))
    assert legend(display) == ["SNSPP", "SAGA", "SVRG", "AdaGrad"]
    costs = np.concatenate([costs.ravel() for _, costs in display.curves.values()])
    np.testing.assert_array_equal(costs, study.runs["epochs"])
    assert 3 <= np.isfinite(costs).sum() <= 12


@failures_allowed
@pytest.mark.parametrize("df", [4, "auto"])
def test_a_student_t_verdict_is_free_of_the_unit_of_y(df):
    X, y = load_diabetes(return_X_y=True)
    epochs = []
    for unit in 1, 1 / y.std(), 1e-3:
        options = {"step_sizes": [100 * unit**2], "max_epochs": 300, "random_state": 0}
        study = step_size_study(
            SAGAStudentTRegressor(df=df, batch_size=1), scale(X), y * unit, **options
        )
        epochs.append(study.runs["epochs"])
    assert np.isfinite(epochs).all()
    np.testing.assert_array_equal(epochs[1:], epochs[:-1])


def test_adagrads_range_follows_the_unit_of_y():
    X, y = make(AdaGradStudentTRegressor)
    options = {"rtol": 0.01, "n_repeats": 1, "random_state": 0}
    small, large = (
        step_size_study(AdaGradStudentTRegressor(), X, y * unit, **options).summary("epochs")
        for unit in (1, 1e6)
    )
    for end in "min_step", "max_step":
        assert large["AdaGrad"][end] == pytest.approx(1e6 * small["AdaGrad"][end])


def test_a_range_that_ends_at_the_cap_says_so():
    model = SNSPP(alpha=0.02, batch_size=120, replace=False)
    with pytest.warns(ConvergenceWarning, match="still converges at a step of .* its cap"):
        step_size_study(model, X, y, n_repeats=1, max_epochs=30)


@pytest.mark.parametrize("parameter", ["step_sizes", "batch_sizes"])
def test_a_misspelt_method_is_refused(parameter):
    with pytest.raises(ValueError, match=rf"{parameter} has the keys \['saga'\].*'SAGA'"):
        step_size_study(SAGA(), X, y, **{parameter: {"saga": [1]}})


def inverse(count, first):
    return first / (1 + count / 1000)


@failures_allowed
def test_a_study_takes_schedules():
    steps = [0.03, partial(inverse, first=0.1), lambda _: 0.03, lambda _: 1e5]
    study = step_size_study(
        SAGA(alpha=0.02, batch_size=1), X, y, step_sizes=steps, max_epochs=99, random_state=0
    )
    costs = {name: cost for (*_, name), cost in study.schedules("epochs").items()}
    assert list(costs) == ["inverse(first=0.1)", "schedule 1", "schedule 2"]
    assert costs["schedule 1"] == study.summary("epochs")["SAGA"]["cost"] < costs["schedule 2"]
    assert len(legend(StabilityDisplay.from_study(study, ax=Figure().subplots()))) == 4


@failures_allowed
def test_every_candidate_is_drawn_and_named_by_what_sets_it_apart():
    models = [SNSPP(alpha=0.02, variance_reduction=on, random_state=0) for on in (True, False)]
    grid = {"model": models, "model__step_size": [1, 3, lambda _: 3]}
    grid |= {"model__stopping": ["optimum"], "model__max_epochs": [50]}
    pipeline = Pipeline([("scale", StandardScaler()), ("model", models[0])])
    display = draw(GridSearchCV(pipeline, grid, scoring=epochs_to_convergence, cv=2).fit(X, y))
    names = ["variance_reduction=True", "variance_reduction=False"]
    assert legend(display) == [*names, *(f"{name}, schedule" for name in names)]
    assert np.isfinite(display.curves[names[0]][1]).all()
    assert np.isinf(display.curves[names[1]][1]).all()
    assert display.reference_lines_[0].get_ydata()[0] == display.lines_[0].get_ydata()[1]


@failures_allowed
def test_a_transformer_that_is_not_searched_and_a_peer_split_no_curve():
    encoder = make_column_transformer((StandardScaler(), make_column_selector()))
    model = SAGA(max_iter=2, random_state=np.random.RandomState(0))
    grid = [{"model__step_size": [0.01, 0.1]}, {"model": [LogisticRegression()]}]
    search = GridSearchCV(Pipeline([("encode", encoder), ("model", model)]), grid, cv=2)
    assert legend(draw(search.fit(pd.DataFrame(X), y))) == ["SAGA", "LogisticRegression, peer"]


@failures_allowed
def test_candidates_that_read_alike_still_get_a_curve_each():
    grid = {"penalty_weights": [np.ones(8), np.r_[np.ones(7), 2]], "step_size": [0.01, 0.1]}
    assert len(draw(GridSearchCV(SAGA(max_iter=2), grid, cv=2).fit(X, y)).lines_) == 2


@failures_allowed
@pytest.mark.parametrize(
    ("scoring", "cost", "metric", "label"),
    [
        (None, None, "score", "score"),
        ("neg_log_loss", None, "score", "neg_log_loss"),
        (["accuracy", "roc_auc"], "roc_auc", "roc_auc", "roc_auc"),
        ({"passes": epochs_to_convergence, "auc": "roc_auc"}, "auc", "auc", "auc"),
    ],
)
def test_any_score_can_be_drawn(scoring, cost, metric, label):
    grid = {"step_size": [1e-3, 0.1, 1e3]}
    search = GridSearchCV(SAGA(max_iter=3), grid, scoring=scoring, refit=False, cv=2).fit(X, y)
    display, expected = draw(search, cost=cost), search.cv_results_[f"mean_test_{metric}"]
    np.testing.assert_allclose(display.lines_[0].get_ydata(), expected)
    assert (display.ax_.get_ylabel(), display.ax_.get_yscale()) == (label, "linear")
    with pytest.raises(ValueError, match="no metric 'f1'"):
        draw(search, cost="f1")


@failures_allowed
@pytest.mark.parametrize("stopping", ["optimum", "certificate"])
@pytest.mark.parametrize("resource", ["max_iter", "max_epochs"])
def test_halving_by_digits_finds_a_good_step(resource, stopping):
    X, y = load_breast_cancer(return_X_y=True)
    model = SAGA(alpha=0.01, tol=0, stopping=stopping, random_state=0)
    # With AVX-512, NumPy 1.26's logspace rounds 0.1 the other way.
    grid = {"step_size": [float(f"1e{power}") for power in range(-5, 4)]}
    budget = {"min_resources": 3, "max_resources": 27}
    search = HalvingGridSearchCV(model, grid, resource=resource, scoring=digits_reached, **budget)
    search.set_params(cv=2).fit(scale(X), y)
    assert search.best_params_["step_size"] in (0.01, 0.1)
    first = getattr(search, "all_cv_results_", search.cv_results_)["mean_test_score"][:9]
    assert np.isfinite(first).all()
    assert first[-1] == -16 < first[0]
    assert legend(draw(search)) == [f"{resource}={count}" for count in (3, 9, 27)]


def test_the_digits_are_those_of_the_relative_error():
    best = SNSPP(alpha=0.02, tol=1e-10).fit(X, y).objective_
    model = fit_quietly(SAGA(alpha=0.02, step_size=0.01, stopping="optimum", max_iter=5), X, y)
    error = model.history_["objective"][-1] / best - 1
    assert digits_reached(model) == pytest.approx(-np.log10(error))


def test_the_scorers_reach_into_meta_estimators():
    X, y = make(SAGA, n_classes=3)
    model = SAGA(alpha=0.02, random_state=0)
    rest = OneVsRestClassifier(model).fit(X, y)
    assert epochs_to_convergence(rest) == sum(map(epochs_to_convergence, rest.estimators_))
    assert digits_reached(rest) == min(map(digits_reached, rest.estimators_))
    target = TransformedTargetRegressor(SAGAStudentTRegressor(), transformer=StandardScaler())
    target.fit(*make(SAGAStudentTRegressor))
    assert time_to_convergence(target) == -target.regressor_.history_["time"][-1]
    for wrapper in BaggingClassifier(model, 2), CalibratedClassifierCV(model, cv=2):
        assert has_diverged(wrapper.fit(X, y)) == 0
        assert has_diverged(fit_quietly(wrapper.set_params(estimator__step_size=1e9), X, y)) == 1
        model.set_params(step_size="auto")
    with pytest.raises(TypeError, match="no fitted estimator of sk_snspp"):
        has_diverged(StandardScaler())


def test_repeats_are_averaged_iteration_by_iteration():
    model = SAGA(alpha=0.02, step_size=0.05, stopping="optimum")
    repeats = [clone(model).set_params(random_state=seed).fit(X, y) for seed in range(4)]
    options = {"optimum": 0.1, "cost": "epochs", "ax": Figure().subplots()}
    (line,) = ConvergenceDisplay.from_estimators({"SAGA": repeats}, **options).lines_
    assert len({fit.n_iter_[0] for fit in repeats}) > 1
    for at in 2, -1:
        expected = np.mean([fit.history_["objective"][at] for fit in repeats]) - 0.1
        assert line.get_ydata()[at] == pytest.approx(expected)
