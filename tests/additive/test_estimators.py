import io
import pickle

import dask.array as da
import numpy as np
import pandas as pd
import polars as pl
import pytest
import statsmodels.api as sm
from matplotlib import pyplot
from scipy import special
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV, GroupKFold
from sklearn.utils.estimator_checks import parametrize_with_checks

from sk_snspp import SNSPPAdditiveClassifier as Classifier
from sk_snspp import SNSPPAdditiveRegressor as Regressor
from sk_snspp.inference import coef_table, summary
from sk_snspp.plotting import EffectDisplay


def table(n=1500, seed=0):
    """Return a raw frame, and a predictor with a curve, levels, a date, a gap and a pair."""
    rng = np.random.default_rng(seed)
    u, v, w, days = *rng.uniform(-1, 1, (3, n)), rng.integers(1000, size=n)
    town, is_missing = rng.choice(["a", "b", "c", None], n), rng.random(n) < 0.2
    frame = pd.DataFrame(
        {
            "u": u,
            "v": np.where(is_missing, np.nan, v),
            "w": w,
            "town": town,
            "day": pd.Timestamp("2020") + pd.to_timedelta(days, "D"),
            "flag": rng.random(n) < 0.5,
            "id": [f"row {i}" for i in range(n)],
            "constant": 1.0,
            "noise": rng.normal(size=n),
        }
    )
    return frame, 2 * np.abs(u) + is_missing + (town == "b") - days / 1000 + 1.5 * u * w - 1


def targets(loss, z):
    rng = np.random.default_rng(1)
    if loss in ("squared_error", "student_t"):
        return z + rng.normal(size=len(z)) / 2
    counts = rng.poisson(4 * np.exp(z))
    return {"poisson": counts, "tweedie": rng.gamma(counts), "gamma": rng.gamma(4, np.exp(z))}[
        loss
    ] / 4


X, Z = table()
NEW, NEW_Z = table(seed=1)
Y = targets("squared_error", Z)


@pytest.fixture(scope="module")
def model():
    return Regressor(random_state=0).fit(X, Y)


@pytest.mark.filterwarnings("ignore:.*(nearly interpolates|was still rising):UserWarning")
@pytest.mark.filterwarnings("ignore:.*held out whole rows:UserWarning")
# Some checks have a y that their columns fit exactly, where the weakest penalties meet rounding.
@pytest.mark.filterwarnings("ignore:.*Rounding errors allow no more")
@parametrize_with_checks([Classifier(cv=2, random_state=0), Regressor(cv=2, random_state=0)])
def test_estimator_checks(estimator, check):
    if "sample_weight_equivalence" in repr(check):
        estimator = clone(estimator).set_params(tol=1e-12, alpha=0.05, curves=False, interactions=0)
    check(estimator)


@pytest.mark.parametrize("loss", ["squared_error", "student_t", "poisson", "gamma", "tweedie"])
def test_every_loss_finds_the_terms(loss):
    model = Regressor(loss=loss, random_state=0).fit(X, targets(loss, Z))
    assert {"u", "v", "town", "day", "u & w"} <= set(model.terms_)
    assert not {"id", "constant"} & set(model.terms_)
    z = model.explain(NEW).sum(axis=1) + model.intercept_
    assert np.mean((z - NEW_Z) ** 2) < 0.04 * NEW_Z.var()
    is_log = loss not in ("squared_error", "student_t")
    np.testing.assert_allclose(model.predict(NEW), np.exp(z) if is_log else z)
    np.testing.assert_allclose(model.explain(X).mean(), 0, atol=1e-12)


