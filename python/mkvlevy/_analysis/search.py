"""Looks for all stationary laws of one model, roughly.

It relaxes from several starts, leaves each unstable law along its growing modes, and looks between
laws that are equally stable, since another must separate them.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from .. import _core
from .._checks import Array
from .._described import built
from .._errors import ConvergenceError
from .clouds import Clouds
from .problem import NO_CHANGE, Modes, Problem
from .rest_points import rest_points
from .verification import is_solved, is_stationary

#: Rough laws are the same within this many of their tolerances.
_SAME_TOLERANCES = 100
#: Further starts lie this many widths beyond the laws found, or at the next distances if none is.
_FAR_WIDTHS, _FAR_PLACES = 3, (1.0, 10.0)
#: An unstable law is left by this share of itself, along at most this many modes, in steps of this
#: share of their time.
_PUSH, _MOST_PUSHES, _PUSH_LENGTH = 0.15, 4, 0.5
#: The way between two laws is walked in this many steps, for at most this many pairs.
_WALK_STEPS, _MOST_WALKS = 8, 24
#: The search ends at this many laws.
MOST_LAWS = 64


class Found(NamedTuple):
    state: _core.State
    modes: Modes


def same_within(problem: Problem) -> float:
    return _SAME_TOLERANCES * problem.plan.rough_tolerance


class Search:
    def __init__(self, problem: Problem, clouds: Clouds) -> None:
        self._problem, self._system, self._clouds = problem, problem.system, clouds
        self.found: list[Found] = []
        self._failures: list[str] = []
        self._velocity: Array | None = None
        invariances, dim = problem.plan.invariances, clouds.dim
        held = [
            *np.eye(dim)[problem.plan.frozen],
            *(weights for weights, _ in invariances.pins()),
            *(own[:, -1] for own in invariances.rotations),
        ]
        _, sizes, right = np.linalg.svd(np.reshape([*held, np.zeros(dim)], (-1, dim)))
        #: The directions along which a start can move without changing only what is held.
        self._free = right[int((sizes > 1e-9).sum()) :]

    def run(self, guesses: Iterable[_core.Law]) -> list[Found]:
        for guess in itertools.chain(guesses, self._starts()):
            self._relax_from(guess)
        walked: set[tuple[int, int]] = set()
        for k in range(MOST_LAWS):
            while k == len(self.found) and (pairs := self._neighbours() - walked):
                if len(walked) == _MOST_WALKS:
                    break
                walked.add(pair := min(pairs))
                self._look_between(*(self.found[j] for j in pair))
            if k < len(self.found):
                self._leave(self.found[k])
        return self.found

    def failure(self) -> str:
        """Why nothing was found."""
        if self._velocity is not None:
            velocity = np.array2string(self._velocity.squeeze(), precision=4, separator=", ")
            return (
                f"there is a law that keeps its shape, but it moves with velocity {velocity}; take "
                "that off the drift"
            )
        cause = self._failures[0] if self._failures else "the law may spread or escape for ever"
        return f"{cause}; check that the drift confines it, or give guesses"

    def _normal(self, center: Array, widths: Array | float = 0.0) -> _core.Law:
        variances = np.broadcast_to(np.square(widths), self._clouds.dim)
        return _core.Law.normal(self._clouds.confined(center), np.diag(variances))

    def _starts(self) -> Iterator[_core.Law]:
        clouds, center = self._clouds, self._clouds.center
        initial, points = built(self._problem.model.initial), rest_points(clouds, self._free)
        if not initial.is_normal or not any(np.allclose(point, center) for point in points):
            yield initial
        yield from map(self._normal, points)
        if clouds.is_circle.any():
            yield self._normal(center, np.where(clouds.is_circle, clouds.hi - clouds.lo, 0))
            yield self._normal(center)
        diagonal = np.sign(self._free.T @ self._free @ np.ones(clouds.dim))
        if not self.found:
            for distance in _FAR_PLACES:
                yield self._normal(center + distance * diagonal, distance / _FAR_WIDTHS)
        if not 0 < len(self.found) < 3:
            return
        centers, widths = np.stack([self._system.whereabouts(f.state) for f in self.found], axis=1)
        reach = _FAR_WIDTHS * widths.max(axis=0) + np.ptp(centers, axis=0)
        reach = np.minimum(reach, (clouds.hi - clouds.lo) / _FAR_WIDTHS)
        middle = centers.mean(axis=0)
        if not clouds.is_circle.all():
            yield self._normal(middle, reach)
        for side in (-1, 1) if diagonal.any() else ():
            yield self._normal(middle + side * reach * diagonal, widths.min(axis=0))

    def _relax_from(self, guess: _core.Law) -> None:
        try:
            start = self._system.start(self._problem.admitted(guess), self._problem.rough)
            self._take(self._system.relax(start, np.inf))
        except ConvergenceError as error:
            self._failures.append(str(error).split(";")[0])

    def _take(self, outcome: _core.Outcome) -> bool:
        """Whether it is a new stationary law."""
        if not is_stationary(outcome):
            if is_solved(outcome) and outcome.velocity.any():
                self._velocity = outcome.velocity
            elif outcome.fault:
                self._failures.append(outcome.fault.split(";")[0])
            return False
        distances = self._system.distances(outcome.state, [own.state for own in self.found])
        if len(self.found) == MOST_LAWS or (distances < same_within(self._problem)).any():
            return False
        self.found.append(Found(outcome.state, self._problem.rough_modes(outcome.state)))
        return True

    def _lies_between_others(self, own: Found) -> bool:
        places = [self._system.whereabouts(other.state) for other in (own, *self.found)]
        sides = np.array([(centers - places[0][0]) / places[0][1] for centers, _ in places])
        return bool(((sides.min(axis=0) < -_PUSH) & (sides.max(axis=0) > _PUSH)).any())

    def _leave(self, own: Found) -> None:
        state, modes = own
        if not modes.unstable or (modes.unstable == 1 and self._lies_between_others(own)):
            return
        growing = [k for k in range(modes.unstable) if modes.is_real(k)]
        is_turned = bool(self._problem.plan.invariances.rotations)
        if is_turned:
            # The copies of a rate differ by a rotation, and so do the two signs of their shapes.
            is_copy = np.isclose(modes.rates[1:], modes.rates[:-1], rtol=1e-2)
            growing = [k for k in growing if k == 0 or not is_copy[k - 1]]
        for k, side in itertools.product(growing[:_MOST_PUSHES], (1, -1)):
            shape = modes.span(k)[:, 0]
            if shape.any():
                pushed = _core.State(state.space, state.values + side * _PUSH * shape)
                self._take(self._system.relax(pushed, _PUSH_LENGTH / modes.rates[k].real))

    def _neighbours(self) -> set[tuple[int, int]]:
        """Pairs with as many growing modes each, and no other law nearer to both."""
        states, n = [own.state for own in self.found], len(self.found)
        counts = [own.modes.unstable for own in self.found]
        if len(set(counts)) == n:
            return set()
        apart = np.array([self._system.distances(state, states) for state in states])
        places = np.array([self._system.whereabouts(state)[0] for state in states])
        # Laws with nothing in common are all equally far apart, so their places decide.
        gaps = np.linalg.norm(places[:, None] - places, axis=-1)
        apart = apart + apart.T + 10 * gaps / (gaps.max() + 1e-300) * (apart.max() > 0.5)
        return {
            (i, j)
            for i, j in itertools.combinations(range(n), 2)
            if counts[i] == counts[j] and np.maximum(apart[i], apart[j]).min() >= apart[i, j]
        }

    def _look_between(self, first: Found, second: Found) -> None:
        """Forces the law from one to the other. Where the force changes sign, it needs none."""
        problem, system = self._problem, self._system
        try:
            space = system.joined(first.state.space, second.state.space)
        except ConvergenceError:
            return
        values, end = (problem.carried(own.state, space) for own in (first, second))
        step = (end - values) / _WALK_STEPS
        middle = _core.State(space, (values + end) / 2)
        if self._take(system.resolve(middle, problem.rough, True, NO_CHANGE)):
            return
        way = _core.Border(step, system.weights(middle) ** 2 * step, 0)
        force = 0.0
        for _ in range(_WALK_STEPS - 1):
            forced = system.correct(_core.State(space, values + step), way)
            if not is_solved(forced):
                return
            if force * forced.slack < 0:
                guess = values + force / (force - forced.slack) * (forced.state.values - values)
                self._take(
                    system.resolve(_core.State(space, guess), problem.rough, True, NO_CHANGE)
                )
            values, force = forced.state.values, forced.slack
