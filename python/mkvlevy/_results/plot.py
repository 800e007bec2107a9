"""Plots of solutions."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from .._language.events import flux
from .._language.expression import X
from .._model.events import absorbing_walls
from .._model.model import equation_of
from .._support.axes import (
    BAND_LEVELS,
    LEGEND_ENTRIES,
    as_axes,
    colours,
    draw_bands,
    row_of_axes,
    short_label,
    without_accuracy_warnings,
)
from .._support.checks import Array
from .._support.names import axis_label, with_names
from ..domain import Interval
from ..law._base import Law
from ..law._plot import across_bulk, density_on_plane, draw_curves, draw_populations
from .plot_particles import HasParticles, plot_particles

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from .solution import Evolution, Solution

#: The pixels of the density over time, and the share of them that may saturate its colours.
_TIME_PIXELS, _STATE_PIXELS, _SATURATED = 160, 240, 0.005
#: In two or three dimensions each time takes steps of its own, so there are this many.
_COSTLY_TIMES = 64
#: A law from a point spreads like the root of the time, so these shares of the horizon are added.
_EARLY_TIMES = np.array([1e-3, 4e-3])
#: The law is drawn at these shares of the horizon.
_SHOWN_TIMES = np.array([0.05, 0.2, 0.5, 1.0])
#: Mass within this share of the picture from an absorbing wall is on that wall.
_BESIDE_WALL = 1e-9
#: The first instants of a flux may rise this many times above the rest.
_FLUX_HEADROOM = 1.5
#: The axes of the survivors are this much taller than the curves, which leaves room for a legend.
_LEGEND_HEADROOM = 1.35


def _paths(ax: Axes, t: Array, values: Array, symbol: str) -> None:
    """One curve for each entry that moves, or for each distinct constant if none does."""
    flat = values.reshape(len(t), -1)
    shown = np.flatnonzero(np.ptp(flat, axis=0) > 0)
    if shown.size == 0:
        shown = np.sort(np.unique(flat[0], return_index=True)[1])
    few = len(shown) <= LEGEND_ENTRIES
    for k in shown[:200]:
        index = ",".join(map(str, np.unravel_index(k, values.shape[1:])))
        label = rf"$\{symbol}_{{{index}}}$" if flat.shape[1] > 1 else rf"$\{symbol}$"
        ax.plot(t, flat[:, k], label=label if few else None, linewidth=1.5 if few else 0.8)
    ax.set_xlabel("$t$")
    if few and len(ax.lines) > 1:
        ax.legend(frameon=False, fontsize="small")


def _evolution(ax: Axes, solution: Solution) -> None:
    end, dim = float(solution.t[-1]), solution.model.dim
    times = end * _SHOWN_TIMES
    laws, labels = [solution.law(t) for t in times], [f"$t$ = {t:.3g}" for t in times]
    names = [_label(solution, i) for i in range(min(dim, 2))]
    if dim == 2 and draw_populations(ax, laws[-1], names):
        ax.set_title(f"law at {labels[-1]}")
        return
    planes = [plane for law in laws if dim == 2 and (plane := density_on_plane(law)) is not None]
    ax.set_title("law of $X_t$")
    if dim == 1:
        draw_curves(ax, laws, labels)
        ax.set_xlabel(_label(solution, 0))
    elif len(planes) == len(laws):
        for plane, label, colour in zip(planes, labels, colours(len(laws)), strict=True):
            # As lines, which the limits of the axes and the legend take notice of.
            before, contours = {*ax.collections}, ax.contour(*plane, [0.5])
            pieces = [np.vstack([own, [np.nan, np.nan]]) for own in contours.allsegs[0]]
            for artist in {*ax.collections} - before:
                artist.remove()
            ax.plot(*np.vstack([np.empty((0, 2)), *pieces]).T, color=colour, label=label)
        ax.relim()
        ax.margins(0.1)
        ax.autoscale()
        ax.set(xlabel=names[0], ylabel=names[1], title="the densest half of the mass")
        ax.legend(frameon=False, fontsize="small")
    else:
        draw_curves(ax, [law.marginal(0) for law in laws], labels)
        ax.set(xlabel=_label(solution, 0), title="law of the first coordinate")


def _absorbing_sides(solution: Solution) -> list[tuple[int, str]]:
    walls = absorbing_walls(equation_of(solution.model).walls)
    return [(axis, "hi" if upper else "lo") for axis, own in enumerate(walls) for upper in own]


class _Marginals(NamedTuple):
    """The laws of one coordinate at some times."""

    axis: int
    times: Array
    laws: list[Law]

    @classmethod
    def of(cls, solution: Solution, axis: int, times: Array | None = None) -> _Marginals:
        """By default at enough times for a picture."""
        if times is None:
            n = _TIME_PIXELS if solution.model.dim == 1 else _COSTLY_TIMES
            times = solution.T * np.append(_EARLY_TIMES, np.arange(1, n + 1) / n)
        # The latest come first, so that one further solve serves all the early ones.
        return cls(axis, times, [solution.law(t).marginal(axis) for t in times[::-1]][::-1])


def _free_masses(solution: Solution, marginals: _Marginals, pixels: int) -> tuple[Array, Array]:
    """Places along an axis; and for each time, the mass between them that no wall has absorbed."""
    equation, (axis, times, laws) = equation_of(solution.model), marginals
    x = across_bulk([*laws[:: max(len(laws) // 10, 1)], laws[-1]], pixels + 1)
    absorbing = absorbing_walls(equation.walls)[axis]
    cdfs = []
    for time, law in zip(times, laws, strict=True):
        (lo, hi), gap = equation.walls_at(axis, time), _BESIDE_WALL * (x[-1] - x[0])
        lo, hi = (
            lo + gap if False in absorbing else -np.inf,
            hi - gap if True in absorbing else np.inf,
        )
        cdfs.append(law.cdf(x.clip(lo, hi)))
    return x, np.diff(cdfs)


def _label(solution: Solution, axis: int) -> str:
    return axis_label(solution.model.names, solution.model.dim, axis)


def _survivors(ax: Axes, solution: Solution, axis: int) -> None:
    times = solution.T * _SHOWN_TIMES
    x, masses = _free_masses(solution, _Marginals.of(solution, axis, times), 2 * _STATE_PIXELS)
    walls = equation_of(solution.model).walls[axis]
    assert isinstance(walls, Interval)
    sides = zip((X[axis] <= walls.lo, X[axis] >= walls.hi), walls.absorbing, strict=True)
    shares = solution.expect(sum(held for held, absorbs in sides if absorbs), times).clip(0, 1)
    word = "lost" if walls.reset is None else "waiting"
    for time, own, share, colour in zip(times, masses, shares, colours(len(times)), strict=True):
        label = f"$t$ = {time:.3g}, {share:.1%} {word}"
        ax.plot((x[:-1] + x[1:]) / 2, own / np.diff(x), color=colour, label=label)
    top = _LEGEND_HEADROOM * (masses / np.diff(x)).max() or None
    ax.set(xlabel=_label(solution, axis), ylabel="density", ylim=(0, top))
    ax.set_title("survivors" if walls.reset is None else "law of $X_t$")
    ax.legend(frameon=False, fontsize="small")


def _flux_label(solution: Solution, axis: int, side: str) -> str:
    wall = "upper wall" if side == "hi" else "lower wall"
    return wall if solution.model.dim == 1 else f"{wall} of {_label(solution, axis)}"


def _fluxes(ax: Axes, solution: Solution, t: Array, sides: list[tuple[int, str]]) -> None:
    fluxes = [flux(side, axis=axis) for axis, side in sides]
    values = solution.expect(fluxes, t).reshape(len(t), -1)
    # It is infinite just as a common jump brings particles to the wall.
    t, values = (own[np.isfinite(values).all(axis=1)] for own in (t, values))
    for (axis, side), curve in zip(sides, values.T, strict=True):
        ax.plot(t, curve, label=_flux_label(solution, axis, side))
    # A start that touches a wall has an infinite flux at first.
    top = min(values.max(), _FLUX_HEADROOM * values[t > t[-1] / _TIME_PIXELS].max())
    ax.set(xlabel="$t$", title="flux", ylim=(0, 1.05 * top or None))
    ax.legend(frameon=False, fontsize="small")


def _density_over_time(ax: Axes, solution: Solution, marginals: _Marginals) -> None:
    """By differences of the cdf, so that atoms and spikes show too."""
    equation, (axis, t, _) = equation_of(solution.model), marginals
    x, masses = _free_masses(solution, marginals, _STATE_PIXELS)
    density, middles = masses.T / np.diff(x)[:, None], (x[:-1] + x[1:]) / 2
    top = np.quantile(density[:, len(_EARLY_TIMES) :], 1 - _SATURATED) or None
    image = ax.pcolormesh(
        t, middles, density, cmap="Blues", vmin=0, vmax=top, shading="gouraud", rasterized=True
    )
    ax.figure.colorbar(image, ax=ax)
    if equation.walls[axis] is not None and not equation.domain[axis].periodic:
        ax.plot(t, [equation.walls_at(axis, time) for time in t], color="black", linewidth=1)
    ax.set(xlabel="$t$", ylabel=_label(solution, axis), title="density")
    ax.set(xlim=(0, solution.T), ylim=middles[[0, -1]])


def _quantiles(ax: Axes, solution: Solution, marginals: _Marginals) -> None:
    draw_bands(ax, marginals.times, np.transpose([law.ppf(BAND_LEVELS) for law in marginals.laws]))
    ax.set(xlabel="$t$", ylabel=_label(solution, marginals.axis), title="quantiles")


def _own_means(ax: Axes, solution: Solution, t: Array, means: dict[str, Array]) -> None:
    ax.set(xlabel="$t$", title="means in the model")
    for label, values in means.items():
        ax.plot(t, values, label=short_label(with_names(label, solution.model.names)))
    if len(means) <= LEGEND_ENTRIES:
        ax.legend(frameon=False, fontsize="small")


def plot_solution(solution: Solution, evolution: Evolution, given: Any) -> Any:
    if isinstance(evolution, HasParticles):
        times, model = np.linspace(0, solution.T, _COSTLY_TIMES + 1), solution.model
        extents = equation_of(model).extents
        return plot_particles(times, evolution.shown(times), model.names, extents, given)
    if given is None:
        given = row_of_axes()
    axes = [as_axes(ax) for ax in np.ravel(given)]
    if not 1 <= len(axes) <= 3:
        raise ValueError(f"ax holds {len(axes)} axes; give one, two or three")
    mesh = solution.t
    most = int(np.clip(10**7 // solution.model.dim**2, 20, 5000))
    if solution.method == "grid" and solution.model.dim > 1:
        most = 4 * _COSTLY_TIMES
    t = np.interp(
        np.linspace(0, 1, min(200 + 8 * len(mesh), most)), np.linspace(0, 1, len(mesh)), mesh
    )
    with without_accuracy_warnings():
        if sides := _absorbing_sides(solution):
            _density_over_time(axes[0], solution, _Marginals.of(solution, sides[0][0]))
            if len(axes) > 1:
                _fluxes(axes[1], solution, t[1:], sides)
            if len(axes) > 2:
                _survivors(axes[2], solution, sides[0][0])
            return given
        if (means := evolution.own_means(t[1:])) is not None:
            _density_over_time(axes[0], solution, marginals := _Marginals.of(solution, 0))
            if len(axes) > 1 and means:
                _own_means(axes[1], solution, t[1:], means)
            elif len(axes) > 1:
                _quantiles(axes[1], solution, marginals)
            if len(axes) > 2:
                _evolution(axes[2], solution)
            return given
        alpha, beta = solution.alpha(t), solution.beta(t)
    _paths(axes[0], t, alpha, "alpha")
    _paths(axes[1] if len(axes) == 3 else axes[0], t, beta, "beta")
    if len(axes) == 3:
        axes[0].set(ylabel=r"$\alpha_t$", title="E $a(X_t)$")
        axes[1].set(ylabel=r"$\beta_t$", title="E $b(X_t)$")
    else:
        axes[0].set(ylabel=r"$\alpha_t$, $\beta_t$", title="coefficients")
    if len(axes) > 1:
        with without_accuracy_warnings():
            _evolution(axes[-1], solution)
    return given
