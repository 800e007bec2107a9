"""Plots of laws."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from .._support.axes import (
    BAND_LEVELS,
    LEGEND_ENTRIES,
    axes_or_new,
    colours,
    shades,
    without_accuracy_warnings,
)
from .._support.checks import Array
from .._support.described import built
from .._support.errors import NoDensity
from .._support.names import axis_label

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from ._base import Law

#: The points of a curve; and along each axis of the plane, the even cells and those of equal mass.
_CURVE_POINTS, _PLANE_CELLS = 400, 70
#: A tail is drawn to at most this many times the range between the 10% and the 90% quantile. In the
#: plane it is followed further, as its mass counts in the regions.
_CURVE_TAILS, _PLANE_TAILS = 1.2, 4
#: A density is read this share of the picture inside a wall, where it may be infinite.
_BESIDE_WALL = 1e-3
#: A cell holds an atom if it has this many times the mass that its density shows.
_ATOM_EXCESS = 10
#: The shares of the mass in the regions that are drawn.
_SHARES = 0, 0.1, 0.25, 0.5, 0.75, 0.9, 0.95


def across_bulk(
    laws: list[Law], n: int, clearance: float = _BESIDE_WALL, tails: float = _CURVE_TAILS
) -> Array:
    """Points across the bulk of some laws on the line, leaving out most of any heavy tail. They
    stop at a wall, unless mass rests on it."""
    levels = [0, 0.001, 0.1, 0.9, 0.999, 1]
    least, lo, lower, upper, hi, most = np.transpose([law.ppf(levels) for law in laws])
    reach = np.where(upper > lower, tails * (upper - lower), hi - lo)
    left, right = np.maximum(lo, lower - reach).min(), np.minimum(hi, upper + reach).max()
    margin, gap = 0.05 * (right - left) or 1.0, clearance * (right - left)
    first = -np.inf if (lo <= least).any() else least.min() + gap
    last = np.inf if (hi >= most).any() else most.max() - gap
    return np.linspace(max(left - margin, first), min(right + 1.01 * margin, last), n)


def _marginals(law: Law) -> list[Law]:
    return [law.marginal(i) for i in range(law.dim)]


def _all_have_densities(laws: list[Law]) -> bool:
    return not any(built(law).is_singular() for law in laws)


def draw_curves(ax: Axes, laws: list[Law], labels: list[str]) -> None:
    x, smooth = across_bulk(laws, _CURVE_POINTS), _all_have_densities(laws)
    for law, label, colour in zip(laws, labels, colours(len(laws)), strict=True):
        ax.plot(x, law.pdf(x) if smooth else law.cdf(x), color=colour, label=label)
    ax.set(xlabel="$x$", ylabel="density" if smooth else "distribution function", ylim=(0, None))
    if len(laws) > 1:
        ax.legend(frameon=False, fontsize="small")


class PlaneDensity(NamedTuple):
    x: Array
    y: Array
    #: At each point, the share of the mass that lies where the density is higher.
    shares: Array


def _cells(law: Law) -> tuple[Array, Array, float]:
    """Cells that are narrow wherever a law on a line is dense. Returns their middles, the weights
    that take the density there to their masses, and the mass that is in no atom."""
    even = across_bulk([law], _PLANE_CELLS, 0, _PLANE_TAILS)
    lowest, highest = law.cdf(even[[0, -1]])
    quantiles = law.ppf(np.linspace(lowest, highest, _PLANE_CELLS)[1:-1])
    edges = np.union1d(even, quantiles.clip(even[0], even[-1]))
    middles, widths, masses = (edges[:-1] + edges[1:]) / 2, np.diff(edges), np.diff(law.cdf(edges))
    density = _pdf_or_none(law, middles)
    if density is None:
        return middles, widths, 1.0
    has_atom = masses >= _ATOM_EXCESS * density * widths
    weights = np.divide(masses, density, out=widths, where=~has_atom & (density > 0))
    return middles, weights, 1 - float(masses[has_atom].sum())


def _pdf_or_none(law: Law, points: Array) -> Array | None:
    try:
        return law.pdf(points)
    except NoDensity:
        return None


def _pdf_on_grid(law: Law, x: Array, y: Array) -> Array | None:
    return _pdf_or_none(law, np.stack(np.meshgrid(x, y), axis=-1))


def density_on_plane(law: Law) -> PlaneDensity | None:
    """The regions of highest density of a law in two dimensions, if it has a density. Unlike the
    density's own levels, they show a law that is infinite at a wall."""
    (x, widths, free_x), (y, heights, free_y) = map(_cells, _marginals(law))
    if (density := _pdf_on_grid(law, x, y)) is None or not density.any():
        return None
    order = np.argsort(-density, axis=None)
    masses = np.cumsum((density * np.outer(heights, widths)).ravel()[order])
    shares = np.empty(density.size)
    shares[order] = masses / max(free_x * free_y, masses[-1])
    return PlaneDensity(x, y, shares.reshape(density.shape))


