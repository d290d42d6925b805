"""Compile the kernels; SK_SNSPP_BOUNDSCHECK=1 builds them with bounds checks."""

import os
import sys
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup

KERNELS = Path("sk_snspp/_engine/kernels")
CHECKED = os.environ.get("SK_SNSPP_BOUNDSCHECK") == "1"
# These let loops vectorise without assuming a CPU or giving up NaN and infinity.
FLAGS = ["-O3", "-g0", "-fopenmp-simd", "-fno-trapping-math", "-fno-math-errno", "-fno-wrapv"]

extensions = [
    Extension(
        ".".join(source.with_suffix("").parts),
        [source.as_posix()],
        include_dirs=[KERNELS.as_posix()],
        depends=[(KERNELS / "simd.h").as_posix()],
        extra_compile_args=[] if sys.platform == "win32" else FLAGS,
    )
    for source in sorted(KERNELS.glob("*.pyx"))
]
setup(
    ext_modules=cythonize(
        extensions,
        build_dir="build/checked" if CHECKED else "build/unchecked",
        compiler_directives={
            "language_level": 3,
            "boundscheck": CHECKED,
            "initializedcheck": CHECKED,
            "wraparound": False,
            "cdivision": True,
        },
    ),
    options={"build_ext": {"force": True, "parallel": os.cpu_count()}},
)
