"""What `continuation` returns."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from .. import _core
from .._language.expression import Expression
from .._support import checks
from .._support.checks import Array
from .._support.errors import ConvergenceError, warn_accuracy
from .._support.optional import optional_module
from .._support.workers import mapped
from .bifurcations import Kind
from .curves import states_at
from .equilibrium import Equilibrium, equilibrium_near, in_order, summary_of, warn_of_misses
from .family import Family, Point
from .problem import Modes, StationaryProblem
from .tracing import Curve, Tracer

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False)
class Bifurcation:
    """A point of a branch at which a rate crosses the imaginary axis.

    Attributes
    ----------
    kind : {"fold", "branch", "hopf"}
        Whether the branch turns back, another splits off, or an oscillation starts.
    parameter : float
    state : Equilibrium
    frequency : float
        The angular frequency of the oscillation at a Hopf point, and otherwise zero.
    error : float
        An estimate of the errors of those two numbers, relative to max(1, their size).
    """

    kind: Kind
    parameter: float
    state: Equilibrium
    frequency: float
    error: float

    def __repr__(self) -> str:
        frequency = f", frequency {self.frequency:.8g}" if self.kind == "hopf" else ""
        return (
            f"<Bifurcation: {self.kind} at {self.parameter:.8g}{frequency}, error {self.error:.1e}>"
        )


@dataclass(frozen=True, eq=False, repr=False)
class Branch:
    """Stationary laws along a curve, in its order. Its bifurcations are among them.

    Attributes
    ----------
    parameters : ndarray
        They turn back at each fold.
    states : list of Equilibrium
    """

    parameters: Array
    states: list[Equilibrium]

    def __repr__(self) -> str:
        stable = sum(state.stable for state in self.states)
        return (
            f"<Branch from {self.parameters[0]:.6g} to {self.parameters[-1]:.6g}: "
            f"{len(self.states)} states, {stable} stable>"
        )


def _confirmed(
    problem: StationaryProblem, state: _core.StationaryState, modes: Modes
) -> Equilibrium | None:
    """A branch may go on with laws that only seem to stay. They are left out."""
    try:
        return equilibrium_near(problem, state, modes)
    except ConvergenceError:
        return None


def _confirmed_points(family: Family, curves: list[Curve]) -> dict[int, Equilibrium | None]:
    """By the points' identities."""

    def confirm(pair: tuple[StationaryProblem, Point]) -> Equilibrium | None:
        problem, (_, state, modes) = pair
        assert modes
        return _confirmed(problem, state, modes)

    points = [own for curve in curves for own in curve.points if id(own) not in curve.crossings]
    pairs = ((family.new_problem(point.parameter), point) for point in points)
    states = mapped(confirm, pairs, len(points)) if family.suits_threads else map(confirm, pairs)
    return dict(zip(map(id, points), states, strict=True))


def _state_at(
    curve: Curve, k: int, confirmed: dict[int, Equilibrium | None], tol: float
) -> Equilibrium | None:
    if crossing := curve.crossings.get(key := id(curve.points[k])):
        return crossing.state
    state = confirmed[key]
    # A step may land all but on a bifurcation, which then stands for it.
    is_beside = any(id(other) in curve.crossings for other in curve.points[max(k - 2, 0) : k + 3])
    return (
        None
        if state and state.error > tol and is_beside and 0 < k < len(curve.points) - 1
        else state
    )


