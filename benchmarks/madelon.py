"""The paper's clearest case for SNSPP: `python -m benchmarks.madelon`. An interrupted run resumes.

Every run spends its whole budget, so that one history can be judged at several accuracies.
"""

import math
import warnings
from functools import cache

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from sk_snspp.plotting import StabilityDisplay
from sk_snspp.stability import StepSizeStudy

from . import problems
from .harness import RESULTS, Store, processor_time, table

# The authors allow 400 snapshots, which are 600 epochs for SNSPP and 800 for SVRG.
EPOCHS = 1000
# By method: the batch size and the epochs of an iteration; then the steps, which are the authors'
# range of convergence and one beyond each end.
SETTINGS = {
    "SNSPP": (100, 1.5, [0.006, 0.012, 0.032, 0.085, 0.17]),
    "SAGA": (10, 1, [0.00013, 0.00027, 0.00057, 0.0012, 0.0024]),
    "SVRG": (20, 2, [0.0006, 0.0012, 0.0024, 0.005, 0.01]),
}
# The paper's threshold, and the loosest that its rounded estimate of the optimum allows.
ACCURACIES = (1e-4, 1e-3)
OPTIMUM = problems.BEST["madelon2"]
History = dict[str, list[float]]
load = cache(problems.load)


@processor_time()
def history(method: str, step_size: float) -> History:
    problem, (batch_size, epochs, _) = load("madelon2"), SETTINGS[method]
    model = problem.estimator(method, step_size=step_size, batch_size=batch_size, tol=0)
    model.set_params(max_iter=math.floor(EPOCHS / epochs)).fit(problem.X, problem.y)
    return {key: model.history_[key].tolist() for key in ("time", "epochs", "objective")}


def judge(found: History, rtol: float) -> dict[str, float | str]:
    """Return the costs of coming within `rtol` of the optimum, and the best objective."""
    objectives = np.array(found["objective"])
    arrivals = np.flatnonzero(objectives <= (1 + rtol) * OPTIMUM)
    costs = {
        key: found[key][arrivals[0]] if len(arrivals) else np.inf for key in ("time", "epochs")
    }
    failure = "max_epochs" if objectives[-1] <= objectives[0] else "diverged"
    status = "converged" if len(arrivals) else failure
    return {**costs, "status": status, "objective": float(np.nanmin(objectives))}


def main() -> None:
    warnings.simplefilter("ignore", ConvergenceWarning)
    folder = RESULTS / "paper"
    store = Store("madelon", folder)
    settings = [(method, step) for method, (*_, steps) in SETTINGS.items() for step in steps]
    histories = [store.get(f"{method}/{step}", history, method, step) for method, step in settings]
    for rtol in ACCURACIES:
        runs = [
            {"method": method, "batch_size": SETTINGS[method][0], "step_size": step}
            | judge(found, rtol)
            for (method, step), found in zip(settings, histories, strict=True)
        ]
        columns = {key: np.array([run[key] for run in runs]) for key in runs[0]}
        display = StabilityDisplay.from_study(StepSizeStudy(columns, OPTIMUM))
        display.ax_.set_title(f"madelon2, to {1 + rtol:g} times the optimum")
        display.figure_.savefig(folder / f"stability_madelon2_{rtol:g}.png", dpi=100)
        columns["excess"] = columns.pop("objective") / OPTIMUM - 1
        rows = zip(*(values.tolist() for values in columns.values()), strict=True)
        print(f"Within {rtol:g}", table([list(columns), *map(list, rows)]), sep="\n")


if __name__ == "__main__":
    main()
