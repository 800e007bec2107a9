"""One branch as a list of rough points. It is followed by the pseudo-arclength continuation of
Keller (1977), and interpolated between its points."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterator
from typing import Literal, TypeAlias

import numpy as np

from .. import _core
from .family import Chord, Family, Point, on_plane
from .problem import NO_CHANGE, Modes
from .verification import is_among, is_stationary, rough_accuracy, same_within, with_modes

#: Why a branch ends: at the span's end, at its own start, on another branch, or for no good reason.
Ending: TypeAlias = Literal["span", "loop", "tip", "stuck"]

#: A branch is followed by steps that start at this length, and stay between `_SHORTEST_STEP` and
#: `_LONGEST_STEP`.
FIRST_STEP = 0.02
_LONGEST_STEP = 0.25
_SHORTEST_STEP = 1e-5
_MOST_GROWTH = 2.5
#: A step aims to bend the branch by this angle.
_AIMED_BEND = 0.16
#: A step that bends it by more than this is taken again.
_REJECTED_BEND = 0.45
#: A first step may change the law by this much.
_FIRST_CHANGE = 0.1
#: A branch has at most this many points.
_MOST_POINTS = 1000
#: A step bends so little that its arc is shorter than this many chords.
_LONGEST_ARC = 1.5
#: A point within a chord is closed in on at most this often.
_MOST_HALVINGS = 12


def completed(family: Family, point: Point, near: Modes | None) -> Point | None:
    """On a space that holds it, and with its modes, which may be like those of a nearby point."""
    problem = family.problem(point.parameter)
    outcome = problem.system.resolve(point.state, rough_accuracy(problem, near), True, NO_CHANGE)
    found = with_modes(problem, outcome)
    return found and Point(point.parameter, *found)


def parameter_tolerance(family: Family) -> float:
    return family.plan.rough_tolerance * family.unit


def first_step(family: Family, seed: Point, side: int) -> Point | None:
    length = min(FIRST_STEP, family.longest_step(seed))
    while length > _SHORTEST_STEP:
        parameter = family.clipped(seed.parameter + side * length * family.unit)
        system = family.problem(parameter).system
        outcome = system.correct(seed.state, None)
        if is_stationary(outcome):
            change = system.weights(outcome.state) * (outcome.state.values - seed.state.values)
            if np.linalg.norm(change) < _FIRST_CHANGE:
                return completed(family, Point(parameter, outcome.state), seed.modes)
        length /= 4
    return None


def _step(chord: Chord, length: float) -> tuple[Point | None, float]:
    """The next point, and the angle by which the branch bends on the way."""
    family, last = chord.family, chord.second
    guess = chord.at(1 + length / chord.length)
    end = family.clipped(guess.parameter + 0.2 * (guess.parameter - last.parameter))
    found = None
    if end not in (family.lo, family.hi) or not chord.holds_parameter:
        found = chord.solved(guess, parameter_tolerance(family))
    if found is None and end in (family.lo, family.hi) and chord.rise:
        guess = chord.at(1 + (end - last.parameter) / chord.rise)
        outcome = family.problem(end).system.correct(guess.state, None)
        found = Point(end, outcome.state) if is_stationary(outcome) else None
    if found is None:
        return None, np.inf
    miss = chord.size(found.state.values - guess.state.values, found.parameter - guess.parameter)
    bend = 2 * miss / (length + chord.length)
    # However short a step is, it leaves a long chord at half the angle by which that one bent.
    is_near = miss < _REJECTED_BEND * length * (4 if 4 * length < chord.length else 1)
    return (completed(family, found, last.modes) if is_near else None), bend


def _meets_a_branch(points: list[Point]) -> bool:
    """Whether the last three turn back while no rate changes sign, as at a pitchfork."""
    rises = np.diff([point.parameter for point in points[-3:]])
    counts = {point.modes.unstable % 2 for point in points[-3:] if point.modes}
    return len(rises) == 2 and rises[0] * rises[1] < 0 and len(counts) == 1


def follow(family: Family, points: list[Point], report: Callable[[float], object]) -> Ending:
    """Adds points to the first two."""
    start, length = points[0], FIRST_STEP
    outward = points[1].parameter - start.parameter
    while len(points) < _MOST_POINTS and points[-1].parameter not in (family.lo, family.hi):
        chord = Chord(family, points[-2], points[-1], points[-1].state.space)
        length = min(max(length, _SHORTEST_STEP), _MOST_GROWTH * chord.length, _LONGEST_STEP)
        length = min(length, family.longest_step(points[-1]))
        while (found := _step(chord, length))[0] is None:
            if (length := length / 2.5) < _SHORTEST_STEP:
                return "stuck"
        points.append(found[0])
        report(abs(points[-1].parameter - points[-2].parameter))
        length *= np.clip(_AIMED_BEND / (found[1] + 1e-300), 1 / _MOST_GROWTH, _MOST_GROWTH)
        if _meets_a_branch(points):
            return "tip"
        before, after = (point.parameter - start.parameter for point in points[-2:])
        if before * outward < 0 <= after * outward and holds(family, points[-2:], start):
            points[-1] = start
            return "loop"
    return "span" if points[-1].parameter in (family.lo, family.hi) else "stuck"


def _within(family: Family, first: Point, second: Point, parameter: float) -> _core.StationaryState:
    """The chord is halved until Newton's method stays on it, since either end may be singular."""
    system = family.problem(parameter).system
    for _ in range(_MOST_HALVINGS):
        spaces = first.state.space, second.state.space
        chord = Chord(family, first, second, min(spaces, key=lambda own: own.accuracy.tolerance))
        place = (parameter - first.parameter) / chord.rise
        guess = chord.at(place).state
        if chord.holds_parameter or 0.25 <= place <= 0.75:
            outcome = system.correct(guess, None)
            miss = chord.size(outcome.state.values - guess.values, 0)
            if (
                is_stationary(outcome)
                and miss < (0.3 if 0.25 <= place <= 0.75 else 0.1) * chord.length
            ):
                return outcome.state
        normal, middle = chord.weights**2 * chord.change, chord.at(0.5)
        found = (
            chord.solved(middle, 0)
            if chord.holds_parameter
            else on_plane(
                family, middle, normal, second.parameter, parameter_tolerance(family) / 100
            )
        )
        if found is None:
            break
        if (found.parameter - parameter) * (first.parameter - parameter) > 0:
            first = found
        else:
            second = found
        if first.parameter == second.parameter:
            break
    return (
        second.state
        if abs(second.parameter - parameter) < abs(first.parameter - parameter)
        else first.state
    )


