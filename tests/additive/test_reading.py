"""A table gives the same model however it was written and loaded, or an error that names why."""

import io
from datetime import time

import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib import pyplot
from numpy.testing import assert_allclose
from sklearn import config_context
from sklearn.model_selection import GroupKFold, KFold
from sklearn.pipeline import make_pipeline

from sk_snspp import SNSPPAdditiveRegressor as Regressor
from sk_snspp import linear_path
from sk_snspp.inference import summary
from sk_snspp.plotting import EffectDisplay, PathDisplay

N = 400
RNG = np.random.default_rng(0)
CODES, NOISE = RNG.integers(5, size=N), RNG.normal(size=N) / 10
EFFECTS = np.array([0, 3, -2, 5, 1.0])
Y = EFFECTS[CODES] + NOISE
CLEAN = pd.DataFrame(
    {
        "amount": RNG.uniform(-3000, 3000, N).round(2),
        "count": RNG.integers(40, 230, N) * 1.0,
        "when": pd.Timestamp("2020") + pd.to_timedelta(RNG.integers(20_000, size=N), "h"),
        "town": np.array(["North", "South", "East", "West", "Mid"], object)[CODES],
    }
)
CLEAN = CLEAN.mask(RNG.random(CLEAN.shape) < 0.03)
TARGET = Y + (CLEAN.amount.abs() / 1000 + CLEAN["count"] / 100 + CLEAN.when.dt.year).fillna(2022)


def fitted(X, y=Y, **options):
    frame = pd.DataFrame({"x": X}) if np.ndim(X) == 1 else X
    return Regressor(**{"alpha": 0.003, "interactions": 0} | options).fit(frame, y)


def predicted(model, x):
    return model.predict(pd.DataFrame({"x": x}))


def european(text):
    return text.translate(str.maketrans(",.", ".,"))


NUMBERS = [str, "{:,.2f}".format, "${:,.2f}".format, " {} ".format, "{:.2f}%".format]
NUMBERS += [lambda v: european(f"{v:,.2f} €"), lambda v: f"({-v:.2f})" if v < 0 else f"{v:.2f}"]
DATES = ["%Y-%m-%d %H:%M:%S", "%Y-%m-%dT%H:%M", "%d/%m/%Y %H:%M", "%m/%d/%Y %I:%M %p"]
DATES += ["%d.%m.%Y %H:%M", "%d %b %Y %H:%M"]
GAPS = ["", "NA", "n/a", "?", "#DIV/0!", "-", "NULL"]
READERS = [pd.read_csv, lambda file: pl.read_csv(file, infer_schema_length=None)]
READERS += [lambda file: pd.read_csv(file, dtype_backend="pyarrow")]


@settings(max_examples=25, deadline=None, derandomize=True)
@given(*map(st.sampled_from, [NUMBERS, DATES, GAPS, READERS, READERS]), st.booleans())
def test_one_table_in_many_spellings(number, date, gap, first, second, is_spaced):
    texts = pd.DataFrame(
        {
            "amount": CLEAN.amount.map(number, na_action="ignore").astype(object).fillna(gap),
            "count": CLEAN["count"].map("{:.0f}".format, "ignore").astype(object).fillna(gap),
            "when": CLEAN.when.dt.strftime(date).fillna(gap),
            "town": (" " * is_spaced + CLEAN.town).fillna(gap),
        }
    )
    model = fitted(first(io.StringIO(texts.to_csv(index=False))), TARGET, tol=1e-9)
    assert list(model.feature_types_) == ["number", "number", "time", "category"]
    expected = fitted(CLEAN, TARGET, tol=1e-9).predict(CLEAN)
    for rows in slice(None), slice(0, 1), slice(3, 9):
        batch = second(io.StringIO(texts[rows].to_csv(index=False)))
        assert_allclose(model.predict(batch), expected[rows], atol=1e-4)


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        (["03/04/2021", "05/06/2021", "01/02/2021"], "'x' of X has '0.*dayfirst"),
        (["1,234", "2,500", "7,001"], "'x' of X has '.,.*thousands.*categorical_features"),
        (["$12", "€14", "$3"], "'x' of X has numbers in several units"),
        (["2020-01-01 00:00Z", "2020-01-02 00:00", "2020-01-03"], "'x' of X has times with a zone"),
    ],
)
def test_two_readings_are_refused_unless_they_are_codes(cells, message):
    x = np.array(cells)[CODES % 3]
    with pytest.raises(ValueError, match=message):
        fitted(x)
    assert fitted(x, categorical_features=["x"]).feature_types_[0] == "category"


