import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import sk_snspp
from sk_snspp._engine.kernels import sparse


@pytest.mark.skipif("SK_SNSPP_BOUNDSCHECK" not in os.environ, reason="needs the checked build")
def test_the_checked_build_catches_a_stray_index():
    indices, indptr = np.array([5], np.int32), np.array([0, 1], np.int32)
    with pytest.raises(IndexError):
        sparse.dots(np.ones(1), indices, indptr, np.arange(1), 1, np.ones(8)[:2], np.zeros(1))


def test_an_unbuilt_clone_says_what_to_do(tmp_path):
    compiled = shutil.ignore_patterns("*.so", "*.pyd")
    shutil.copytree(Path(sk_snspp.__file__).parent, tmp_path / "sk_snspp", ignore=compiled)
    # Without site-packages, no editable install can lend the kernels.
    command = [sys.executable, "-S", "-c", "import sk_snspp"]
    result = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert "pip install -e ." in result.stderr
