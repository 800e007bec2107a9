"""The picture of a phase diagram."""

from __future__ import annotations

import itertools
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.interpolate import CubicSpline

from .._language.expression import E, Expression, X
from .._model.model import equation_of
from .._support.axes import axes_or_new, short_label, without_accuracy_warnings
from .._support.checks import Array
from .._support.names import with_names
from ..domain import Circle
from .equilibrium import Equilibrium, parts_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from .diagram import Bifurcation, Branch

_MARKERS = {"fold": "o", "branch": "s", "hopf": "^"}
_NAMES = {"fold": "fold", "branch": "branch point", "hopf": "Hopf point"}
_COLOURS = {"fold": "C1", "branch": "C3", "hopf": "C2"}
#: Points drawn between two states; and the bifurcations beyond which none gets its value written.
_SMOOTHING, _MOST_LABELS = 12, 8


def _default_measure(state: Equilibrium) -> tuple[Callable[[Equilibrium], Any], str]:
    model, invariances = state.model, parts_of(state).plan.invariances
    extents = equation_of(model).extents
    name = model.names[0] if model.names else "$X$" if model.dim == 1 else "$X_0$"
    turned = np.flatnonzero(invariances.rotations[0].any(axis=1)) if invariances.rotations else [0]
    x: list[Any] = [X if model.dim == 1 else X[int(i)] for i in turned]
    if isinstance(circle := extents[turned[0]], Circle):
        angle = 2 * np.pi / (circle.hi - circle.lo) * x[0]
        x = [np.cos(angle), np.sin(angle)]
    if len(x) > 1:
        order = np.hypot(E(x[0]), E(x[1]))
        return lambda own: own.law.expect(order), "order parameter"
    if any(weights[0] for weights, _ in invariances.pins()):
        return lambda own: parts_of(own).widths[0], f"width of {name}"
    if equation_of(model).jumps.tail_index <= 1:
        return lambda own: own.law.marginal(0).median(), f"median of {name}"
    return lambda own: own.law.expect(x[0]), f"mean of {name}"


def _side_of(bifurcation: Bifurcation, branches: list[Branch]) -> int:
    """Where its value is written: to the left of a fold that opens to the right."""
    for branch in branches if bifurcation.kind == "fold" else ():
        for k, state in enumerate(branch.states):
            if state is bifurcation.state and branch.parameters[k - 1] > bifurcation.parameter:
                return -1
    return 1


def _value(measure: Callable[[Equilibrium], Any], state: Equilibrium) -> float:
    value = np.asarray(measure(state))
    if value.size != 1:
        raise ValueError(f"f has shape {value.shape}; give a scalar function, such as X[0]")
    return float(value.item())


def _smooth(points: Array, scales: Array) -> Callable[[int, int], Array]:
    """A spline by the length drawn, which gives the curve between two of the points."""
    steps = np.linalg.norm(np.diff(points, axis=0) / scales, axis=1)
    lengths = np.append(0, np.cumsum(np.maximum(steps, 1e-9)))
    spline = CubicSpline(lengths, points)
    return lambda first, last: spline(
        np.interp(
            np.linspace(first, last, _SMOOTHING * (last - first) + 1),
            np.arange(len(points)),
            lengths,
        )
    )


def plot_diagram(
    branches: list[Branch],
    bifurcations: list[Bifurcation],
    span: tuple[float, float],
    f: Any,
    given: Axes | None,
) -> Axes:
    measure, label = _default_measure(branches[0].states[0])
    if f is not None:
        measure = lambda own: own.expect(f)  # noqa: E731
        label = (
            "mean"
            if not isinstance(f, Expression)
            else short_label(repr(f) if "E(" in repr(f) else f"E({f!r})")
        )
        label = with_names(label, branches[0].states[0].model.names)
    with without_accuracy_warnings():
        values = {id(own): _value(measure, own) for branch in branches for own in branch.states}
    ax, critical = axes_or_new(given), {id(own.state) for own in bifurcations}
    scales = np.array([span[1] - span[0], np.ptp(list(values.values())) or 1])

    legend: dict[str, Any] = {}
    for branch in branches:
        if len(branch.states) < 2:
            continue
        between = _smooth(
            np.c_[branch.parameters, [values[id(own)] for own in branch.states]], scales
        )
        stabilities = [
            (first if id(second) in critical else second).stable
            for first, second in itertools.pairwise(branch.states)
        ]
        first = 0
        for stable, run in itertools.groupby(stabilities):
            last = first + len(list(run))
            style: Any = (
                {"linestyle": "-", "linewidth": 1.8}
                if stable
                else {"linestyle": "--", "linewidth": 1.3}
            )
            (legend["stable" if stable else "unstable"],) = ax.plot(
                *between(first, last).T, color="C0", **style
            )
            first = last
    for own in bifurcations:
        place = own.parameter, values[id(own.state)]
        (legend[_NAMES[own.kind]],) = ax.plot(
            *place,
            _MARKERS[own.kind],
            color=_COLOURS[own.kind],
            markeredgecolor="white",
            markersize=8,
            zorder=3,
        )
        if len(bifurcations) <= _MOST_LABELS:
            side = _side_of(own, branches)
            ax.annotate(
                f"{own.parameter:.4g}".replace("-", "\N{MINUS SIGN}"),
                place,
                xytext=(7 * side, -3 if own.kind == "fold" else 6),
                horizontalalignment="left" if side > 0 else "right",
                textcoords="offset points",
                fontsize="small",
            )
    ax.set(xlabel="parameter", ylabel=label, xlim=span)
    if np.ptp(list(values.values())) < 1e-6:
        ax.set_ylim(np.mean(list(values.values())) + np.array([-1, 1]))
    order = sorted(legend, key=["stable", "unstable", *_NAMES.values()].index)
    ax.legend([legend[name] for name in order], order, frameon=False, fontsize="small")
    return ax
