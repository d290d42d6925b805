"""Compile the kernels; SK_SNSPP_BOUNDSCHECK=1 builds them with bounds checks."""

import os
import sys
import sysconfig
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext

PACKAGE = Path("sk_snspp")
KERNELS = PACKAGE / "_engine/kernels"
# Cython's support for memoryviews, compiled once instead of into every module.
SHARED = "sk_snspp._engine.kernels._memoryviews"
CHECKED = os.environ.get("SK_SNSPP_BOUNDSCHECK") == "1"
# These let loops vectorise without assuming a CPU or giving up NaN and infinity.
FLAGS = ["-g0", "-fopenmp-simd", "-fno-trapping-math", "-fno-math-errno", "-fno-wrapv"]
# These undo a -ffast-math or -Ofast in CFLAGS. It breaks the kernels' exp, and when it is linked
# in, it makes the whole process flush small numbers to zero.
STRICT = ["-O3", "-fno-fast-math", "-fno-unsafe-math-optimizations"]
# A wheel serves the Python that builds it and all later ones. It may not claim earlier ones, for
# which later headers miscount references to None and True. Free threading has no stable ABI.
IS_STABLE = not sysconfig.get_config_var("Py_GIL_DISABLED")
LIMITED_API = "0x{:02X}{:02X}0000".format(*sys.version_info)


class Relocatable(build_ext):
    """Links without the library path of the Python that builds, which no user has."""

    def build_extensions(self) -> None:
        if hasattr(self.compiler, "linker_so"):
            kept = (flag for flag in self.compiler.linker_so if "-rpath" not in flag)
            self.compiler.linker_so = list(kept)
        super().build_extensions()


def extension(name: str, source: Path) -> Extension:
    """Describe a compiled module."""
    return Extension(
        name,
        [source.as_posix()],
        include_dirs=[KERNELS.as_posix()],
        depends=[(KERNELS / "simd.h").as_posix()],
        define_macros=[("Py_LIMITED_API", LIMITED_API)] if IS_STABLE else [],
        py_limited_api=IS_STABLE,
        extra_compile_args=[] if sys.platform == "win32" else STRICT + FLAGS,
        extra_link_args=[] if sys.platform == "win32" else STRICT,
    )


sources = sorted(PACKAGE.rglob("*.pyx"))
extensions = [extension(".".join(source.with_suffix("").parts), source) for source in sources]
extensions.append(extension(SHARED, KERNELS / "_memoryviews.c"))
# Windows can wait for no more than 61 processes at once.
WORKERS = min(os.cpu_count() or 1, 61)

# Cython's worker processes may import this file again.
if __name__ == "__main__":
    setup(
        ext_modules=cythonize(
            extensions,
            build_dir="build/checked" if CHECKED else "build/unchecked",
            nthreads=WORKERS,
            shared_utility_qualified_name=SHARED,
            compiler_directives={
                "language_level": 3,
                "boundscheck": CHECKED,
                "initializedcheck": CHECKED,
                "wraparound": False,
                "cdivision": True,
                "cpow": True,
                "auto_pickle": False,
                # Each fit has compiled objects of its own; see docs/development.rst.
                "freethreading_compatible": True,
            },
        ),
        cmdclass={"build_ext": Relocatable},
        options={
            "build_ext": {"force": True, "parallel": WORKERS},
            "bdist_wheel": {"py_limited_api": IS_STABLE and "cp{}{}".format(*sys.version_info)},
        },
    )