@pytest.mark.parametrize("cells", [["950", "1,270", "12,500"], ["$950", "$1,270", "$12,500"]])
def test_a_comma_that_can_only_group_does(cells):
    assert list(fitted(np.array(cells)[CODES % 3]).effect("x").index) == [950, 1270, 12500]


DAYS = pd.date_range("2020-01-01", periods=5, freq="MS")
BIG = 10**18 + np.arange(5)


@pytest.mark.parametrize(
    ("x", "options"),
    [
        (np.array(["01067", "10115", "20095", "50667", "80331"])[CODES], {}),
        (np.array(["90210", "10115", "20095", "50667", "80331"])[CODES], {}),
        (np.array(["90210", "?", "20095", "50667", "80331"])[CODES], {}),
        (np.array(["0", "1", "2", "3", "4+"])[CODES], {}),
        (np.array(["a", "A", "b", "B", "c"])[CODES], {}),
        (pd.Categorical(np.array(["1.5", "2.5", "3.5", "4.5", "5.5"])[CODES]), {}),
        (pd.Categorical(DAYS[CODES]), {}),
        (pd.Categorical(BIG[CODES]), {}),
        (BIG[CODES], {"categorical_features": ["x"]}),
    ],
)
def test_codes_stay_codes(x, options):
    model = fitted(x, **options)
    assert model.feature_types_[0] == "category"
    assert_allclose(predicted(model, x), EFFECTS[CODES], atol=0.1)


@pytest.mark.parametrize(
    ("before", "after"),
    [
        (BIG, pd.Categorical.from_codes([0, 1, 2, 3, 4, -1], BIG)),
        (BIG, pd.array([*BIG.tolist(), None], "Int64")),
        (np.arange(1, 6) / 10, np.arange(1, 7, dtype=np.float32) / np.float32(10)),
        (["North", "b", "c", "d", "e"], [" NORTH", "B ", "c", "d", "e", "new"]),
        (np.arange(5), ["0", "1", "2", "3", "4", "?"]),
        (["00", "01", "02", "03", "04"], [0, 1, 2, 3, 4, np.nan]),
        (DAYS, [*DAYS.strftime("%Y-%m-%d"), None]),
    ],
)
def test_a_level_is_known_in_another_spelling(before, after):
    model = fitted(np.asarray(before)[CODES], categorical_features=["x"])
    found = predicted(model, after)
    assert_allclose(found[:5], EFFECTS, atol=0.1)
    assert found[5] == pytest.approx(model.intercept_ + model.effect("x").effect["(other)"])


def test_codes_that_floats_have_merged_are_refused():
    with pytest.raises(ValueError, match="'x' of X has codes that float64 cannot tell apart"):
        predicted(fitted(BIG[CODES], categorical_features=["x"]), BIG * 1.0)


@pytest.mark.parametrize(
    ("x", "kind"),
    [
        (DAYS.to_period("M")[CODES], "time"),
        ([*DAYS.date[CODES[1:]], np.nan], "time"),
        (np.array([time(hour) for hour in CODES]), "time of day"),
        ([f"{hour}:30" for hour in CODES], "time of day"),
        (pd.Series(pd.to_timedelta(CODES, "D").to_pytimedelta(), dtype=object), "duration"),
        (pd.to_timedelta(CODES, "h").astype(str), "duration"),
    ],
)
def test_times_in_any_type(x, kind):
    assert fitted(x).feature_types_[0] == kind
    if kind == "time of day" and not isinstance(x, list):
        assert fitted(pl.DataFrame({"x": list(x)})).feature_types_[0] == kind


