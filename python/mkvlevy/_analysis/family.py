"""Models along a parameter, and the stationary laws between two that are known."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .. import _core
from .._model.model import Model, equation_of, without_common_noise
from .._support.checks import Array
from .._support.described import built
from .problem import Modes, Plan, StationaryProblem
from .verification import is_stationary

#: The span has this length, beside a change of the law by its own size.
SPAN_LENGTH = 5
#: The parameter is held, and the law solved for, where it has this share of a step's length.
_STEEP_SHARE = 0.5
#: Otherwise it takes at most this many models to find it.
_MOST_MODELS = 8
#: Differences in the parameter span at least this share of the span.
_LEAST_DIFFERENCE = 1e-6
#: A step towards a near miss of two branches takes this share of the way.
_APPROACH_SHARE = 0.3
#: This many recent problems are kept.
_KEPT_PROBLEMS = 4


def model_at(function: Callable[[float], Model], parameter: float) -> Model:
    model = function(float(parameter))
    if not isinstance(model, Model):
        raise TypeError(
            f"family must return a mkvlevy.Model, but gave {type(model).__name__} at {parameter:g}"
        )
    return without_common_noise(model, "continuation")


class Family:
    def __init__(
        self,
        function: Callable[[float], Model],
        span: tuple[float, float],
        plan: Plan,
        typical: Model,
    ) -> None:
        self.function, self.plan, self._typical = function, plan, typical
        self.lo, self.hi = sorted(span)
        self.unit = (self.hi - self.lo) / SPAN_LENGTH
        #: Points at which two branches pass each other closely, each with the step that it needs.
        self.near_misses: list[tuple[Point, float]] = []
        self._problems: dict[float, StationaryProblem] = {}
        self._models: dict[float, Model] = {}

    def clipped(self, parameter: float) -> float:
        return min(max(parameter, self.lo), self.hi)

    def tightened(self, tolerance: float) -> Family:
        """The same models, whose rough laws are held to at least this tolerance."""
        plan = self.plan._replace(rough_tolerance=min(self.plan.rough_tolerance, tolerance))
        return Family(self.function, (self.lo, self.hi), plan, self._typical)

    def longest_step(self, point: Point) -> float:
        """Steps shrink towards a near miss, so that none jumps to the other branch."""
        longest = np.inf
        for miss, step in self.near_misses:
            apart = self.problem(point.parameter).distance(point.state, miss.state)
            distance = np.hypot(apart, (point.parameter - miss.parameter) / self.unit)
            longest = min(longest, max(step, _APPROACH_SHARE * distance))
        return longest

    def problem(self, parameter: float) -> StationaryProblem:
        if parameter not in self._problems:
            if len(self._problems) == _KEPT_PROBLEMS:
                del self._problems[next(iter(self._problems))]
            self._problems[parameter] = self.new_problem(parameter)
        return self._problems[parameter]

    def new_problem(self, parameter: float) -> StationaryProblem:
        """One that nothing else holds, so that another thread may use it."""
        return StationaryProblem(self._model(parameter), self.plan)

    @property
    def suits_threads(self) -> bool:
        """Only on a box is most work free of the GIL. Users' functions stay on their thread."""
        if self.plan.is_affine or self._typical.dim == 1:
            return False
        return not equation_of(self._typical).grid_core().calls_back

    def _model(self, parameter: float) -> Model:
        if parameter not in self._models:
            model = model_at(self.function, parameter)
            if change := self._structural_change(model):
                raise ValueError(f"at {parameter:g} the family changes {change}")
            self._models[parameter] = model
        return self._models[parameter]

    def forget_models(self) -> None:
        self._problems, self._models = {}, {}

    def _structural_change(self, model: Model) -> str:
        plan, typical = self.plan, self._typical
        if model.dim != typical.dim:
            return "its dimension; keep that the same"
        form = equation_of(model).fourier
        if plan.is_affine and (isinstance(form, str) or form.core.reshapes > plan.reshapes):
            return "the form of its equation; split the span there"
        if plan.frozen.any():
            u = np.array([[0.01], [0.7], [30]]) * plan.frozen * np.arange(1.0, model.dim + 1)
            own, other = (built(each.initial).cf(u)[0] for each in (model, typical))
            if np.abs(own - other).max() > plan.tol:
                return (
                    "the law of a coordinate that never moves; keep that law, and put the "
                    "parameter in the drift, as in p * X[1]"
                )
        return ""

    def __getstate__(self) -> dict[str, object]:
        import cloudpickle

        function = cloudpickle.dumps(self.function)
        return vars(self) | {"function": function, "_problems": {}, "_models": {}}

    def __setstate__(self, state: dict[str, bytes]) -> None:
        import pickle

        vars(self).update(state, function=pickle.loads(state["function"]))