@pytest.mark.parametrize("n_classes", [2, 3])
def test_classes(n_classes):
    def scores(frame, z):
        return np.column_stack([0 * z, 2 * z, 2 * frame.w])[:, :n_classes]

    noise = np.random.default_rng(1).gumbel(size=(len(Z), n_classes))
    y = np.array(["x", "y", "z"])[(scores(X, Z) + noise).argmax(axis=1)]
    model = Classifier(random_state=0).fit(X, y)
    assert np.abs(model.predict_proba(NEW) - special.softmax(scores(NEW, NEW_Z), 1)).mean() < 0.06
    parts = model.explain(NEW)
    by_class = [parts[label] for label in model.classes_] if n_classes > 2 else [parts]
    total = np.squeeze(np.transpose([each.sum(axis=1) for each in by_class])) + model.intercept_
    np.testing.assert_allclose(total, model.decision_function(NEW))
    assert EffectDisplay.from_estimator(model, label="y").axes_[0].figure
    pyplot.close("all")


def test_columns_of_noise_are_dropped():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(5000, 22))
    y = np.sin(2 * X[:, 0]) + np.abs(X[:, 1]) + rng.normal(size=5000)
    terms = Regressor(random_state=0).fit(X, y).terms_
    assert terms[:2] == ["x0", "x1"]
    assert len(terms) <= 4


def test_student_t_resists_outliers():
    y = Y + 50 * (np.arange(len(Y)) % 10 == 0)
    model = Regressor(loss="student_t", random_state=0).fit(X, y)
    assert np.mean((model.predict(NEW) - NEW_Z) ** 2) < 0.06 * NEW_Z.var()


FORMS = {
    "units": lambda f: f.assign(u=f.u * 1e9 + 5e9, w=f.w * 1e-9, day=f.day.dt.as_unit("s")),
    "categories": lambda f: f.astype({"town": "category", "id": object, "flag": "boolean"}),
    "nullable": lambda f: f.convert_dtypes(),
    "arrow": lambda f: f.convert_dtypes(dtype_backend="pyarrow"),
    "zone": lambda f: f.assign(day=f.day.dt.tz_localize("Asia/Tokyo")),
    "dates": lambda f: f.assign(day=f.day.dt.date),
    "polars": lambda f: pl.from_pandas(f).with_columns(pl.col("day").dt.date()),
}


@pytest.mark.parametrize("form", FORMS)
def test_the_same_table_in_another_form(model, form):
    other = clone(model).fit(FORMS[form](X), Y)
    assert other.terms_ == model.terms_
    np.testing.assert_allclose(other.predict(FORMS[form](NEW)), model.predict(NEW), atol=0.01)
    if form not in ("units", "zone"):
        np.testing.assert_allclose(model.predict(FORMS[form](NEW)), model.predict(NEW))


def test_an_array_of_objects(model):
    other = clone(model).fit(X.to_numpy(), Y)
    np.testing.assert_allclose(other.predict(NEW.to_numpy()), model.predict(NEW), atol=0.01)


def test_counts_act_as_copies():
    counts = np.arange(len(Y)) % 4
    model, rows = Regressor(alpha=0.01, tol=1e-10), np.arange(len(Y)).repeat(counts)
    frame = X.drop(columns="id")
    expected = clone(model).fit(frame.iloc[rows], Y[rows]).predict(frame)
    np.testing.assert_allclose(model.fit(frame, Y, counts).predict(frame), expected, atol=1e-3)


