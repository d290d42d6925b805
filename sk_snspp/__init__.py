"""Sparse logistic, Student-t and other linear models, by stochastic proximal point methods."""

import importlib
from types import ModuleType

__version__ = "0.5.0"

try:
    from scipy import show_config as _scipy_config

    if _scipy_config(mode="dicts")["Build Dependencies"]["blas"].get("cython blas ilp64"):
        raise RuntimeError(
            "sk_snspp calls BLAS with 32-bit integers, but this SciPy was built for 64-bit ones "
            "(ILP64). Install SciPy from PyPI or conda-forge, or build it with its defaults."
        )
    from ._engine.kernels import common as _compiled  # noqa: F401
except ImportError as error:
    raise ImportError(
        f"sk_snspp's compiled kernels are missing from {__path__[0]}. If that is a clone of the "
        "source, run `pip install -e .` in the clone, or start Python in another folder to use an "
        "installed copy."
    ) from error

from ._additive.estimators import SNSPPAdditiveClassifier, SNSPPAdditiveRegressor
from ._inputs.transformers import groups_from_transformer
from ._models.linear import SNSPPLinearRegression, SNSPPLinearRegressionCV, linear_path
from ._models.logistic import (
    AdaGradLogisticRegression,
    SAGALogisticRegression,
    SNSPPLogisticRegression,
    SNSPPLogisticRegressionCV,
    SVRGLogisticRegression,
    logistic_path,
)
from ._models.quantile import SNSPPQuantileRegressor, SNSPPQuantileRegressorCV, quantile_path
from ._models.student_t import (
    AdaGradStudentTRegressor,
    SAGAStudentTRegressor,
    SNSPPStudentTRegressor,
    SNSPPStudentTRegressorCV,
    SVRGStudentTRegressor,
    student_t_log_likelihood,
    student_t_path,
)
from ._models.tweedie import (
    SNSPPPoissonRegressor,
    SNSPPPoissonRegressorCV,
    SNSPPTweedieRegressor,
    SNSPPTweedieRegressorCV,
    poisson_path,
    tweedie_path,
)

__all__ = [
    "AdaGradLogisticRegression",
    "AdaGradStudentTRegressor",
    "SAGALogisticRegression",
    "SAGAStudentTRegressor",
    "SNSPPAdditiveClassifier",
    "SNSPPAdditiveRegressor",
    "SNSPPLinearRegression",
    "SNSPPLinearRegressionCV",
    "SNSPPLogisticRegression",
    "SNSPPLogisticRegressionCV",
    "SNSPPPoissonRegressor",
    "SNSPPPoissonRegressorCV",
    "SNSPPQuantileRegressor",
    "SNSPPQuantileRegressorCV",
    "SNSPPStudentTRegressor",
    "SNSPPStudentTRegressorCV",
    "SNSPPTweedieRegressor",
    "SNSPPTweedieRegressorCV",
    "SVRGLogisticRegression",
    "SVRGStudentTRegressor",
    "groups_from_transformer",
    "linear_path",
    "logistic_path",
    "poisson_path",
    "quantile_path",
    "student_t_log_likelihood",
    "student_t_path",
    "tweedie_path",
]
_SUBMODULES = ("datasets", "inference", "plotting", "stability")

# Pickles name a class or function by its module, and only this one is bound to stay.
for _name in __all__:
    globals()[_name].__module__ = __name__


def __getattr__(name: str) -> ModuleType:
    """Import a public submodule when it is first asked for."""
    if name in _SUBMODULES:
        return importlib.import_module(f"{__name__}.{name}")
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *_SUBMODULES})
