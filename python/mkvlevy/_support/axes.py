"""What all plots share. Importing it needs matplotlib."""

from __future__ import annotations

from contextlib import AbstractContextManager
from typing import Any

import numpy as np

from .checks import Array
from .errors import AccuracyWarning
from .silence import ignoring

try:
    from matplotlib import pyplot as plt
    from matplotlib.axes import Axes
except ImportError as error:
    raise ImportError("plots need matplotlib; install it, or mkvlevy's 'plot' extra") from error

#: More curves than this go without a legend.
LEGEND_ENTRIES = 6
#: The levels of the quantiles that `draw_bands` takes.
BAND_LEVELS = 0.05, 0.25, 0.5, 0.75, 0.95
#: A longer formula is cut short in a legend.
_LONGEST_LABEL = 40


def without_accuracy_warnings() -> AbstractContextManager[None]:
    """A picture does not need the digits that these warnings are about."""
    return ignoring(AccuracyWarning)


def as_axes(ax: object) -> Axes:
    if not isinstance(ax, Axes):
        raise TypeError(f"ax must be matplotlib axes, not {type(ax).__name__}")
    return ax


def axes_or_new(given: object) -> Axes:
    return (
        plt.subplots(figsize=(5.5, 4), layout="constrained")[1] if given is None else as_axes(given)
    )


def short_label(text: str) -> str:
    return text if len(text) <= _LONGEST_LABEL else text[: _LONGEST_LABEL - 3] + "..."


def colours(n: int) -> Array:
    """For curves in order, without the palest end of the map."""
    return np.asarray(plt.get_cmap("viridis")(np.linspace(0, 0.85, n)))


def shades(n: int) -> Array:
    """From dark to pale."""
    return np.asarray(plt.get_cmap("Blues")(np.linspace(1, 0.15, n)))


def draw_bands(ax: Axes, times: Array, quantiles: Array) -> None:
    lo, lower, middle, upper, hi = quantiles
    ax.fill_between(times, lo, hi, color="C0", alpha=0.2, linewidth=0, label="90%")
    ax.fill_between(times, lower, upper, color="C0", alpha=0.4, linewidth=0, label="50%")
    ax.plot(times, middle, color="C0", label="median")
    ax.legend(frameon=False, fontsize="small")


def row_of_axes() -> Any:
    return plt.subplots(1, 3, figsize=(12, 3.6), layout="constrained")[1]


def panels(n: int) -> Any:
    """One axes, or an array of them in rows of up to three."""
    if n == 1:
        return axes_or_new(None)
    columns = 2 if n == 4 else min(n, 3)
    rows = -(-n // columns)
    figure = plt.figure(figsize=(4 * columns, 3 * rows), layout="constrained")
    return np.array([figure.add_subplot(rows, columns, k + 1) for k in range(n)])
