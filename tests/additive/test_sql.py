"""A database predicts as the model does."""

import sqlite3
from contextlib import closing

import duckdb
import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose

from sk_snspp import SNSPPAdditiveClassifier as Classifier
from sk_snspp import SNSPPAdditiveRegressor as Regressor

LEVELS = ["O'Hare", 'say "hi"', "back\\slash", "Émile", "a", "A", "'); DROP TABLE rows; --"]
each_dialect = pytest.mark.parametrize("dialect", ["duckdb", "sqlite"])


def table(seed, n=1500):
    rng = np.random.default_rng(seed)
    codes, u = rng.integers(len(LEVELS), size=n), rng.normal(size=n) * (1 + seed)
    when = pd.Timestamp("1969") + pd.to_timedelta(rng.integers(10**6 * (1 + seed), size=n), "min")
    flag, price = rng.random(n) < 0.5, rng.uniform(0, 3000, n)
    X = pd.DataFrame(
        {
            'the "u"': u,
            "it's": np.array(LEVELS, object)[codes],
            "when": when,
            "flag": pd.array(flag, "boolean"),
            "code": codes[::-1] * 10,
            "price": [f"${value:,.2f}" for value in price],
        }
    )
    seasons = np.cos(when.hour / 4) + (when.day_of_week > 4) + np.sin(when.day_of_year / 58)
    z = np.abs(u) / 2 + codes % 3 * u / 2 + seasons + flag + codes[::-1] % 2 + price / 2000
    X = X.mask(rng.random(X.shape) < 0.05)
    if seed:
        X.loc[:30, "it's"], X.loc[31:60, "it's"], X.loc[:9, "price"] = "new", " O'HARE", "n/a"
    return X, np.asarray(z) / 2 + rng.normal(size=n) / 4


(X, Y), NEW = table(0), table(1, 400)[0]


def run(expression, frame, dialect):
    if dialect == "duckdb":
        return duckdb.from_arrow(pa.table(frame)).select(expression).fetchnumpy().popitem()[1]
    with closing(sqlite3.connect(":memory:")) as connection:
        frame.to_sql("rows", connection)
        return np.ravel(connection.execute(f"SELECT {expression} FROM rows").fetchall())


@each_dialect
@pytest.mark.parametrize(
    "options", [{}, {"loss": "gamma"}, {"curves": False, "interactions": [(0, 1), (0, 5)]}]
)
def test_a_regressor(options, dialect):
    model = Regressor(categorical_features=["code"], random_state=0, **options).fit(X, np.exp(Y))
    assert any(" & " in term for term in model.terms_)
    assert_allclose(run(model.to_sql(dialect), NEW, dialect), model.predict(NEW), 1e-7, 1e-9)


@each_dialect
@pytest.mark.parametrize("cuts", [[1], [0.7, 1.5]])
def test_a_classifier(cuts, dialect):
    model = Classifier(random_state=0, interactions=1).fit(X, np.digitize(Y, cuts))
    written = model.to_sql(dialect)
    for label, expression in (written if len(cuts) > 1 else {1: written}).items():
        assert_allclose(run(expression, NEW, dialect), model.predict_proba(NEW)[:, label], 1e-7)


def test_zones_durations_clocks_and_offsets():
    when = X.when.fillna(X.when.min()) + pd.Timedelta(days=20_000)
    frame = pd.DataFrame({"zoned": when.dt.tz_localize("UTC").dt.tz_convert("Europe/Paris")})
    frame = frame.assign(span=when - when.min(), clock=when.dt.time[::-1].to_numpy(), shift=Y)
    y = Y + frame.span.dt.days / 500 + when.dt.hour.to_numpy()[::-1] / 10
    model = Regressor(alpha=0.01, interactions=0).fit(frame.iloc[:, :3], y, offset=Y / 2)
    expected = model.predict(frame.iloc[:, :3], offset=Y)
    assert_allclose(run(model.to_sql(offset="shift"), frame, "duckdb"), expected)
    with pytest.raises(ValueError, match="offset"):
        model.to_sql()
    with pytest.raises(ValueError, match="cannot read the times in 'zoned'"):
        model.to_sql("sqlite", offset=0)
