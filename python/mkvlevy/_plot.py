"""Pictures of laws and solutions."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

import numpy as np

from ._checks import Array
from ._described import built
from ._errors import AccuracyWarning

try:
    from matplotlib import pyplot as plt
    from matplotlib.axes import Axes
    from matplotlib.ticker import MaxNLocator
except ImportError as error:
    raise ImportError("plots need matplotlib; install it, or mkvlevy's 'plot' extra") from error

if TYPE_CHECKING:
    from ._solution import Evolution, Solution
    from .law import Law

#: More curves than this go without a legend.
_LEGEND_ENTRIES = 6
#: The pixels of the density over time, and the share of them that may saturate its colours.
_TIME_PIXELS, _STATE_PIXELS, _SATURATED = 160, 240, 0.005
#: In two or three dimensions each time takes steps of its own, so there are this many.
_COSTLY_TIMES = 48
#: A longer formula is cut short in a legend.
_LONGEST_LABEL = 40


@contextmanager
def to_the_eye() -> Iterator[None]:
    """A picture does not need the digits that these warnings are about."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", AccuracyWarning)
        yield


def _axes(ax: object) -> Axes:
    if not isinstance(ax, Axes):
        raise TypeError(f"ax must be matplotlib axes, not {type(ax).__name__}")
    return ax


def axes_or_new(given: object) -> Axes:
    return (
        plt.subplots(figsize=(5.5, 4), layout="constrained")[1] if given is None else _axes(given)
    )


def short_label(text: str) -> str:
    return text if len(text) <= _LONGEST_LABEL else text[: _LONGEST_LABEL - 3] + "..."


def _span(laws: list[Law], n: int) -> Array:
    """Points across the bulk of some laws on the line, leaving out most of any heavy tail."""
    lo, lower, upper, hi = np.transpose([law.ppf([0.001, 0.1, 0.9, 0.999]) for law in laws])
    reach = np.where(upper > lower, 1.2 * (upper - lower), hi - lo)
    left, right = np.maximum(lo, lower - reach).min(), np.minimum(hi, upper + reach).max()
    margin = 0.05 * (right - left) or 1.0
    return np.linspace(left - margin, right + 1.01 * margin, n)


def _marginals(law: Law) -> list[Law]:
    return [law.marginal(i) for i in range(law.dim)]


def _all_have_densities(laws: list[Law]) -> bool:
    return not any(built(law).is_singular() for law in laws)


def _curves(ax: Axes, laws: list[Law], labels: list[str]) -> None:
    x, smooth = _span(laws, 400), _all_have_densities(laws)
    colours = plt.get_cmap("viridis")(np.linspace(0, 0.85, len(laws)))
    for law, label, colour in zip(laws, labels, colours, strict=True):
        ax.plot(x, law.pdf(x) if smooth else law.cdf(x), color=colour, label=label)
    ax.set(xlabel="$x$", ylabel="density" if smooth else "distribution function", ylim=(0, None))
    if len(laws) > 1:
        ax.legend(frameon=False, fontsize="small")


def _plane(law: Law) -> tuple[Array, Array, Array] | None:
    """The density of a law in two dimensions on a grid, if it has one."""
    x, y = (_span([marginal], 90) for marginal in _marginals(law))
    try:
        return x, y, law.pdf(np.stack(np.meshgrid(x, y), axis=-1))
    except ValueError as error:
        if "no density" not in str(error):
            raise
        return None


def _bands(ax: Axes, law: Law) -> None:
    """The median and the central 50% and 90% of each coordinate."""
    quantiles = np.transpose([m.ppf([0.05, 0.25, 0.5, 0.75, 0.95]) for m in _marginals(law)])
    index = np.arange(law.dim)
    ax.vlines(index, quantiles[0], quantiles[4], color="C0", alpha=0.4, label="90%")
    ax.vlines(index, quantiles[1], quantiles[3], color="C0", linewidth=4, label="50%")
    ax.plot(index, quantiles[2], "o", color="black", markersize=3, label="median")
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.set(xlabel="coordinate $i$", ylabel="$x_i$")
    ax.margins(y=0.15)
    ax.legend(frameon=False, fontsize="small", ncols=3, loc="upper center")


def plot_law(law: Law, given: Axes | None) -> Axes:
    ax = axes_or_new(given)
    with to_the_eye():
        if law.dim == 2 and (plane := _plane(law)) is not None:
            ax.figure.colorbar(ax.contourf(*plane, levels=12, cmap="Blues"), ax=ax, label="density")
            ax.set(xlabel="$x_0$", ylabel="$x_1$")
        elif law.dim <= _LEGEND_ENTRIES:
            _curves(ax, _marginals(law), [f"$x_{i}$" for i in range(law.dim)])
        else:
            _bands(ax, law)
    return ax


