"""Every route, forced in turn, solves the same random problems."""

import warnings

import numpy as np
import pytest
from sklearn.base import clone

import sk_snspp
from sk_snspp import (
    SNSPPLinearRegression,
    SNSPPLogisticRegression,
    SNSPPStudentTRegressor,
    linear_path,
)
from sk_snspp._engine.matrices.dataset import Dataset
from sk_snspp._engine.routes import Walk
from sk_snspp._engine.solvers.reduced import ReducedSNSPP, RowSpace
from sk_snspp._engine.solvers.sampled import AutoSNSPP
from sk_snspp._engine.solvers.whole import WholeSNSPP
from tests.engine.test_random_problems import check_path, check_verdict, draw
from tests.support import MODELS, PATH_OF, each, make

# Tall enough for a batch to be a sample, and short enough for the row space.
SHAPE = 600, 6
SEEDS = [*range(8), *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(8, 60))]
# A Student-t problem with two local minima, each solved to 1e-9. The batches' seed alone can decide
# between them.
MINIMA = {(12, True): (-0.11930603, -0.11816123)}


def force_samples(force, patch):
    """Return a list that gets the batches' sizes."""
    force(solver=AutoSNSPP, cheap_entries=0, sparse_whole_share=0.5, in_place_whole_share=0.5)
    sizes, sample = [], Dataset.sample
    patch.setattr(Dataset, "sample", lambda *given: sizes.append(given[1]) or sample(*given))
    return sizes


def fitted(model, data, **changes):
    with warnings.catch_warnings(action="ignore"):
        return clone(model).set_params(**changes).fit(*data[:3], offset=data[3])


def assert_same_optimum(fit, other):
    # Tails heavier than Cauchy's leave many local minima, and `check_verdict` vouches for each.
    if getattr(other, "df_", 1) >= 1:
        assert fit.objective_ == pytest.approx(other.objective_, rel=1e-3, abs=1e-8)


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("is_ridge", [False, True])
def test_the_automatic_routes_agree(seed, is_ridge, force, monkeypatch):
    model, data, *_ = draw(seed, SHAPE)
    if is_ridge:
        model.set_params(alpha=model.alpha or 1e-3, l1_ratio=0, positive=False)
    force(solver=WholeSNSPP)
    fits = [fitted(model, data)]
    if is_ridge:
        force(solver=lambda *given: ReducedSNSPP(*given, RowSpace))
        fits.append(fitted(model, data))
    sizes = force_samples(force, monkeypatch)
    fits.append(fitted(model, data))
    assert fits[-1].n_iter_ == 0 or sizes[0] < SHAPE[0] / 2
    for fit in fits:
        check_verdict(fit, data)
        if minima := MINIMA.get((seed, is_ridge)):
            assert fit.objective_ in [pytest.approx(value, rel=1e-3) for value in minima]
        else:
            assert_same_optimum(fit, fits[0])


@pytest.mark.slow
@pytest.mark.parametrize("method", ["SNSPP", "SAGA", "SVRG"])
@pytest.mark.parametrize("is_given", [False, True])
def test_the_textbook_methods_and_the_siblings_agree_with_them(method, is_given):
    """They may run out of iterations on such columns, but not claim an optimum that is none."""
    n_converged = 0
    for seed in range(0, 60, 2):
        model, data, *_ = draw(seed, SHAPE)
        expected = fitted(model, data, standardize=True)
        cls = getattr(sk_snspp, type(model).__name__.replace("SNSPP", method))
        model = cls(**{k: v for k, v in expected.get_params().items() if k in cls().get_params()})
        step = (0.3 if method == "SNSPP" else 0.005) * getattr(expected, "scale_", 1) ** 2
        fit = fitted(model, data, step_size=step if is_given else "auto", max_iter=200)
        if fit.status_ == "converged":
            check_verdict(fit, data)
            assert_same_optimum(fit, expected)
            n_converged += 1
    assert n_converged >= 10


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("walk", Walk)
def test_the_walks_agree(seed, walk, force):
    force(walk=walk, reduces=False)
    check_path(seed, SHAPE)


LINEAR_SEEDS = [seed for seed in range(60) if type(draw(seed)[0]) is SNSPPLinearRegression]


@pytest.mark.parametrize("seed", LINEAR_SEEDS)
def test_a_condensed_table_agrees(seed, force):
    force(reduces=True)
    check_path(seed, SHAPE)


@pytest.mark.parametrize(
    ("model", "shape", "route"),
    [
        (SNSPPLogisticRegression(), (100, 5), "SNSPP on a copy of all rows"),
        (SNSPPLogisticRegression(), (50_000, 5), "SNSPP on sampled rows"),
        (SNSPPLogisticRegression(batch_size=50), (100, 5), "SNSPP on sampled rows"),
        (SNSPPLogisticRegression(alpha=1, l1_ratio=0), (20, 99), "SNSPP in the row space"),
        (SNSPPStudentTRegressor(step_size=0.5), (100, 5), "SNSPP with the given step size"),
        (sk_snspp.SAGALogisticRegression(), (100, 5), "SAGA with its own step size"),
    ],
)
def test_verbose_names_the_route(model, shape, route, capsys):
    fitted(model, (*make(type(model), *shape), None, None), verbose=1)
    assert f"[{route}" in capsys.readouterr().out


@each(MODELS)
def test_verbose_does_not_change_a_path(cls, capsys):
    quiet, loud = (PATH_OF[cls](*make(cls), alphas=9, verbose=level) for level in (0, 2))
    np.testing.assert_array_equal(quiet.coefs, loud.coefs)
    np.testing.assert_array_equal(quiet.n_iters, loud.n_iters)
    first, *rest = capsys.readouterr().out.splitlines()
    assert (Walk.EXACT_COPY.value in first, len(rest), rest[-1]) == (True, 9, "converged")


def test_verbose_names_a_reduction(capsys):
    linear_path(*make(SNSPPLinearRegression, 20_000), alphas=3, verbose=1)
    assert "for a condensed table" in capsys.readouterr().out
