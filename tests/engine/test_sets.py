"""The kernels for sets of indices agree with NumPy."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from sk_snspp._engine.kernels.sets import renumber


@pytest.mark.parametrize("dtype", [np.int32, np.int64])
@pytest.mark.parametrize("length", [1, 63, 64, 65, 10_000, 2**24])
@pytest.mark.parametrize("size", [0, 1, 500])
def test_renumber(dtype, length, size):
    indices = np.random.default_rng(0).integers(length, size=size, dtype=dtype)
    indices[:1] = length - 1
    distinct, places = renumber(indices, length)
    assert_array_equal(distinct, np.unique(indices))
    assert_array_equal(distinct[places], indices)
    assert (distinct.dtype, places.dtype) == (np.intp, dtype)