def test_new_levels_and_new_gaps(model):
    rows = NEW[:3].assign(town="new", u=None, day=pd.NaT)
    median = NEW[:3].assign(u=np.sort(X.u)[len(X) // 2 - 1])
    np.testing.assert_allclose(model.explain(rows).u, model.explain(median).u, atol=0.05)
    effects = model.effect("town").effect
    assert effects.min() <= model.explain(rows).town.iloc[0] < effects["b"]


def test_an_effect_is_the_interpolated_curve(model):
    curve = model.effect("u")
    expected = np.interp(NEW.u * 2, curve.index, curve.effect)
    np.testing.assert_allclose(model.explain(NEW.assign(u=NEW.u * 2)).u, expected, atol=1e-12)
    assert model.effect("v").effect.iloc[-1] == pytest.approx(0.8, abs=0.1)
    assert model.effect("u & w").share.sum() == pytest.approx(1)


@pytest.mark.parametrize("sign", [1, -1])
def test_a_monotone_column_is_so_in_the_whole_prediction(sign):
    model = Regressor(monotonic_cst={"u": sign}, interactions=5, random_state=0).fit(X, Y)
    curves = [model.predict(NEW[:50].assign(u=u)) for u in np.linspace(-2, 2, 30)]
    assert (sign * np.diff(curves, axis=0) >= -1e-12).all()
    assert np.ptp(curves, axis=0).min() > 0.1


def test_an_offset_equals_an_exposure():
    exposure = np.random.default_rng(0).uniform(1, 9, len(Z))
    counts = np.random.default_rng(1).poisson(exposure * np.exp(Z))
    model = Regressor(loss="poisson", random_state=0).fit(X, counts, offset=np.log(exposure))
    assert np.mean((np.log(model.predict(NEW, offset=0)) - NEW_Z) ** 2) < 0.04 * NEW_Z.var()
    with pytest.raises(ValueError, match="AdditiveRegressor was fitted with an offset"):
        model.predict(NEW)


def test_in_a_search_and_with_groups():
    search = GridSearchCV(Regressor(alpha=0.01), {"curves": [False, ["u"]]}, cv=2).fit(X, Y)
    assert search.best_params_ == {"curves": ["u"]}
    model = Regressor(cv=GroupKFold(2), random_state=0, interactions=[("w", "u")])
    assert model.fit(X, Y, groups=np.arange(len(Y)) // 50).terms_[-1] == "u & w"


def test_it_is_stored_as_plain_data(model):
    class Watchful(pickle.Unpickler):
        def find_class(self, module, name):
            assert module.startswith("numpy") or (module, name) == ("sk_snspp", Regressor.__name__)
            return super().find_class(module, name)

    again = Watchful(io.BytesIO(pickle.dumps(model))).load()
    np.testing.assert_array_equal(again.predict(NEW), model.predict(NEW))


@pytest.mark.parametrize(
    ("frame", "options", "message"),
    [
        (X.assign(u=np.inf), {}, "Column 'u' of X contains infinity"),
        (X.assign(u=[[1]] * len(X)), {}, "Column 'u' of X"),
        (X[["id", "constant"]], {}, "No column of X varies"),
        (X, {"curves": ["nope"]}, "curves names 'nope'"),
        (X, {"monotonic_cst": {"town": 1}}, "'town', a category"),
        (X, {"monotonic_cst": {"u": 1}, "interactions": [("u", "w")]}, "would undo"),
        (X, {"interactions": ["u", "w"]}, "pairs of two columns"),
        (X, {"loss": "log_loss"}, "'loss' parameter"),
        (da.ones((len(X), 2)), {}, "compute"),
    ],
)
def test_bad_input_is_named_and_leaves_the_fit(model, frame, options, message):
    kept = pickle.loads(pickle.dumps(model)).set_params(**options)
    with pytest.raises((ValueError, TypeError), match=message):
        kept.fit(frame, Y)
    np.testing.assert_array_equal(kept.predict(NEW), model.predict(NEW))


def test_a_column_that_changes_its_kind_is_named(model):
    with pytest.raises(TypeError, match="Column 'u' of X held a number"):
        model.predict(NEW.assign(u="high"))


def test_the_display_draws_the_effects_by_importance(model):
    display = EffectDisplay.from_estimator(model)
    titles = [ax.get_title() for ax in display.axes_]
    assert titles[0] == model.terms_[model.term_importances_.argmax()]
    curve = display.axes_[titles.index("u")].lines[0]
    np.testing.assert_allclose(curve.get_ydata(), model.effect("u").effect)
    display.figure_.canvas.draw()
    pyplot.close("all")


@pytest.mark.parametrize("loss", ["squared_error", "poisson"])
@pytest.mark.filterwarnings("ignore:robust=False assumes a dispersion of 1")
def test_a_plain_model_has_the_summary_of_a_glm(loss):
    y = targets(loss, Z) * 4
    model = Regressor(loss=loss, curves=False, interactions=0, random_state=0).fit(X, y)
    found = summary(model, X, y, robust=False)
    towns = pd.get_dummies(X.town.fillna("(missing)")).rename(columns="town[{}]".format)
    towns = towns[towns.sum().sort_values(ascending=False).index[1:]]
    flag = X.flag != X.flag.mode()[0]
    filled, days = (
        X.v.fillna(X.v.quantile(interpolation="lower")),
        (X.day - pd.Timestamp(0)).dt.days,
    )
    design = pd.concat([X.u, filled, X.v.isna(), X.w, towns, days, flag, X.noise], axis=1)
    design = sm.add_constant(design.to_numpy(float))
    peer = sm.GLM(y, design, sm.families.Poisson() if loss == "poisson" else None).fit()
    assert list(found.coefs.index[3:8]) == ["v[(missing)]", "w", *towns]
    assert list(found.terms.index) == ["u", "v", "w", "town", "day", "flag", "noise"]
    np.testing.assert_allclose(found.coefs.estimate, peer.params, rtol=1e-5)
    np.testing.assert_allclose(found.coefs.std_error, peer.bse, rtol=1e-4)
    z = model.explain(X).sum(axis=1) + model.intercept_
    np.testing.assert_allclose(design @ found.coefs.coef, z, atol=1e-8)
    lower, upper = np.asarray(found.mean_interval(X[:9])).T
    assert ((lower < peer.mu[:9]) & (peer.mu[:9] < upper)).all()


@pytest.mark.parametrize("cls", [Classifier, Regressor])
def test_every_kind_of_plain_model_has_a_table(cls):
    model = cls(
        curves=False,
        interactions=0,
        random_state=0,
        **{"loss": "student_t"} if cls is Regressor else {},
    )
    table = coef_table(model, X, Y if cls is Regressor else np.digitize(Y, [0, 1]))
    assert (table.p_value[[str(name).count("day") > 0 for name in table.index]] < 1e-3).all()


def test_curves_have_no_p_values(model):
    with pytest.raises(ValueError, match="curves=False, interactions=0"):
        coef_table(model, X, Y)


def test_a_class_of_one_row_is_reported():
    with pytest.warns(UserWarning, match="a class with a single row, True"):
        Classifier(random_state=0).fit(X[["u", "w"]][:300], np.arange(300) == 0)


def test_a_warning_names_only_what_the_user_has():
    with pytest.warns(UserWarning, match="is the wrong model") as caught:
        Regressor(loss="student_t").fit(X[:500], np.exp(3 * Y[:500]) * (Y[:500] > np.median(Y)))
    assert "SNSPPPoissonRegressor" not in str(caught[0].message)


def test_a_third_of_outliers_is_resisted():
    is_outlier = np.arange(500) % 3 == 0
    model = Regressor(loss="student_t", random_state=0).fit(X[:500], Y[:500] + 1e3 * is_outlier)
    assert np.mean((model.predict(NEW) - NEW_Z) ** 2) < 0.4 * NEW_Z.var()


def test_a_search_that_ran_out_of_time_says_so():
    with pytest.warns(UserWarning, match="max_time"):
        assert Regressor(max_time=1e-6, random_state=0).fit(X, Y).status_ == "max_time"


@pytest.mark.parametrize("seed", range(3))
def test_pairs_of_noise_do_not_weaken_the_penalty(seed):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(2200, 12))
    y = X[:, :4].sum(axis=1) + rng.normal(size=2200)
    fits = (Regressor(interactions=n, random_state=0) for n in (0, 12))
    plain, paired = (np.mean((m.fit(X[:200], y[:200]).predict(X) - y)[200:] ** 2) for m in fits)
    assert paired < 1.2 * plain


@pytest.mark.parametrize("convert", [pd.DataFrame, pl.from_pandas])
def test_a_single_row_is_read_as_among_others(model, convert):
    frame = convert(table(40, seed=5)[0])
    alone = [model.predict(frame[at : at + 1])[0] for at in range(40)]
    np.testing.assert_allclose(alone, model.predict(frame), rtol=1e-12)
