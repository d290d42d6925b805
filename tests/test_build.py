import os
import re
import shutil
import subprocess
import sys
import sysconfig
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from scipy.sparse import csr_array

import sk_snspp
from sk_snspp._engine.matrices import sparse_loops as sparse
from tests.support import ESTIMATORS, each, fit_quietly, make


@pytest.mark.skipif("SK_SNSPP_BOUNDSCHECK" not in os.environ, reason="needs the checked build")
def test_the_checked_build_catches_a_stray_index():
    indices, indptr = np.array([5], np.int32), np.array([0, 1], np.int32)
    seen = np.zeros(8, np.uint8)
    assert not sparse.has_duplicates(indices, indptr, seen)
    with pytest.raises(IndexError):
        sparse.has_duplicates(indices, indptr, seen[:2])


def test_an_unbuilt_clone_says_what_to_do(tmp_path):
    compiled = shutil.ignore_patterns("*.so", "*.pyd")
    shutil.copytree(Path(sk_snspp.__file__).parent, tmp_path / "sk_snspp", ignore=compiled)
    # Without site-packages, no editable install can lend the kernels.
    command = [sys.executable, "-S", "-c", "import sk_snspp"]
    result = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert "pip install -e ." in result.stderr


ILP64 = """
import scipy
scipy.show_config = lambda mode: {"Build Dependencies": {"blas": {"cython blas ilp64": True}}}
import sk_snspp
"""


def test_a_scipy_with_long_blas_integers_is_refused():
    result = subprocess.run([sys.executable, "-c", ILP64], capture_output=True, text=True)
    assert "RuntimeError: sk_snspp calls BLAS with 32-bit integers" in result.stderr


@pytest.mark.skipif(not sysconfig.get_config_var("Py_GIL_DISABLED"), reason="needs free threading")
def test_the_gil_stays_off():
    assert not sys._is_gil_enabled()


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
def test_fits_in_threads_share_nothing():
    def fit(cls):
        X, y = make(cls)
        return cls(random_state=0).fit(X, y).coef_

    with ThreadPoolExecutor(8) as pool:
        for cls, coef in zip(4 * ESTIMATORS, pool.map(fit, 4 * ESTIMATORS), strict=True):
            np.testing.assert_array_equal(coef, fit(cls))


@each(ESTIMATORS)
@pytest.mark.parametrize("step_size", ["auto", 0.01])
@pytest.mark.parametrize("layout", [np.asarray, csr_array])
def test_ranges_of_32_bits_as_numpy_1_gives_on_windows(cls, step_size, layout, monkeypatch):
    X, y = make(cls)
    X[:, 0] += 1e6
    model = cls(step_size=step_size, batch_size=120, max_iter=2, random_state=0)
    expected, arange = fit_quietly(model, layout(X), y).coef_, np.arange

    def narrow(*bounds, **options):
        values = arange(*bounds, **options)
        return values if options or values.dtype != np.int64 else values.astype(np.int32)

    monkeypatch.setattr(np, "arange", narrow)
    np.testing.assert_array_equal(fit_quietly(model, layout(X), y).coef_, expected)


def test_the_kernels_do_not_make_the_process_flush_small_numbers_to_zero():
    assert np.array([5e-324]).sum() * 2 > 0


def test_cloned_kernels_stand_above_their_callers_as_clang_14_needs():
    sources = list(Path(__file__).parents[1].glob("s*/**/*.pyx"))
    if not sources:
        pytest.skip("the sources are not here")
    for text in map(Path.read_text, sources):
        for kernel in re.finditer(r"cdef cloned\w* (\w+)\(", text):
            first_use = re.search(rf"(?<![\w.]){kernel[1]}\(", text)
            assert first_use.start() == kernel.start(1), kernel[1]
