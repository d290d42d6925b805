import numpy as np
import pytest
from sklearn import config_context
from sklearn.metrics import get_scorer
from sklearn.model_selection import GridSearchCV

from sk_snspp import SNSPPStudentTRegressor, SNSPPStudentTRegressorCV
from tests.support import CV, ESTIMATORS, SNSPP, each, make

callback = pytest.importorskip("sklearn.callback", reason="this scikit-learn has no callbacks")
# scikit-learn 1.10 routes metadata to callbacks, which derive from a class instead of a protocol.
IS_ROUTED = hasattr(callback, "AutoPropagatedCallbackMixin")


def monitor_of(scoring):
    return callback.ScoringMonitor(**{"scoring_train" if IS_ROUTED else "scoring": scoring})


def logged(monitor, part="train"):
    logs = monitor.get_logs()
    return getattr(logs, f"{part}_scores") if IS_ROUTED else logs.data


class StopAtOnce(callback.FitCallback if IS_ROUTED else object):
    def __init__(self):
        self.events = []

    def setup(self, estimator, context):
        self.events.append("setup")

    def on_fit_task_begin(self, estimator, context):
        self.events.append("begin")

    def on_fit_task_end(self, estimator, context):
        self.events.append("end")
        return True

    def teardown(self, estimator, context):
        self.events.append("teardown")


@each(ESTIMATORS + CV)
def test_an_early_stop(cls):
    stop = StopAtOnce()
    model = cls(tol=1e-12).set_callbacks(stop).fit(*make(cls))
    assert stop.events == ["setup", "begin", "begin", "end", "end", "teardown"]
    if cls in CV:
        assert np.isnan(model.scores_).all(axis=(1, 2)).tolist() == [False] + 4 * [True]
    else:
        assert (model.status_, np.sum(model.n_iter_)) == ("stopped", 1)


@each(ESTIMATORS)
def test_the_scoring_monitor_sees_every_iteration(cls):
    X, y = make(cls)
    monitor = monitor_of("r2" if "Student" in cls.__name__ else "accuracy")
    model = cls().set_callbacks(monitor).fit(X, y)
    rows = logged(monitor)
    scores = [row.get("r2", row.get("accuracy")) for row in rows if row["task_name"] == "iteration"]
    assert len(scores) == np.sum(model.n_iter_)
    assert scores[-1] == model.score(X, y)


@each(SNSPP)
def test_the_progress_bar_in_a_search(cls, capsys):
    search = GridSearchCV(cls(), {"alpha": [0.1]}, cv=2)
    search.set_callbacks(callback.ProgressBar(max_propagation_depth=None)).fit(*make(cls))
    assert cls.__name__ in capsys.readouterr().out


@each(SNSPP + CV)
@pytest.mark.parametrize("routing", [False, True])
def test_weights_reach_a_callback_with_or_without_routing(cls, routing):
    (X, y), weights = make(cls), np.arange(120) % 3
    scorer = get_scorer("r2" if "Student" in cls.__name__ else "accuracy")
    with config_context(enable_metadata_routing=routing):
        expected = cls().fit(X, y, weights).score(X, y, weights)
        monitor = monitor_of(
            {"own": scorer.set_score_request(sample_weight=True) if routing else scorer}
        )
        cls().set_callbacks(monitor).fit(X, y, weights)
    assert [row["own"] for row in logged(monitor) if row["task_name"] == "fit"] == [
        pytest.approx(expected)
    ]


@each(SNSPP + CV)
@pytest.mark.skipif(not IS_ROUTED, reason="this scikit-learn routes nothing to callbacks")
def test_held_out_rows_reach_a_callback(cls):
    X, y = make(cls)
    monitor = callback.ScoringMonitor(scoring_val={"own": "neg_mean_squared_error"})
    with config_context(enable_metadata_routing=True):
        monitor.set_on_fit_task_end_request(X_val=True, y_val=True)
        model = cls().set_callbacks(monitor).fit(X[40:], y[40:], X_val=X[:40], y_val=y[:40])
    (found,) = (row["own"] for row in logged(monitor, "val") if row["task_name"] == "fit")
    assert found == pytest.approx(-np.mean((model.predict(X[:40]) - y[:40]) ** 2))
    with pytest.raises((TypeError, ValueError), match=r"X_val.*enable_metadata_routing"):
        cls().fit(X, y, X_val=X)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
def test_the_papers_curves_record_each_iteration(monkeypatch):
    from benchmarks import paper

    problem = paper.problems.Problem(*make(SNSPPStudentTRegressor), alpha=1e-3, df=2.0)
    monkeypatch.setattr(paper, "load", lambda name: problem)
    monkeypatch.setattr(paper.problems, "student_t", lambda name: (problem, problem))
    curve = paper.curve("student_2", "SAGA", 1)
    assert len(curve["test"]) == len(curve["objective"]) > 1


@each(SNSPP + CV)
def test_a_monitor_scores_with_the_offset(cls):
    (X, y), offset = make(cls), np.cos(np.arange(120))
    monitor = monitor_of({"own": "r2" if "Student" in cls.__name__ else "accuracy"})
    model = cls().set_callbacks(monitor).fit(X, y, offset=offset)
    assert [row["own"] for row in logged(monitor) if row["task_name"] == "fit"] == [
        pytest.approx(model.score(X, y, offset=offset))
    ]


@each([SNSPPStudentTRegressor, SNSPPStudentTRegressorCV])
@pytest.mark.skipif(not IS_ROUTED, reason="this scikit-learn routes nothing to callbacks")
def test_held_out_rows_have_their_own_offset(cls):
    (X, y), offset = make(cls), np.cos(np.arange(120))
    monitor = callback.ScoringMonitor(scoring_val={"own": "r2"})
    held_out = {"X_val": X[:40], "y_val": y[:40], "offset_val": offset[:40]}
    with config_context(enable_metadata_routing=True):
        model = cls().set_callbacks(monitor).fit(X[40:], y[40:], offset=offset[40:], **held_out)
    (found,) = (row["own"] for row in logged(monitor, "val") if row["task_name"] == "fit")
    assert found == pytest.approx(model.score(X[:40], y[:40], offset=offset[:40]))
