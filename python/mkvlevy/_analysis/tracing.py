"""All branches of a family: from the laws that searches find, and from each branch point."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from .. import _core
from .._errors import ConvergenceError
from .._progress import Report
from .bifurcations import Crossing, crossings_between
from .clouds import Clouds
from .curves import Ending, completed, first_step, follow, holds, parameter_tolerance
from .family import Chord, Family, Point, on_plane
from .invariances import invariances_of
from .problem import require_autonomous
from .search import Search, is_doubtful
from .verification import is_stationary, same_within

#: Searches are at the span's ends and at this share of it, where no parameter is likely special.
TYPICAL_SHARE = 0.4817
#: An end at which the model is special, or has no stationary law, gives way by this share.
_INSIDE_SHARE = 0.0213
#: A new branch starts this far from its branch point, or else at the next distances.
_SWITCH_STEPS = 0.04, 0.01
#: It is sought from these distances along the parameter, over that step.
_SWITCH_RISES = 0, 1, -1
#: A diagram has at most this many branches.
_MOST_BRANCHES = 48
#: Bifurcations are the same within this share of the span, if their laws are.
_SAME_PARAMETER = 1e-4


@dataclass
class Curve:
    points: list[Point]
    #: The bifurcations among its points, by their identities.
    crossings: dict[int, Crossing] = field(default_factory=dict)

    def insert(self, index: int, crossing: Crossing) -> None:
        self.points.insert(index, crossing.point)
        self.crossings[id(crossing.point)] = crossing


@dataclass
class _Tip:
    """The end of a curve that has met a branch whose branch point is not known yet."""

    curve: Curve
    last: Point
    estimate: Point


class Tracer:
    def __init__(self, family: Family, report: Report | None) -> None:
        self._family, self._report = family, report
        self.curves: list[Curve] = []
        self.crossings: list[Crossing] = []
        #: What went wrong on the way, for warnings.
        self.troubles: list[str] = []
        self._seeds: list[Point] = []
        self._unswitched: list[Crossing] = []
        self._tips: list[_Tip] = []
        self._traced = 0.0

    def run(self) -> None:
        self._sow()
        while (self._seeds or self._unswitched) and len(self.curves) < _MOST_BRANCHES:
            if self._unswitched:
                self._switch(self._unswitched.pop(0))
            elif not self._is_known(seed := self._seeds.pop(0)):
                self._grow(seed)
        if self._seeds or self._unswitched:
            self.troubles.append(f"it stops at {_MOST_BRANCHES} branches; narrow the span")
        self.troubles += [
            f"a branch turns back near {tip.estimate.parameter:.6g}, where it may meet another"
            for tip in self._tips
        ]

    def _advance(self, distance: float) -> None:
        """The number of branches is not known, so each span's length does a third of the rest."""
        self._traced += distance / (self._family.hi - self._family.lo)
        if self._report:
            self._report(1 - (2 / 3) ** self._traced)

    def _sow(self) -> None:
        family, length = self._family, self._family.hi - self._family.lo
        failure, harvests = "", []
        for choices in (
            (family.lo, family.lo + _INSIDE_SHARE * length),
            (family.hi, family.hi - _INSIDE_SHARE * length),
            (family.lo + TYPICAL_SHARE * length,),
        ):
            for parameter in choices:
                problem = family.problem(parameter)
                clouds = Clouds(problem.model)
                require_autonomous(clouds, "the family's model")
                own = invariances_of(clouds, family.plan.frozen)
                if own.counts != family.plan.invariances.counts or not (
                    clouds.has_noise.any() or family.plan.is_affine
                ):
                    continue
                search = Search(problem, clouds)
                if found := [own for own in search.run([]) if not is_doubtful(own.modes)]:
                    harvests.append([Point(parameter, *each) for each in found])
                    break
                failure = search.failure()
            self._advance(length / 10)
        if not harvests:
            raise ConvergenceError(f"no stationary law was found along the span: {failure}")
        # Where there are few laws they are mostly symmetric ones, from which the others split off.
        self._seeds = list(itertools.chain(*sorted(harvests, key=len)))

    def _is_known(self, point: Point) -> bool:
        return any(holds(self._family, curve.points, point) for curve in self.curves)

    def _grow(self, seed: Point) -> None:
        family, halves = self._family, list[tuple[list[Point], Ending]]()
        for side, end in (-1, family.lo), (1, family.hi):
            if seed.parameter == end or (halves and halves[0][1] == "loop"):
                halves.append(([seed], "span"))
            elif second := first_step(family, seed, side):
                points = [seed, second]
                halves.append((points, follow(family, points, self._advance)))
            else:
                halves.append(([seed], "stuck"))
        curve = Curve([])
        self.curves.append(curve)
        down, up = (self._ended(curve, *half) for half in halves)
        curve.points += down[::-1] + up[1:]
        self._locate(curve, 0)

    def _ended(self, curve: Curve, points: list[Point], ending: Ending) -> list[Point]:
        """Deals with how a run of points has ended, and returns those that stay."""
        if ending == "stuck":
            self.troubles.append(
                f"a branch cannot be continued beyond {points[-1].parameter:.6g}, where its law "
                "may cease to exist or become too rough"
            )
        if ending != "tip":
            return points
        family, (first, middle, last) = self._family, points[-3:]
        chord = Chord(family, first, last, middle.state.space)
        place = chord.place_of(middle.state)
        bulge = (middle.parameter - chord.at(place).parameter) / (place * (1 - place))
        top = (1 + chord.rise / bulge) / 2
        kept = points[: -1 if place < 0.8 * top else -2]
        offset = (middle.state.values - chord.at(place).state.values) / (place * (1 - place))
        state = _core.State(chord.space, chord.at(top).state.values + top * (1 - top) * offset)
        estimate = Point(chord.at(top).parameter + top * (1 - top) * bulge, state)
        self._tips.append(_Tip(curve, kept[-1], estimate))
        beyond = family.clipped(estimate.parameter + bulge)
        outcome = family.problem(beyond).system.correct(state, None)
        if is_stationary(outcome) and (
            seed := completed(family, Point(beyond, outcome.state), middle.modes)
        ):
            self._seeds.insert(0, seed)
        return kept

    def _locate(self, curve: Curve, first: int) -> None:
        """Puts in the bifurcations from one of its points on."""
        for k in reversed(range(first, len(curve.points) - 1)):
            found, is_whole = crossings_between(self._family, *curve.points[k : k + 2])
            for crossing in reversed(found):
                curve.insert(k + 1, self._registered(crossing))
            if not is_whole:
                lo, hi = sorted(
                    point.parameter for point in (curve.points[k], curve.points[k + 1 + len(found)])
                )
                self.troubles.append(
                    f"stability changes between {lo:.6g} and {hi:.6g}, at a point that could not "
                    "be located"
                )
        self._attach_tips()

    def _is_near(self, crossing: Crossing, point: Point, rise: float, distance: float) -> bool:
        if abs(crossing.point.parameter - point.parameter) > rise:
            return False
        problem = self._family.problem(crossing.point.parameter)
        return problem.distance(crossing.point.state, point.state) <= distance

    def _registered(self, crossing: Crossing) -> Crossing:
        family = self._family
        rise = _SAME_PARAMETER * (family.hi - family.lo)
        distance = same_within(family.problem(crossing.point.parameter))
        for known in self.crossings:
            if (known.kind == "hopf") == (crossing.kind == "hopf") and self._is_near(
                known, crossing.point, rise, distance
            ):
                return known
        self.crossings.append(crossing)
        self._unswitched += [crossing] * (crossing.kind == "branch")
        return crossing

    def _attach_tips(self) -> None:
        for tip in list(self._tips):
            rise = abs(tip.estimate.parameter - tip.last.parameter) + 10 * parameter_tolerance(
                self._family
            )
            distance = self._family.problem(tip.last.parameter).distance(
                tip.last.state, tip.estimate.state
            )
            for crossing in self.crossings:
                if crossing.kind == "branch" and self._is_near(
                    crossing, tip.estimate, rise, distance
                ):
                    points = tip.curve.points
                    tip.curve.insert(len(points) if points[-1] is tip.last else 0, crossing)
                    self._tips = [other for other in self._tips if other is not tip]
                    break

    def _departures(self, crossing: Crossing) -> Iterator[Point]:
        """First points of the branches that leave a branch point, and are not known."""
        family, (parameter, state, modes) = self._family, crossing.point
        assert modes
        weights = family.problem(parameter).system.weights(state)
        spans = np.hstack([modes.span(k) for k in crossing.critical])
        shapes = list(np.linalg.qr(weights[:, None] * spans)[0].T / weights)
        is_turned = len(shapes) > 1 and bool(family.plan.invariances.rotations)
        if is_turned:
            shapes = shapes[:1]
        shapes += [
            (a + side * b) / np.sqrt(2)
            for a, b in itertools.combinations(shapes, 2)
            for side in (1, -1)
        ]
        for shape, side in itertools.product(shapes, (1,) if is_turned else (1, -1)):
            for step, rise in itertools.product(_SWITCH_STEPS, _SWITCH_RISES):
                moved = _core.State(state.space, state.values + side * step * shape)
                guess = Point(parameter + rise * step * family.unit, moved)
                other = guess.parameter + 0.1 * step * family.unit
                found = on_plane(
                    family, guess, weights**2 * shape, other, parameter_tolerance(family) / 10
                )
                if found is None or abs(found.parameter - parameter) > 20 * step * family.unit:
                    continue
                if (point := completed(family, found, modes)) is None:
                    continue
                if not self._is_known(point):
                    yield point
                    break
                # The branch that it came along may cross this plane too, and hide the other.
                if abs(found.parameter - parameter) < 0.1 * step * family.unit:
                    break

    def _switch(self, crossing: Crossing) -> None:
        for point in self._departures(crossing):
            # Its modes at the branch point are those of the branch that it leaves.
            points = [crossing.point._replace(modes=point.modes), point]
            ending = follow(self._family, points, self._advance)
            curve = Curve([])
            self.curves.append(curve)
            curve.points += self._ended(curve, points, ending)[1:]
            curve.insert(0, crossing)
            self._locate(curve, 1)
