"""Labels, times and kinds of table that could be misread are honoured, warned of or refused."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

from sk_snspp import SNSPPLinearRegression as Linear
from sk_snspp import SNSPPLinearRegressionCV, linear_path
from sk_snspp import SNSPPLogisticRegression as Logistic
from tests.support import assert_same_model, make

X, y = make(Linear, 60, 3)
DAYS = np.arange("2020-01-01", "2020-03-01", dtype="datetime64[D]")


@pytest.mark.parametrize("labels", [list("abc"), [30, 10, 20], [0, 1, 2]])
@pytest.mark.parametrize("cls", [Linear, SNSPPLinearRegressionCV])
@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("penalty_weights", [np.inf, 1, 0]),
        ("monotonic_cst", [1, 0, -1]),
        ("feature_groups", [4, 4, 5]),
    ],
)
def test_a_series_by_column_is_read_by_its_index(cls, name, values, labels):
    frame, backwards = pd.DataFrame(X, columns=labels), pd.Series(values, labels)[::-1]
    assert_same_model(cls(**{name: backwards}).fit(frame, y), cls(**{name: values}).fit(X, y))


def test_a_series_may_name_only_some_columns_and_no_others():
    frame = pd.DataFrame(X, columns=list("abc"))
    assert Linear(penalty_weights=pd.Series({"a": np.inf})).fit(frame, y).coef_[0] == 0
    assert Linear(penalty_weights=pd.Series([np.inf, 1, 1])).fit(frame, y).coef_[0] == 0
    with pytest.raises(ValueError, match="columns that X lacks"):
        Linear(penalty_weights=pd.Series({"a": 1, "z": 1})).fit(frame, y)


@pytest.mark.parametrize("name", ["y", "sample_weight", "offset"])
def test_rows_in_another_order_are_warned_of(name):
    frame, given = pd.DataFrame(X), {"y": y, "sample_weight": np.ones(60), "offset": 0 * y}
    model = Linear().fit(frame, **{key: pd.Series(values) for key, values in given.items()})
    Linear().fit(frame, **given | {name: pd.Series(given[name], frame.index + 100)})
    given[name] = pd.Series(given[name])[::-1]
    for call in model.score, model.fit, SNSPPLinearRegressionCV().fit:
        with pytest.warns(UserWarning, match=f"{name} has the index of X in another order"):
            call(frame, **given)


def test_integer_columns_in_another_order_are_refused():
    model = Linear().fit(frame := pd.DataFrame(X), y)
    with pytest.raises(ValueError, match="Column 2 of X is in another place"):
        model.predict(frame[[2, 1, 0]])
    model.fit(X, y).predict(frame[[2, 1, 0]])


@pytest.mark.parametrize("wrap", [np.asarray, pd.Series, list])
@pytest.mark.parametrize("unit", ["datetime64[s]", "timedelta64[s]"])
def test_a_missing_time_is_refused(wrap, unit):
    times = np.arange(60).astype(unit)
    times[5] = "NaT"
    for options in {"y": wrap(times)}, {"y": y, "offset": wrap(times)}:
        with pytest.raises(ValueError, match="NaT"):
            Linear().fit(X, **options)
    for table in times[:, None], pd.DataFrame({"when": times}):
        with pytest.raises(ValueError, match=r"column (0|'when') of X contains NaT"):
            Linear().fit(table, y)


@pytest.mark.parametrize(
    ("fitted", "asked"),
    [
        (pl.DataFrame({"t": DAYS}), pl.DataFrame({"t": DAYS}).cast(pl.Datetime)),
        (pd.DataFrame({"t": DAYS.astype("M8[s]")}), pd.DataFrame({"t": DAYS.astype("M8[ns]")})),
        (pa.table({"t": DAYS.astype("M8[s]")}), pa.table({"t": DAYS.astype("M8[us]")})),
        (DAYS[:, None], DAYS[:, None].astype("M8[h]")),
    ],
    ids=["polars", "pandas", "arrow", "numpy"],
)
def test_a_time_in_another_unit_is_refused(fitted, asked):
    model = Linear(standardize=True).fit(fitted, np.arange(60) + y)
    assert model.score(fitted, np.arange(60)) > 0.9
    with pytest.raises(ValueError, match="counted time in units of"):
        model.predict(asked)


@pytest.mark.parametrize(
    ("cls", "table", "targets", "message"),
    [
        (Logistic, X, (y > 2).astype(object), r"bool values as Python objects.*astype\(bool\)"),
        (Logistic, X, pd.cut(y, 2), r"Interval values.*astype\(str\)"),
        (Linear, pl.Series(y), y, r"single column. Pass X.to_frame\(\)"),
        (Linear, pl.LazyFrame(X), y, r"LazyFrame.*collect\(\)"),
        (Linear, X, X, "3 columns.*MultiOutputRegressor"),
        (Logistic, X, pd.DataFrame(X > 0), "3 columns.*MultiOutputClassifier"),
    ],
)
def test_the_message_names_the_cause(cls, table, targets, message):
    with pytest.raises((ValueError, TypeError), match=message):
        cls().fit(table, targets)


def test_a_path_takes_a_searchs_eps():
    np.testing.assert_array_equal(linear_path(X, y, eps="auto").alphas, linear_path(X, y).alphas)


def test_a_series_whose_names_match_nothing_is_warned_of():
    with pytest.warns(UserWarning, match="name no column of X"):
        Linear(monotonic_cst=pd.Series({"c": 1, "b": 0, "a": 0})).fit(X, y)
    frame, weights = pd.DataFrame(X, columns=[2, 1, 0]), {0: np.inf, 1: 1, 2: 1}
    assert Linear(penalty_weights=pd.Series(weights)).fit(frame, y).coef_[2] == 0


@pytest.mark.parametrize(
    "labels",
    [
        ["a", None, "b"],
        ["a", np.nan, "b"],
        pd.Series(["a", None, "b"], dtype="string"),
        pd.Series(["a", None, "b"], dtype="category"),
        pd.Series([True, None, False]),
        pd.Series([True, None, False], dtype="boolean"),
        pl.Series([True, None, False]),
        pl.Series(["a", None, "b"]),
    ],
)
def test_a_missing_label_is_named_with_its_row(labels):
    with pytest.raises(ValueError, match=r"y has missing values .* positions 1\."):
        Logistic().fit(X[:3], labels)


@pytest.mark.parametrize("bad", ["text", np.nan, pd.Timestamp("2020")])
def test_what_is_no_number_is_named_and_sent_to_the_additive_models(bad):
    frame = pd.DataFrame(X, columns=list("abc"))
    for call in Linear().fit, Linear().fit(frame, y).score:
        with pytest.raises((ValueError, TypeError), match=r"olumn 'b'.*SNSPPAdditiveRegressor"):
            call(frame.assign(b=bad), y)


def test_a_time_that_gains_a_zone_is_refused():
    frame = pd.DataFrame({"t": DAYS.astype("M8[s]")})
    with pytest.raises(ValueError, match="Column 't' of X had no time zone"):
        Linear().fit(frame, y).predict(frame.assign(t=frame.t.dt.tz_localize("UTC")))
