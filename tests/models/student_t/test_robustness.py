"""Student-t defaults withstand outliers and ties, or say that they did not."""

import numpy as np
import pytest
from scipy import optimize, stats
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import LassoCV

from sk_snspp import SNSPPStudentTRegressorCV, student_t_path
from tests.support import CV, REGRESSORS, SNSPP, each, make

(L, T), (LCV, TCV) = SNSPP, CV
ROBUST = {"alpha": "auto", "df": "auto", "standardize": True}


@pytest.fixture
def r():
    return np.random.default_rng(0)


def coverage(model, X, y):
    low, high = model.predict_interval(X).T
    return np.mean((low <= y) & (y <= high))


@each(REGRESSORS)
def test_an_estimated_df_does_not_strengthen_the_penalty(cls, r):
    X = r.normal(size=(2000, 10))
    y = X.sum(1) + r.normal(size=2000)
    assert cls(df="auto", random_state=0).fit(X, y).score(X, y) == pytest.approx(0.907, abs=2e-3)


def test_with_an_estimated_df_the_fit_minimises_one_function():
    X, y = make(T, 300, 2)
    X[:, 1] += X[:, 0] + y / 4

    def penalised_likelihood(x):
        coef, intercept, (scale, df) = x[:2], x[2], np.exp(x[3:])
        density = stats.t.logpdf(y, df, X @ coef + intercept, scale).mean()
        return -density + 5 / 2 * 0.02 * np.abs(coef / scale).sum()

    model = T(alpha=0.02, df="auto", tol=1e-8).fit(X, y)
    found = np.r_[model.coef_, model.intercept_, np.log([model.scale_, model.df_])]
    best = optimize.minimize(penalised_likelihood, found + 0.1, tol=1e-7)
    np.testing.assert_allclose(found, best.x, atol=1e-3)


def test_wide_data_with_outliers_ends_in_the_paths_minimum(r):
    # The sample after these draws has a poor minimum that a cold refit would find.
    r.normal(size=160)
    X = r.normal(size=(60, 300))
    y = X[:, :3] @ [3, -2, 2] + r.normal(size=60)
    y[:5] += 30
    model = TCV(df=4, standardize=False, random_state=0).fit(X, y)
    assert np.linalg.norm(model.coef_ - np.pad([3, -2, 2], (0, 297))) < 1.1
    path = student_t_path(X, y, alphas=model.alphas_[model.alphas_ >= model.alpha_])
    assert model.objective_ == pytest.approx(path.objectives[-1], abs=1e-6)
    assert T(alpha=model.alpha_).fit(X, y).objective_ == pytest.approx(model.objective_, abs=1e-6)


@pytest.fixture
def wide(r):
    X = r.normal(size=(1100, 1000))
    return X, X[:, :5].sum(1) + 0.5 * r.standard_t(3, 1100)


@pytest.mark.parametrize("options", [{}, {"l1_ratio": 0}, {"df": "auto"}])
def test_a_nearly_interpolating_fit_warns(wide, options):
    X, y = wide
    with pytest.warns(UserWarning, match="nearly interpolates"):
        model = T(alpha=0.01, **options).fit(X[:100], y[:100])
    assert coverage(model, X[100:], y[100:]) < 0.7


@pytest.mark.parametrize(
    "model", [T(), T(l1_ratio=0.5), T(l1_ratio=0), TCV(), TCV(l1_ratios=0, alphas=20)]
)
def test_a_strength_that_is_not_given_keeps_clear_of_interpolation(model, r):
    X = r.normal(size=(1030, 60))
    y = X[:, :2].sum(axis=1) + r.normal(size=(10, 1030)) / 10
    # A fit that interpolates would warn, and cover under 0.7, as above.
    assert np.mean([coverage(model.fit(X[:30], z[:30]), X[30:], z[30:]) for z in y]) > 0.75


def test_paths_fixed_scales_and_strong_ridges_do_not_warn_of_interpolation(wide):
    X, y = (part[:100] for part in wide)
    assert np.count_nonzero(student_t_path(X, y, alphas=[0.01]).coefs) > 90
    assert np.count_nonzero(T(alpha=0.01, scale=0.1).fit(X, y).coef_) > 80
    assert T(alpha=20, l1_ratio=0).fit(X, y).coef_.all()