def _paths(ax: Axes, t: Array, values: Array, symbol: str) -> None:
    """One curve for each entry that moves, or for each distinct constant if none does."""
    flat = values.reshape(len(t), -1)
    shown = np.flatnonzero(np.ptp(flat, axis=0) > 0)
    if shown.size == 0:
        shown = np.sort(np.unique(flat[0], return_index=True)[1])
    few = len(shown) <= _LEGEND_ENTRIES
    for k in shown[:200]:
        index = ",".join(map(str, np.unravel_index(k, values.shape[1:])))
        label = rf"$\{symbol}_{{{index}}}$" if flat.shape[1] > 1 else rf"$\{symbol}$"
        ax.plot(t, flat[:, k], label=label if few else None, linewidth=1.5 if few else 0.8)
    ax.set_xlabel("$t$")
    if few and len(ax.lines) > 1:
        ax.legend(frameon=False, fontsize="small")


def _evolution(ax: Axes, solution: Solution) -> None:
    end, dim = float(solution.t[-1]), solution.model.dim
    times = end * np.array([0.05, 0.2, 0.5, 1.0])
    laws, labels = [solution.law(t) for t in times], [f"$t$ = {t:.3g}" for t in times]
    planes = [plane for law in laws if dim == 2 and (plane := _plane(law)) is not None]
    ax.set_title("law of $X_t$")
    if dim == 1:
        _curves(ax, laws, labels)
    elif len(planes) == len(laws):
        colours = plt.get_cmap("viridis")(np.linspace(0, 0.85, len(laws)))
        for (x, y, density), label, colour in zip(planes, labels, colours, strict=True):
            ax.contour(x, y, density, [0.5 * density.max()], colors=[colour])
            ax.plot([], [], color=colour, label=label)
        ax.set(xlabel="$x_0$", ylabel="$x_1$", title="density of $X_t$ at half its peak")
        ax.legend(frameon=False, fontsize="small")
    else:
        _curves(ax, [law.marginal(0) for law in laws], labels)
        ax.set(xlabel="$x_0$", title="law of the first coordinate")


def _density_over_time(ax: Axes, solution: Solution) -> None:
    """By differences of the cdf, so that atoms and spikes show too."""
    edges = np.linspace(
        0, solution.T, 1 + (_TIME_PIXELS if solution.model.dim == 1 else _COSTLY_TIMES)
    )
    laws = [solution.law(t).marginal(0) for t in (edges[:-1] + edges[1:]) / 2]
    x = _span([*laws[::16], laws[-1]], _STATE_PIXELS + 1)
    density = np.diff([law.cdf(x) for law in laws]).T / np.diff(x)[:, None]
    top = np.quantile(density, 1 - _SATURATED) or None
    image = ax.pcolormesh(edges, x, density, cmap="Blues", vmin=0, vmax=top, rasterized=True)
    ax.figure.colorbar(image, ax=ax)
    ax.set(xlabel="$t$", ylabel="$x$" if solution.model.dim == 1 else "$x_0$", title="density")


def _own_means(ax: Axes, solution: Solution, t: Array, means: dict[str, Array]) -> None:
    ax.set(xlabel="$t$", title="means in the model" if means else "quantiles")
    if not means:
        t = np.linspace(0, solution.T, _TIME_PIXELS // 4 + 1)
        quantiles = [solution.law(time).marginal(0).ppf([0.95, 0.5, 0.05]) for time in t]
        means = dict(zip(["95%", "median", "5%"], np.transpose(quantiles), strict=True))
    for label, values in means.items():
        ax.plot(t, values, label=short_label(label))
    if len(means) <= _LEGEND_ENTRIES:
        ax.legend(frameon=False, fontsize="small")


def plot_solution(solution: Solution, evolution: Evolution, given: Any) -> Any:
    if given is None:
        given = plt.subplots(1, 3, figsize=(12, 3.6), layout="constrained")[1]
    axes = [_axes(ax) for ax in np.ravel(given)]
    if not 1 <= len(axes) <= 3:
        raise ValueError(f"ax holds {len(axes)} axes; give one, two or three")
    mesh = solution.t
    most = int(np.clip(10**7 // solution.model.dim**2, 20, 5000))
    if solution.method == "grid" and solution.model.dim > 1:
        most = 4 * _COSTLY_TIMES
    t = np.interp(
        np.linspace(0, 1, min(200 + 8 * len(mesh), most)), np.linspace(0, 1, len(mesh)), mesh
    )
    with to_the_eye():
        if (means := evolution.own_means(t[1:])) is not None:
            _density_over_time(axes[0], solution)
            if len(axes) > 1:
                _own_means(axes[1], solution, t[1:], means)
            if len(axes) > 2:
                _evolution(axes[2], solution)
            return given
    for_beta = axes[1] if len(axes) == 3 else axes[0]
    _paths(axes[0], t, solution.alpha(t), "alpha")
    _paths(for_beta, t, solution.beta(t), "beta")
    if len(axes) == 3:
        axes[0].set(ylabel=r"$\alpha_t$", title="E $a(X_t)$")
        axes[1].set(ylabel=r"$\beta_t$", title="E $b(X_t)$")
    else:
        axes[0].set(ylabel=r"$\alpha_t$, $\beta_t$", title="coefficients")
    if len(axes) > 1:
        with to_the_eye():
            _evolution(axes[-1], solution)
    return given