class Point(NamedTuple):
    parameter: float
    state: _core.StationaryState
    modes: Modes | None = None


def on_plane(
    family: Family, guess: Point, normal: Array, other: float, tolerance: float
) -> Point | None:
    """The stationary law whose change from the guess is at right angles to `normal`, with its
    parameter to the tolerance. Slopes in the parameter are first taken against `other`."""
    parameter, state, _ = guess
    parameter, least = family.clipped(parameter), _LEAST_DIFFERENCE * family.unit
    beside, column = family.clipped(other), None
    if abs(beside - parameter) < least:
        beside = parameter + (least if parameter + least <= family.hi else -least)
    for _ in range(_MOST_MODELS):
        system = family.problem(parameter).system
        if column is None or abs(parameter - beside) >= least / 2:
            here, there = system.rates(state), family.problem(beside).system.rates(state)
            if here is None or there is None:
                return None
            column = (here - there) / (parameter - beside)
        outcome = system.correct(state, _core.Border(column, normal, 0))
        if not is_stationary(outcome):
            return None
        if abs(outcome.slack) <= tolerance:
            return Point(family.clipped(parameter + outcome.slack), outcome.state)
        beside, parameter, state = (
            parameter,
            family.clipped(parameter + outcome.slack),
            outcome.state,
        )
        if parameter == beside:
            return None
    return None


class Chord:
    """The straight line through two points of a branch, on one space: at zero the first, and at one
    the second."""

    def __init__(self, family: Family, first: Point, second: Point, space: _core.Space) -> None:
        self.family, self.first, self.second, self.space = family, first, second, space
        problem = family.problem(second.parameter)
        self.end = problem.carried(second.state, space)
        self.change = self.end - problem.carried(first.state, space)
        self.weights = problem.system.weights(_core.StationaryState(space, self.end))
        self.rise = second.parameter - first.parameter
        self.length = self.size(self.change, self.rise)
        self.holds_parameter = abs(self.rise) / family.unit >= _STEEP_SHARE * self.length

    def size(self, change: Array, rise: float) -> float:
        return float(np.hypot(np.linalg.norm(self.weights * change), rise / self.family.unit))

    def at(self, place: float) -> Point:
        state = _core.StationaryState(self.space, self.end + (place - 1) * self.change)
        return Point(self.first.parameter + place * self.rise, state)

    def place_of(self, state: _core.StationaryState) -> float:
        along = self.weights**2 * self.change
        return float(1 + along @ (state.values - self.end) / (along @ self.change))

    def solved(self, guess: Point, tolerance: float) -> Point | None:
        """The branch's point that lies across from a guess, which is on the chord's space."""
        if not self.holds_parameter:
            normal = self.weights**2 * self.change
            return on_plane(self.family, guess, normal, self.second.parameter, tolerance)
        if guess.parameter != self.family.clipped(guess.parameter):
            return None
        outcome = self.family.problem(guess.parameter).system.correct(guess.state, None)
        return Point(guess.parameter, outcome.state) if is_stationary(outcome) else None