def test_zones():
    naive = pd.Series(pd.Timestamp("2020-05-01") + pd.to_timedelta(np.arange(N), "h"))
    local, y = naive.dt.tz_localize("Europe/Paris"), naive.dt.hour + NOISE
    model = fitted(local, y)
    for other in local.dt.tz_convert("Asia/Tokyo"), local.astype(str), local.astype(object):
        assert_allclose(predicted(model, other), predicted(fitted(naive, y), naive), atol=1e-3)
    for before, after in (naive, local), (local, naive), (naive.astype(str), local.astype(str)):
        with pytest.raises(ValueError, match=r"Column 'x' of X had (a|no) time zone"):
            predicted(fitted(before, y), after)


def test_integer_labels_are_names():
    frame = pd.DataFrame({2019: Y, 2020: NOISE})
    model = fitted(frame, Y + 9 * NOISE)
    assert model.terms_ == ["2019", "2020"]
    with pytest.raises(ValueError, match="Column 2020 of X is in another place"):
        model.predict(frame[[2020, 2019]])


SIZES = ["S", "M", "L", "XL", "XXL"]


@pytest.mark.parametrize(
    "frame",
    [
        pd.DataFrame({"x": pd.Categorical.from_codes(CODES, SIZES, ordered=True)}),
        pl.DataFrame({"x": pl.Series(np.array(SIZES)[CODES], dtype=pl.Enum(SIZES))}),
    ],
)
@pytest.mark.parametrize("alpha", [None, 0.01])
def test_an_order_holds_in_tables_plots_and_constraints(frame, alpha):
    model = fitted(frame, monotonic_cst={"x": 1}, alpha=alpha)
    assert model.feature_types_[0] == "ordered category"
    effect = model.effect("x").effect[:5]
    assert list(effect.index) == SIZES
    assert (np.diff(effect) >= -1e-12).all()
    assert np.ptp(effect) > 2
    (ax,) = EffectDisplay.from_estimator(model).axes_
    assert [label.get_text() for label in ax.get_yticklabels()] == SIZES
    pyplot.close("all")


@pytest.mark.parametrize("sign", [1, -1])
def test_a_boolean_can_be_constrained(sign):
    frame = pd.DataFrame({"x": CODES == 3, "noise": NOISE})
    model = fitted(frame, monotonic_cst={"x": sign})
    assert ("x" in model.terms_) == (sign > 0)


def test_a_column_that_arrives_unknown_is_named():
    model = fitted(CLEAN, TARGET)
    for name, value in ("town", "elsewhere"), ("amount", np.nan):
        with pytest.warns(UserWarning, match=f"Column '{name}' of X is missing"):
            model.predict(CLEAN.assign(**{name: value}))


def test_the_users_text_stays_text():
    levels = np.array(["$", "$$", "$10-$20", "(other)", "(missing)"], object)[CODES]
    levels[:9] = None
    a, b, c, d = RNG.normal(size=(4, N))
    frame = pd.DataFrame({"a": a, "b": b, "a & b": c, "intercept": d, "$x$": levels})
    y = Y + a + b + c + d + a * b
    model = fitted(frame, y, interactions=[("a", "b")])
    assert model.terms_[2:] == ["a & b", "intercept", "$x$", "(a & b)"]
    assert_allclose(model.explain(frame).sum(axis=1) + model.intercept_, model.predict(frame))
    assert model.effect("$x$").index.is_unique
    with config_context(transform_output="pandas"):
        assert summary(fitted(frame, y, curves=False), frame, y).coefs.index.is_unique
    EffectDisplay.from_estimator(model).figure_.canvas.draw()
    path = linear_path(pd.DataFrame({"$$": a, "_b": b}), y, alphas=5)
    PathDisplay.from_path(path).figure_.canvas.draw()
    pyplot.close("all")


def test_a_splitter_gets_the_table_and_routed_groups():
    class Watchful(KFold):
        def split(self, X, y=None, groups=None):
            seen.append(X)
            return super().split(X)

    seen = []
    fitted(CLEAN, TARGET, alpha=None, cv=Watchful(2))
    assert seen[0] is CLEAN
    with config_context(enable_metadata_routing=True):
        pipeline = make_pipeline(Regressor(cv=GroupKFold(3)))
        assert pipeline.fit(CLEAN, TARGET, groups=np.arange(N) // 10).score(CLEAN, TARGET) > 0.9
