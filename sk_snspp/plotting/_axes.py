"""The axes of a new display."""

from typing import Any


def new_axes(n_rows: int = 1) -> Any:
    """Return the axes of a new figure, stacked over one x axis if there are several."""
    try:
        from matplotlib import pyplot
    except ImportError as error:
        raise ImportError("Plotting needs matplotlib: pip install matplotlib") from error
    size = 6.4, 2.4 + 2 * n_rows
    return pyplot.subplots(n_rows, sharex=True, figsize=size, layout="constrained")[1]