def _is_between(first: Point, second: Point, parameter: float) -> bool:
    return (first.parameter - parameter) * (second.parameter - parameter) < 0


def _is_beside(family: Family, first: Point, second: Point, point: Point) -> bool:
    """Whether a point is near enough to both ends of a step to lie on it."""
    problem = family.problem(point.parameter)
    rise = (second.parameter - first.parameter) / family.unit
    length = np.hypot(problem.distance(first.state, second.state), rise)
    farthest = problem.system.distances(point.state, [first.state, second.state]).max()
    return bool(farthest <= _LONGEST_ARC * length + same_within(problem))


def states_at(
    family: Family, points: list[Point], parameter: float
) -> Iterator[_core.StationaryState]:
    for k, point in enumerate(points):
        if point.parameter == parameter:
            yield point.state
        elif k and _is_between(points[k - 1], point, parameter):
            yield _within(family, points[k - 1], point, parameter)


def holds(family: Family, points: list[Point], point: Point) -> bool:
    """Whether a branch passes through a point."""
    problem = family.problem(point.parameter)
    states = [own.state for own in points if own.parameter == point.parameter]
    for first, second in itertools.pairwise(points):
        if _is_between(first, second, point.parameter) and _is_beside(family, first, second, point):
            states.append(_within(family, first, second, point.parameter))
    return is_among(problem, point.state, states)
