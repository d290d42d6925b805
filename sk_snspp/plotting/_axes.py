"""What the displays share: new axes, and logarithmic ones with plain numbers."""

from typing import Any

import numpy as np

# Up to these many decades, an axis labels every step within a decade, or the 2s and 5s, or the 3s.
_LABELLED = ((0.7, range(2, 10)), (1.7, (2, 5)), (3.5, (3,)))
# Beyond these sizes, a number written out is harder to read than an exponent.
_PLAIN = 1e-6, 1e6


def new_axes(n_rows: int = 1) -> Any:
    """Return the axes of a new figure, stacked over one x axis if there are several."""
    return subplots(n_rows, sharex=True, figsize=(7.2, 2.4 + 2 * n_rows))


def subplots(*shape: int, **options: Any) -> Any:
    """Return the axes of a new figure."""
    try:
        from matplotlib import pyplot
    except ImportError as error:
        raise ImportError("Plotting needs matplotlib: pip install matplotlib") from error
    return pyplot.subplots(*shape, layout="constrained", **options)[1]


def label_plainly(axis: Any) -> None:
    """Label a logarithmic axis with numbers such as 0.3, and as many as there is room for."""

    def major(value: float, position: int | None = None) -> str:
        if not _PLAIN[0] <= value <= _PLAIN[1]:
            return f"{value:.0e}"
        return np.format_float_positional(value, 3, fractional=False, trim="-")

    def minor(value: float, position: int | None = None) -> str:
        decades = np.ptp(np.log10(axis.get_view_interval()))
        digits = next((digits for most, digits in _LABELLED if decades <= most), ())
        return major(value) if int(f"{value:.0e}"[0]) in digits else ""

    axis.set_major_formatter(major)
    axis.set_minor_formatter(minor)
    # Minor ticks are shorter, which would put their labels out of line.
    long, short = axis.majorTicks[0], axis.minorTicks[0]
    pad = long.get_pad() + long.get_tick_padding() - short.get_tick_padding()
    axis.set_tick_params(which="minor", pad=pad)


def legend_beside(ax: Any, handles: Any = None, top: float = 1.0) -> None:
    """Put the legend to the right of the axes, where it hides nothing."""
    ax.legend(
        handles=handles, loc="upper left", bbox_to_anchor=(1, top), fontsize="small", frameon=False
    )


def literal(text: Any) -> str:
    """Keep a user's text from being read as mathematics, or as a label that legends leave out."""
    escaped = str(text).replace("$", r"\$")
    return f"\N{ZERO WIDTH SPACE}{escaped}" if escaped.startswith("_") else escaped
