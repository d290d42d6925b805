"""The models of a mean have all that the paper's two have."""

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import sparse
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning

from sk_snspp import linear_path, poisson_path, tweedie_path
from sk_snspp.plotting import PathDisplay
from sk_snspp.stability import step_size_study
from tests.reference import Reference, row_terms
from tests.support import MEAN_CV, MEANS, assert_same_model, each, fit_quietly, make


@each(MEANS)
def test_float32_memory_maps_and_batches_reach_the_optimum(cls, tmp_path):
    X, y = make(cls, 30_000, 20, density=0.5)
    np.save(tmp_path / "X.npy", X)
    expected = cls(alpha=0.003, tol=1e-10).fit(X, y).objective_
    for given in np.load(tmp_path / "X.npy", "r"), np.float32(X), sparse.csr_array(X, dtype="f"):
        model = cls(alpha=0.003, random_state=0).fit(given, y)
        assert model.coef_.dtype == given.dtype
        assert -1e-7 <= model.objective_ - expected <= model.dual_gap_ + 1e-7


@each(MEANS)
def test_long_rows_reach_the_optimum(cls):
    X, y = make(cls, 2000, 8)
    X = np.column_stack([X, np.random.default_rng(1).normal(size=(2000, 292))])
    by_rows, by_columns = (cls(alpha=1e-3, tol=1e-10).fit(A, y) for A in (X, X.copy("F")))
    assert_same_model(by_rows, by_columns)


@each(MEANS)
def test_a_given_step_solves_the_implicit_equation(cls):
    X, y = make(cls, 40, 5)
    options = {"batch_size": 40, "replace": False, "inner_iter": 1, "newton_tol": 1e-12}
    model = cls(alpha=0.05, step_size=3.0, max_iter=1, fit_intercept=False, **options)
    coef = fit_quietly(model, X, y).coef_
    point = -3 * X.T @ row_terms(model, X @ coef[:, None], y)[1][:, 0] / 40
    np.testing.assert_allclose(coef, np.sign(point) * np.maximum(abs(point) - 0.15, 0), atol=1e-9)


@pytest.mark.slow
@each(MEANS)
@pytest.mark.filterwarnings("ignore:.*the search reached its cap")
def test_a_study_finds_a_range_of_steps(cls):
    study = step_size_study(cls(), *make(cls), n_repeats=1, random_state=0, max_epochs=80)
    assert study.summary("epochs")["SNSPP"]["decades"] >= 1


@pytest.mark.parametrize(
    ("cls", "path"), list(zip(MEANS, [linear_path, poisson_path, tweedie_path], strict=True))
)
def test_a_path_equals_direct_fits(cls, path):
    X, y = make(cls)
    options = {"feature_groups": np.arange(8) // 2, "standardize": True, "tol": 1e-11}
    found = path(X, y, alphas=5, **options)
    assert not found.coefs[0].any()
    for alpha, coef in zip(found.alphas, found.coefs, strict=True):
        model = cls(alpha=alpha, **options).fit(X, y)
        np.testing.assert_allclose(coef, model.coef_, atol=1e-5)
    assert model.objective_ == pytest.approx(Reference(model, X, y).minimum(), rel=1e-7)


@each(MEAN_CV)
def test_the_display_and_the_scikit_learn_twin(cls):
    X, y = make(cls)
    model = cls().fit(X, y)
    display = PathDisplay.from_estimator(model, X, y, ax=Figure().subplots(2))
    assert len(display.lines_) >= 4
    np.testing.assert_allclose(model.to_sklearn().predict(X), model.predict(X))


@each(MEANS + MEAN_CV)
@pytest.mark.parametrize("value", [0.1, 1, 3e8])
def test_a_constant_y_gives_the_constant(cls, value):
    X, _ = make(cls, 500)
    models = [cls(), cls(alpha=0)] if cls in MEANS else [cls()]
    for model in models:
        np.testing.assert_allclose(model.fit(X, np.full(500, value)).predict(X), value)
        assert model.score(X, np.full(500, 2 * value)) <= 0


@each(MEANS)
def test_the_time_limit_covers_the_automatic_alpha(cls):
    with pytest.warns(ConvergenceWarning, match="max_time"):
        assert cls(max_time=1e-9).fit(*make(cls)).status_ == "max_time"


@each(MEANS)
def test_the_automatic_alpha_predicts_about_as_well_as_a_search(cls):
    X, y = make(cls, 3000, 8)
    X = np.column_stack([X, np.random.default_rng(1).normal(size=(3000, 150))])
    search = MEAN_CV[MEANS.index(cls)]()
    auto, searched = (clone(m).fit(X[:200], y[:200]).score(X, y) for m in (cls(), search))
    assert 1 - auto < 1.15 * (1 - searched)