@pytest.mark.parametrize("df", [4, "auto"])
@pytest.mark.parametrize("n", [100, 300])
def test_the_automatic_alpha_keeps_the_intervals_honest(wide, df, n):
    X, y = wide
    model = T(alpha="auto", df=df).fit(X[:n], y[:n])
    assert 0.9 < coverage(model, X[n:], y[n:]) < 0.995
    assert model.score(X[n:], y[n:]) > 0.7
    assert model.alpha_ == T(alpha="auto", df=df).fit(X[-n:], y[-n:]).alpha_


def test_the_automatic_alpha_reaches_the_signal_in_collinear_columns(r):
    waves = np.cos(np.outer(np.arange(12), np.linspace(0, 3, 100)))
    amounts = r.normal(size=(600, 12))
    X = amounts * 0.4 ** np.arange(12) @ waves + 1e-5 * r.normal(size=(600, 100))
    y = amounts[:, :6].sum(1) + 0.3 * r.normal(size=600)
    model = T(**ROBUST).fit(X[:150], y[:150])
    assert model.score(X[150:], y[150:]) > 0.96
    assert coverage(model, X[150:], y[150:]) > 0.9


def test_the_automatic_alpha_counts_weights_as_rows():
    (X, y), counts = make(T), np.arange(120) % 4
    repeated = T(**ROBUST).fit(X.repeat(counts, 0), y.repeat(counts))
    assert T(**ROBUST).fit(X, y, counts).alpha_ == pytest.approx(repeated.alpha_)
    normalised = T(**ROBUST).fit(X, y, np.full(120, 1 / 120))
    assert normalised.alpha_ == pytest.approx(T(**ROBUST).fit(X, y).alpha_)


