"""Plots of particles."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Protocol, runtime_checkable

import numpy as np

from .._model.events import Extent
from .._support.axes import BAND_LEVELS, as_axes, colours, draw_bands, panels
from .._support.checks import Array
from .._support.names import axis_label
from ..domain import Circle, Interval

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: The most histograms, dots of a cloud, and paths.
_HISTOGRAMS, _DOTS, _PATHS = 4, 5000, 5
#: The bins span all but this share at each end, and no more than so many interquartile ranges.
_TAIL, _MOST_SPREADS = 0.001, 4
_LEAST_BINS, _MOST_BINS = 10, 80


@runtime_checkable
class HasParticles(Protocol):
    def shown(self, times: Array) -> Array:
        """Enough particles for a picture, with the axes (time, particle, coordinate)."""


def _bulk(x: Array) -> tuple[float, float]:
    lo, lower, upper, hi = np.quantile(x, [_TAIL, 0.25, 0.75, 1 - _TAIL])
    reach = _MOST_SPREADS * (upper - lower) or hi - lo
    lo, hi = max(lo, lower - reach), min(hi, upper + reach)
    return (lo, hi) if lo < hi else (lo - 0.5, hi + 0.5)


def _histograms(ax: Axes, times: Array, x: Array, extent: Extent) -> None:
    """A start at one point and the particles on a wall would dwarf the rest, so they are left
    out."""
    rows = np.arange(len(times))[int(len(times) > 1 and not np.ptp(x[0])) :]
    rows = rows[np.unique(np.linspace(0, len(rows) - 1, _HISTOGRAMS).round().astype(int))]
    ends = [extent.lo, extent.hi] if isinstance(extent, Interval) else []
    bins = int(np.clip(2 * x.shape[1] ** (1 / 3), _LEAST_BINS, _MOST_BINS))
    span = (extent.lo, extent.hi) if isinstance(extent, Circle) else _bulk(x[rows])
    for k, colour in zip(rows, colours(len(rows)), strict=True):
        is_held = np.isin(x[k], ends)
        counts, edges = np.histogram(x[k][~is_held], bins, span)
        held = f", {is_held.mean():.1%} on a wall" if is_held.any() else ""
        density = counts / np.diff(edges) / x.shape[1]
        ax.stairs(density, edges, color=colour, label=f"$t$ = {times[k]:.3g}{held}")
    ax.set(ylabel="density", title="particles")
    ax.legend(frameon=False, fontsize="small")


def _over_time(ax: Axes, times: Array, x: Array) -> None:
    draw_bands(ax, times, np.quantile(x, BAND_LEVELS, axis=1))
    ax.plot(times, x[:, :_PATHS], color="black", linewidth=0.5, alpha=0.6)
    ax.set(xlabel="$t$", title="quantiles and some paths")


def plot_particles(
    times: Array, x: Array, names: tuple[str, ...] | None, extents: Sequence[Extent], given: Any
) -> Any:
    """The times rise, and x has the axes (time, particle, coordinate)."""
    if given is None:
        given = panels(1 if len(times) <= _HISTOGRAMS else 2)
    axes, dim = [as_axes(ax) for ax in np.ravel(given)], x.shape[2]
    if not 1 <= len(axes) <= 2:
        raise ValueError(f"ax holds {len(axes)} axes; give one or two")
    if dim == 1:
        _histograms(axes[0], times, x[..., 0], extents[0] if extents else None)
    else:
        cloud = x[-1, :: -(-x.shape[1] // _DOTS), :2].T
        axes[0].plot(*cloud, ".", markersize=2, alpha=0.5, rasterized=True)
        axes[0].set(ylabel=axis_label(names, dim, 1), title=f"particles at $t$ = {times[-1]:.3g}")
    axes[0].set_xlabel(axis_label(names, dim, 0))
    if len(axes) > 1:
        _over_time(axes[1], times, x[..., 0])
        axes[1].set_ylabel(axis_label(names, dim, 0))
    return given