def _regions(ax: Axes, plane: PlaneDensity) -> None:
    bands = ax.contourf(*plane, levels=_SHARES, colors=shades(len(_SHARES) - 1))
    ax.contour(*plane, levels=_SHARES[1:], colors="white", linewidths=0.4)
    bar = ax.figure.colorbar(bands, ax=ax, label="mass in the densest region")
    bar.set_ticks(_SHARES, labels=[f"{share:.0%}" for share in _SHARES])
    for places, across, set_limits in (plane.x, 0, ax.set_xlim), (plane.y, 1, ax.set_ylim):
        shown = places[plane.shares.min(axis=across) <= _SHARES[-1]]
        margin = 0.08 * np.ptp(shown)
        set_limits(max(shown[0] - margin, places[0]), min(shown[-1] + margin, places[-1]))


def draw_populations(ax: Axes, law: Law, labels: list[str]) -> bool:
    """If one of two coordinates is a label, draws the other's density for each of its values."""
    marginals = _marginals(law)
    for i, marginal in enumerate(marginals):
        values = np.unique(marginal.ppf(np.linspace(0.005, 0.995, 100)))
        if not 1 < len(values) <= LEGEND_ENTRIES:
            continue
        x = across_bulk([marginals[1 - i]], _CURVE_POINTS)
        if (density := _pdf_on_grid(law, *((x, values) if i else (values, x)))) is None:
            continue
        curves = density if i else density.T
        for value, curve, colour in zip(values, curves, colours(len(values)), strict=True):
            ax.plot(x, curve, color=colour, label=f"{labels[i]} = {value:g}")
        ax.set(xlabel=labels[1 - i], ylabel="density", ylim=(0, None))
        ax.legend(frameon=False, fontsize="small")
        return True
    return False


def _bands(ax: Axes, law: Law) -> None:
    """The median and the central 50% and 90% of each coordinate."""
    quantiles = np.transpose([m.ppf(BAND_LEVELS) for m in _marginals(law)])
    index = np.arange(law.dim)
    ax.vlines(index, quantiles[0], quantiles[4], color="C0", alpha=0.4, label="90%")
    ax.vlines(index, quantiles[1], quantiles[3], color="C0", linewidth=4, label="50%")
    ax.plot(index, quantiles[2], "o", color="black", markersize=3, label="median")
    ax.locator_params(axis="x", integer=True)
    ax.set(xlabel="coordinate $i$", ylabel="$x_i$")
    ax.margins(y=0.15)
    ax.legend(frameon=False, fontsize="small", ncols=3, loc="upper center")


def plot_law(law: Law, names: tuple[str, ...] | None, given: Axes | None) -> Axes:
    ax, labels = axes_or_new(given), [axis_label(names, law.dim, i) for i in range(law.dim)]
    with without_accuracy_warnings():
        if law.dim == 2 and draw_populations(ax, law, labels):
            return ax
        if law.dim == 2 and (plane := density_on_plane(law)) is not None:
            _regions(ax, plane)
            ax.set(xlabel=labels[0], ylabel=labels[1])
        elif law.dim <= LEGEND_ENTRIES:
            draw_curves(ax, _marginals(law), labels)
            ax.set_xlabel(labels[0] if law.dim == 1 else "$x$")
        else:
            _bands(ax, law)
    return ax
