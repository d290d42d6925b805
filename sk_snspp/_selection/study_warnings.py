"""What a step-size study says of its runs."""

from collections import Counter
from collections.abc import Collection, Mapping, Sequence

from .study_setup import Survey
from .trials import Run, least_error

# From this share of failed runs up, they are more than the two ends of a range.
_NEARLY_ALL = 0.8


def tally(name: str, runs: Sequence[Run]) -> str:
    """Count a method's runs by how they ended."""
    counts = Counter(run.status for run in runs)
    return f"{name}: " + ", ".join(f"{count} {status}" for status, count in counts.items())


def study_warning(
    runs: Mapping[str, Sequence[Run]], survey: Survey, searched: Collection[str]
) -> str | None:
    """Say what went wrong with the methods' runs; the steps of those `searched` were not given."""
    findings = [_failures(runs, survey, searched)]
    findings += [_open_ends(name, runs[name]) for name in searched]
    return " ".join(filter(None, findings)) or None


def _failures(
    runs: Mapping[str, Sequence[Run]], survey: Survey, searched: Collection[str]
) -> str | None:
    """Say how many runs failed, and why if nearly all of a method's did."""
    causes = {}
    n_failed = {name: sum(not run.converged for run in tried) for name, tried in runs.items()}
    is_hopeless = not any(run.converged for tried in runs.values() for run in tried)
    for name, tried in runs.items():
        # A search goes on until runs fail, and that one method trails another is a finding.
        if is_hopeless if name in searched else n_failed[name] >= _NEARLY_ALL * len(tried) > 0:
            causes[name] = _cause(tried, survey, name in searched)
    if not causes and not any(n_failed[name] for name in runs if name not in searched):
        return None
    tallies = "; ".join(tally(name, tried) for name, tried in runs.items())
    n_runs = sum(map(len, runs.values()))
    finding = f"{sum(n_failed.values())} of {n_runs} runs did not converge ({tallies})."
    if not causes:
        return f"{finding} That is expected at the ends of a range of steps."
    names = {cause: [n for n in causes if causes[n] == cause] for cause in causes.values()}
    return " ".join([finding, *(f"For {', '.join(who)}, {cause}" for cause, who in names.items())])


def _cause(runs: Sequence[Run], survey: Survey, is_searched: bool) -> str:
    if survey.is_unscaled:
        return (
            "the likely cause is unscaled columns, which no single step suits: set "
            "standardize=True."
        )
    runs = [run for run in runs if not run.schedule] or runs
    steps = sorted({run.step_size for run in runs})
    best = min(runs, key=lambda run: (least_error(run), run.step_size)).step_size
    remedy = "give step_sizes beyond it" if is_searched else "try {} steps, or leave step_sizes out"
    where = "the search ended at its cap" if is_searched else "the grid misses the range"
    if all(run.status == "diverged" for run in runs) or best == steps[0] < steps[-1]:
        return f"{where}: {remedy.format('smaller')}."
    if best == steps[-1] > steps[0]:
        return (
            f"the largest step came closest, so {where} or the budget is too small: "
            f"{remedy.format('larger')}."
        )
    limits = sorted({run.status for run in runs} - {"converged", "diverged"})
    return f"the budget is too small: raise {' and '.join(limits)}, or else rtol."


def _open_ends(name: str, runs: Sequence[Run]) -> str | None:
    """Say where a search stopped at its cap, and not because its runs failed."""
    steps: dict[int, list[float]] = {}
    for run in runs:
        steps.setdefault(run.batch_size, []).append(run.step_size)
    ends = {
        f"{run.step_size:g}"
        for run in runs
        if run.converged and run.step_size in (min(tried := steps[run.batch_size]), max(tried))
    }
    if not ends:
        return None
    return (
        f"{name} still converges at a step of {' and '.join(sorted(ends, key=float))}, where the "
        "search reached its cap, so its range may be wider. Give step_sizes to look beyond."
    )
