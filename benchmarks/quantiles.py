"""Quantile regression beside exact fits: ``python -m benchmarks.quantiles [quality] [speed]``."""

import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from joblib import Parallel, delayed
from sklearn.linear_model import QuantileRegressor
from sklearn.metrics import mean_pinball_loss
from sklearn.model_selection import train_test_split
from sklearn.preprocessing import scale

from sk_snspp import SNSPPQuantileRegressor

from . import tables
from .data import available
from .harness import seconds, table

QUANTILES = 0.05, 0.5, 0.9
# The linear program takes minutes on more rows.
MOST_ROWS, MOST_ROWS_TIMED = 2000, 25_000
# Splits are repeated until so many rows have been held out, or so often.
HELD_OUT, MOST_SPLITS = 500, 20
# Each of R's interior-point methods, without and with preprocessing; the second may fail.
RQ = """a <- commandArgs(TRUE)
d <- matrix(readBin(a[1], "double", file.size(a[1]) / 8), as.integer(a[2]))
X <- cbind(1, d[, -1]); y <- d[, 1]; tau <- as.numeric(a[3]); invisible(loadNamespace("quantreg"))
cat(min(sapply(c("fn", "pfn", "pfn"), function(m) tryCatch(system.time(
    quantreg::rq.fit(X, y, tau, method = m))[[3]], error = function(e) Inf))))"""


def _beside_exact(name: str, quantile: float) -> tuple[float, float]:
    """Return the held-out pinball loss over the exact fit's, and the share of rows below ours."""
    X, y = tables.load(name)
    rows = np.random.default_rng(0).permutation(len(y))[:MOST_ROWS]
    X, y, losses, below = scale(X[rows]), y[rows], np.zeros(2), []
    for seed in range(min(-(-4 * HELD_OUT // len(y)), MOST_SPLITS)):
        A, B, a, b = train_test_split(X, y, random_state=seed)
        ours = SNSPPQuantileRegressor(quantile=quantile, standardize=False).fit(A, a)
        fits = ours, QuantileRegressor(quantile=quantile, alpha=ours.alpha_).fit(A, a)
        losses += [mean_pinball_loss(b, fit.predict(B), alpha=quantile) for fit in fits]
        below.append(np.mean(a < ours.predict(A)))
    return losses[0] / losses[1], float(np.mean(below))


def quality() -> str:
    names = available([*tables.REGRESSION, "AER/NMES1988", "AER/Affairs", "Ecdat/MedExp"])
    rows = [["quantile", "loss over the exact fit's", "worst", "on", "share below"]]
    for quantile in QUANTILES:
        ratios, below = np.transpose(
            Parallel(-1)(delayed(_beside_exact)(n, quantile) for n in names)
        )
        figures = f"{np.exp(np.log(ratios).mean()):.3f}", f"{ratios.max():.3f}"
        rows.append([quantile, *figures, names[ratios.argmax()], f"{np.median(below):.3f}"])
    return table(rows)


def _rq_seconds(X: np.ndarray, y: np.ndarray, quantile: float) -> float:
    if not shutil.which("Rscript"):
        return np.nan
    with tempfile.TemporaryDirectory() as folder:
        np.column_stack([y, X]).T.tofile(path := Path(folder) / "table")
        command = ["Rscript", "-e", RQ, path, str(len(y)), str(quantile)]
        return float(subprocess.run(command, capture_output=True, text=True).stdout or np.nan)


def speed() -> str:
    """Tabulate unpenalised fits, which all three can pose."""
    rng = np.random.default_rng(0)
    X = rng.normal(size=(100_000, 100))
    cases = {name: tables.load(name) for name in available(["modeldata/concrete", "california"])}
    cases |= {name: tables.load(name) for name in ("ggplot2/diamonds", "AER/Fertility")}
    cases["simulated"] = X, X[:, :10].sum(axis=1) + rng.standard_t(3, len(X))
    rows = [["table", "shape", "quantile", "seconds", "rq", "scikit-learn", "lead"]]
    for name, (X, y) in cases.items():
        for quantile in 0.5, 0.9:
            ours, exact = (
                cls(quantile=quantile, alpha=0)
                for cls in (SNSPPQuantileRegressor, QuantileRegressor)
            )
            exact.set_params(solver="highs-ipm")
            times = [seconds(ours.fit, X, y), _rq_seconds(X, y, quantile), np.nan]
            if len(y) <= MOST_ROWS_TIMED:
                times[2] = seconds(exact.fit, X, y, repeats=1)
            lead = f"{np.nanmin(times[1:]) / times[0]:.1f}"
            shape = "{:,} x {}".format(*X.shape)
            rows.append([name.split("/")[-1], shape, quantile, *(f"{t:.2g}" for t in times), lead])
    return table(rows)


if __name__ == "__main__":
    for part in sys.argv[1:] or ["quality", "speed"]:
        print({"quality": quality, "speed": speed}[part](), flush=True)