@pytest.mark.parametrize("shape", [(400, 10), (200, 500)])
@pytest.mark.parametrize("signs", [[1], [1, -1]])
def test_the_robust_fit_withstands_a_quarter_of_outliers(r, shape, signs):
    X, n = r.normal(size=shape), shape[0]
    truth = np.pad([3.0, -2, 2], (0, shape[1] - 3))
    y = X @ truth + r.normal(size=n)
    y[: n // 4] += 100 * r.choice(signs, n // 4)
    units = 10 ** r.uniform(-3, 3, shape[1])
    assert np.linalg.norm(T(**ROBUST).fit(X * units, y).coef_ * units - truth) < 1


@each(REGRESSORS)
@pytest.mark.parametrize(("n_outliers", "shift"), [(90, 10), (120, 100), (160, 20)])
def test_a_warm_start_from_light_tails_resists_new_outliers(cls, r, n_outliers, shift):
    X = r.normal(size=(400, 5))
    y = X[:, 0] + r.normal(size=400)
    model = cls(alpha=0.01, df="auto", warm_start=True, random_state=0).fit(X, y)
    assert model.df_ > 10
    assert model.fit(X, y).n_iter_ <= 1
    y[:n_outliers] += shift
    cold = T(alpha=0.01, df="auto").fit(X, y)
    assert model.fit(X, y).df_ == pytest.approx(cold.df_, rel=0.01)
    assert model.intercept_ == pytest.approx(0, abs=0.3)


def test_ties_are_not_blamed_for_a_df_that_they_do_not_hold(r, monkeypatch):
    monkeypatch.setattr("sk_snspp._models.student_t.family.FIRST_DF", 100.0)
    X = r.normal(size=(400, 5))
    y = X[:, 0] + r.normal(size=400) + 100 * (np.arange(400) < 120)
    with pytest.warns(UserWarning, match=r"cannot lower df below 100 to resist them\. Give"):
        T(df="auto").fit(X, y)
    assert T(df="auto", scale=1).fit(X, y).intercept_ == pytest.approx(0, abs=0.3)


@pytest.mark.parametrize("signs", [[1], [1, -1]])
def test_more_outliers_than_a_given_df_resists_are_named(r, signs):
    X, y = make(T, 400)
    y[:100] += 100 * r.choice(signs, 100)
    with pytest.warns(UserWarning, match="25% of the rows far .* df='auto'"):
        T(df=4).fit(X, y)


@pytest.mark.parametrize("shape", [(400, 10), (150, 300)])
@pytest.mark.parametrize("signs", [[1], [1, -1]])
@each([T, TCV])
def test_the_default_resists_a_quarter_of_outliers(cls, r, shape, signs):
    X, n = r.normal(size=shape), shape[0]
    y = X[:, :3] @ [3.0, -2, 2] + r.normal(size=n)
    is_clean = np.arange(n) % 4 > 0
    y[~is_clean] += 100 * r.choice(signs, (~is_clean).sum())
    model = cls().fit(X, y)
    assert np.linalg.norm(model.coef_ - np.pad([3, -2, 2], (0, shape[1] - 3))) < 0.8
    assert np.array_equal(model.row_weights_ > 0.01, is_clean)
    assert model.inlier_mask_ is None


@pytest.mark.parametrize("shape", [(100, 20), (60, 300)])
def test_outliers_that_all_lie_in_one_fold_do_not_empty_the_search(r, shape):
    X = r.normal(size=shape)
    y = X[:, :3] @ [3.0, -2, 2] + r.normal(size=len(X))
    y[:4] += 30
    assert np.linalg.norm(TCV().fit(X, y).coef_ - np.pad([3, -2, 2], (0, shape[1] - 3))) < 1.1


@pytest.mark.parametrize("shift", [0, 0.4, 1.2])
def test_an_estimated_df_stays_clear_of_tied_values(r, shift):
    X = r.normal(size=(1000, 5))
    y = np.maximum(X[:, 0] + r.normal(size=1000) - shift, 0)
    model, share = T(**ROBUST).fit(X, y), np.mean(y == 0)
    assert model.df_ > share / (1 - share)
    assert model.score(X, y) > 0.75 * np.corrcoef(X[:, 0], y)[0, 1] ** 2


def test_ties_that_keep_df_too_high_for_the_outliers_are_named(r):
    X = r.normal(size=(1000, 5))
    y = np.maximum(X[:, 0] + r.normal(size=1000) - 1.2, 0)
    y[:250] += r.uniform(50, 100, 250)
    with pytest.warns(UserWarning, match="cannot lower df .* 6.% of y is the one value 0"):
        T(**ROBUST).fit(X, y)
    assert np.abs(T(**ROBUST, scale=0.3).fit(X, y).predict(X) - y)[250:].mean() < 0.3


def test_ties_that_leave_no_optimum_or_no_model_are_named(r):
    X = r.normal(size=(1000, 5))
    signal = X[:, 0] + r.normal(size=1000)
    with pytest.warns(ConvergenceWarning, match="90% of y is the one value 0"):
        T(df=4).fit(X, np.maximum(signal - np.quantile(signal, 0.9), 0))
    with pytest.warns(UserWarning, match="77% of y is the one value 0"):
        T(df=4).fit(X, np.maximum(signal - np.quantile(signal, 0.77), 0))


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("model", [T(**ROBUST), TCV(standardize=True)], ids=["plain", "CV"])
def test_intervals_reach_a_bound_on_which_y_piles_up(r, model, sign):
    X = r.normal(size=(2000, 3))
    y = sign * np.maximum(X[:, 0] + 0.02 * r.normal(size=2000) + 0.75, 0)
    model.fit(X[:500], y[:500])
    assert model.y_bounds_[::sign].tolist() == [0, sign * np.inf]
    assert coverage(model, X[500:], y[500:]) > 0.93
    noise = np.c_[stats.t.interval(0.95, model.df_, model.predict(X), model.scale_)]
    is_beyond = (sign * noise).max(axis=1) < 0
    assert is_beyond.mean() > 0.1
    np.testing.assert_allclose(model.predict_interval(X)[~is_beyond], noise[~is_beyond])


@pytest.mark.parametrize("n", [10, 1000])
def test_a_few_ties_at_an_end_of_y_are_no_bound(r, n):
    X = r.normal(size=(n, 1))
    y = X[:, 0] + r.normal(size=n)
    assert np.isinf(T().fit(X, np.maximum(y, np.sort(y)[2 + n // 100])).y_bounds_).all()


def test_gross_outliers_cost_little_against_the_lasso_on_clean_targets():
    errors = []
    for seed in range(3):
        rng = np.random.default_rng(seed)
        X, truth = rng.standard_normal((200, 100)), np.repeat([2.0, -1.0, 0.0], [3, 3, 94])
        clean = X @ truth + 0.5 * rng.standard_normal(200)
        spoiled = clean + (np.arange(200) % 20 < 3) * rng.choice([-1, 1], 200) * rng.uniform(
            20, 100, 200
        )
        models = (
            SNSPPStudentTRegressorCV(df=4).fit(X, spoiled),
            LassoCV().fit(X, clean),
            LassoCV().fit(X, spoiled),
        )
        errors.append([np.linalg.norm(model.coef_ - truth) for model in models])
    ours, lasso_clean, lasso_spoiled = np.mean(errors, axis=0)
    assert ours < 1.5 * lasso_clean < lasso_spoiled / 4
