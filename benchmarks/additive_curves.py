"""Curves and their bands on Gu and Wahba's examples: python -m benchmarks.additive_curves.

mgcv takes part if ``Rscript`` is on the path.
"""

import shutil
import subprocess
import tempfile
import warnings
from pathlib import Path

import numpy as np
from scipy import special

from sk_snspp import SNSPPAdditiveClassifier, SNSPPAdditiveRegressor

from .harness import table

# Those of mgcv's gamSim(1).
CURVES = (
    lambda x: 2 * np.sin(np.pi * x),
    lambda x: np.exp(2 * x),
    lambda x: 0.2 * x**11 * (10 * (1 - x)) ** 6 + 10 * (10 * x) ** 3 * (1 - x) ** 10,
    lambda x: 0 * x,
)
# By loss, the factor on the curves.
LOSSES = {"squared_error": 1, "student_t": 1, "poisson": 0.2, "gamma": 0.2, "tweedie": 0.2}
LOSSES |= {"two classes": 0.4, "three classes": 0.4}
N_DRAWS = 10
_MGCV = """suppressMessages(library(mgcv))
for (file in commandArgs(TRUE)) {
  d <- read.csv(file, header = FALSE)
  fit <- gam(V5 ~ s(V1) + s(V2) + s(V3) + s(V4), data = d, method = "REML")
  cat(mean((fitted(fit) - d$V6)^2), "")
}"""


def drawn(loss: str, n_rows: int, seed: int, noise: float = 2, mixing: float = 0) -> tuple:
    """Return X, whose columns correlate by `mixing`, y, and the centred linear predictor."""
    rng = np.random.default_rng(seed)
    normal = rng.normal(size=(n_rows, 5))
    X = special.ndtr((1 - mixing) ** 0.5 * normal[:, :4] + mixing**0.5 * normal[:, 4:])
    z = LOSSES[loss] * (sum(f(x) for f, x in zip(CURVES, X.T, strict=True)) - 7.8)
    draw = {
        "squared_error": lambda: z + noise * rng.normal(size=n_rows),
        "student_t": lambda: z + noise * rng.standard_t(3, n_rows),
        "poisson": lambda: rng.poisson(np.exp(z + 1)),
        "gamma": lambda: rng.gamma(3, np.exp(z)),
        "tweedie": lambda: rng.gamma(rng.poisson(2 * np.exp(z / 2)), np.exp(z / 2)),
        "two classes": lambda: z > rng.logistic(size=n_rows),
        "three classes": lambda: (np.c_[0 * z, z, -z] + rng.gumbel(size=(n_rows, 3))).argmax(1),
    }
    return X, draw[loss](), z


def coverage(loss: str, n_rows: int, mixing: float = 0, n_draws: int = N_DRAWS) -> float:
    """Return the share of the true curves that lies within the bands, over the rows."""
    shares, suffix = [], " 1" * (loss == "three classes")
    for seed in range(n_draws):
        X, y, _ = drawn(loss, n_rows, seed, mixing=mixing)
        model = (
            SNSPPAdditiveClassifier() if "classes" in loss else SNSPPAdditiveRegressor(loss=loss)
        )
        model.set_params(random_state=0).fit(X, y)
        for j in (j for j in range(3) if f"x{j}" in model.terms_):
            effect, truth = model.effect(f"x{j}"), LOSSES[loss] * CURVES[j](X[:, j])
            ends = (
                np.interp(X[:, j], effect.index, effect[e + suffix]) for e in ("lower", "upper")
            )
            shares.append(
                np.mean((next(ends) <= truth - truth.mean()) & (truth - truth.mean() <= next(ends)))
            )
    return float(np.mean(shares))


def over_mgcv(n_rows: int, noise: float) -> float:
    """Return our mean squared error in the linear predictor, over mgcv's."""
    ours = []
    with tempfile.TemporaryDirectory() as folder:
        files = [Path(folder) / f"{seed}.csv" for seed in range(N_DRAWS)]
        for seed, file in enumerate(files):
            X, y, z = drawn("squared_error", n_rows, seed, noise)
            ours.append(
                np.mean((SNSPPAdditiveRegressor(random_state=0).fit(X, y).predict(X) - z) ** 2)
            )
            np.savetxt(file, np.c_[X, y, z], delimiter=",")
        theirs = subprocess.check_output(["Rscript", "-e", _MGCV, *files], text=True).split()
    return float(np.mean(ours) / np.mean(np.array(theirs, float)))


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    designs = (400, 0), (400, 0.7), (4000, 0)
    rows = ([loss, *(f"{coverage(loss, *design):.3f}" for design in designs)] for loss in LOSSES)
    print(table([["coverage", "400 rows", "correlated", "4000 rows"], *rows]))
    if shutil.which("Rscript"):
        rows = (
            [str(n), *(f"{over_mgcv(n, s):.2f}" for s in (2, 0.5, 0.1))] for n in (200, 400, 4000)
        )
        print(table([["error over mgcv's", "noise 2", "0.5", "0.1"], *rows]))
