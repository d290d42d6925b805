"""A quadratic is the same function, however it is written."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from sk_snspp._engine.quadratic import Quadratic

SHAPE = 4, 2


def drawn(rng, is_whole=True):
    matrix = rng.normal(size=(8, 8))
    curvature = (matrix + matrix.T).reshape(SHAPE * 2) if is_whole else rng.random(SHAPE)
    return Quadratic(np.ones(3), *rng.normal(size=(2, *SHAPE)), curvature)


def test_another_centre_gives_the_same_model_the_same_value():
    rng = np.random.default_rng(0)
    quadratic, center, coef = drawn(rng), rng.normal(size=3), rng.normal(size=SHAPE)
    moved = coef.copy()
    moved[-1] += (center - quadratic.center) @ coef[:-1]
    assert quadratic.about(center).evaluate(moved)[0] == pytest.approx(quadratic.evaluate(coef)[0])


@pytest.mark.parametrize("is_whole", [False, True])
def test_a_sum_has_the_sum_of_the_gradients(is_whole):
    rng = np.random.default_rng(0)
    one, other, coef = drawn(rng), drawn(rng, is_whole), rng.normal(size=SHAPE)
    total = one.gradient_at(coef) + other.gradient_at(coef)
    assert_allclose(one.plus(other).gradient_at(coef), total)


def test_the_convex_form_has_the_absolute_eigenvalues():
    quadratic = drawn(np.random.default_rng(0))
    before, after = (
        np.linalg.eigvalsh(q.curvature.reshape(8, 8))
        for q in (quadratic, quadratic.convex(np.ones(3)))
    )
    assert_allclose(after, np.sort(np.abs(before)))
