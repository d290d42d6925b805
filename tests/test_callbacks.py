import numpy as np
import pytest
from sklearn.model_selection import GridSearchCV

from .support import CV, ESTIMATORS, SNSPP, each, make

callback = pytest.importorskip("sklearn.callback", reason="this scikit-learn has no callbacks")


class StopAtOnce:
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
    monitor = callback.ScoringMonitor(scoring="r2" if "Student" in cls.__name__ else "accuracy")
    model = cls().set_callbacks(monitor).fit(X, y)
    rows = monitor.get_logs().data
    scores = [row.get("r2", row.get("accuracy")) for row in rows if row["task_name"] == "iteration"]
    assert len(scores) == np.sum(model.n_iter_)
    assert scores[-1] == model.score(X, y)


@each(SNSPP)
def test_the_progress_bar_in_a_search(cls, capsys):
    search = GridSearchCV(cls(), {"alpha": [0.1]}, cv=2)
    search.set_callbacks(callback.ProgressBar(max_propagation_depth=None)).fit(*make(cls))
    assert cls.__name__ in capsys.readouterr().out