class Diagram:
    """The stationary laws of a family of models, over a span of its parameter.

    `continuation` makes these.
    """

    def __init__(self, family: Family, tracer: Tracer) -> None:
        self._family, self._branches = family, list[Branch]()
        self._curves = [[Point(*point[:2]) for point in curve.points] for curve in tracer.curves]
        confirmed, tol = _confirmed_points(family, tracer.curves), family.plan.tol
        for curve in tracer.curves:
            states = [_state_at(curve, k, confirmed, tol) for k in range(len(curve.points))]
            parameters = np.array(
                [p.parameter for p, own in zip(curve.points, states, strict=True) if own]
            )
            parameters.flags.writeable = False
            if len(parameters):
                self._branches.append(Branch(parameters, [state for state in states if state]))
        family.forget_models()
        self._bifurcations = [
            Bifurcation(
                own.kind,
                float(own.point.parameter),
                own.state,
                float(own.frequency),
                float(own.error),
            )
            for own in sorted(tracer.crossings, key=lambda own: own.point.parameter)
        ]

    @property
    def span(self) -> tuple[float, float]:
        """The least and the greatest parameter."""
        return self._family.lo, self._family.hi

    @property
    def branches(self) -> list[Branch]:
        """The curves of stationary laws. One that splits off another starts at the branch point."""
        return list(self._branches)

    @property
    def bifurcations(self) -> list[Bifurcation]:
        """The folds, branch points and Hopf points, by rising parameter."""
        return list(self._bifurcations)

    def at(self, p: float) -> list[Equilibrium]:
        """Solve for the equilibria that the branches have at one parameter.

        Parameters
        ----------
        p : float
            Within the span.

        Returns
        -------
        list of Equilibrium
            Ordered by the mean of the first coordinate.
        """
        family, p = self._family, checks.number(p, "p", *self.span)
        problem = family.problem(p)
        states: list[Equilibrium | None] = [
            own.state for own in self._bifurcations if own.parameter == p
        ]
        singular = [
            point.state
            for points in self._curves
            for point in points
            if states and point.parameter == p
        ]
        for points in self._curves:
            for state in states_at(family, points, p):
                if all(state is not other for other in singular):
                    states.append(_confirmed(problem, state, problem.rough_modes(state)))
        if None in states:
            warn_accuracy(
                f"a state at {p:g} was lost, as it is all but at a fold; move away from it"
            )
        found = in_order(problem, [state for state in states if state])
        family.forget_models()
        warn_of_misses("at", found, family.plan.tol)
        return found

    def plot(
        self, f: Expression | Callable[..., Any] | None = None, ax: Axes | None = None
    ) -> Axes:
        """Draw a mean along the branches: solid where they are stable, and dashed where not.

        Parameters
        ----------
        f : expression, coef.Term or callable, optional
            A scalar function of X, such as ``X`` or ``np.hypot(E(np.cos(X)), E(np.sin(X)))``. By
            default it is the first coordinate. On a circle, or where the law may turn freely, it is
            the order parameter; and where the law may shift freely, its width.
        ax : matplotlib.axes.Axes, optional
            Where to draw; by default in a new figure.

        Returns
        -------
        matplotlib.axes.Axes
        """
        from .plot import plot_diagram

        return plot_diagram(self._branches, self._bifurcations, self.span, f, ax)

    def to_pandas(self) -> Any:
        """Tabulate the branches, for saving with ``to_csv`` and for further work. It needs pandas.

        Returns
        -------
        pandas.DataFrame
            It has a row for each state, in the order of its branch. The columns are `branch`,
            `parameter`, `stable`, `error`, and `bifurcation` with the kind of any that is there.
            Each coordinate adds its `mean_` and `std_`, if they exist. One on a circle adds its
            order parameter `order_` instead.
        """
        kinds = {id(own.state): own.kind for own in self._bifurcations}
        rows = [
            {
                "branch": k,
                "parameter": parameter,
                "stable": state.stable,
                "error": state.error,
                "bifurcation": kinds.get(id(state), ""),
                **summary_of(state),
            }
            for k, branch in enumerate(self._branches)
            for parameter, state in zip(branch.parameters, branch.states, strict=True)
        ]
        return optional_module("pandas", "to_pandas").DataFrame(rows)

    def __repr__(self) -> str:
        points = [f"{own.kind} at {own.parameter:.6g}" for own in self._bifurcations]
        shown = ", ".join(points[:6] + ["..."] * (len(points) > 6)) or "no bifurcation"
        n = len(self._branches)
        lo, hi = self.span
        return f"<Diagram on [{lo:g}, {hi:g}]: {n} branch{'es' * (n != 1)}; {shown}>"
