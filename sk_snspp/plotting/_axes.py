"""What the displays share: axes, and the names of the costs."""

from typing import Any

_LABELS = {"time": "seconds", "epochs": "passes over the data"}


def new_axes(n_rows: int = 1) -> Any:
    """Return the axes of a new figure, stacked over one x axis if there are several."""
    try:
        from matplotlib import pyplot
    except ImportError as error:
        raise ImportError("Plotting needs matplotlib: pip install matplotlib") from error
    size = 6.4, 2.4 + 2 * n_rows
    return pyplot.subplots(n_rows, sharex=True, figsize=size, layout="constrained")[1]


def cost_label(cost: str) -> str:
    """Check the name of a cost, and return its axis label."""
    if cost not in _LABELS:
        raise ValueError(f"cost must be one of {tuple(_LABELS)}; got {cost!r}.")
    return _LABELS[cost]
