"""The change of variable that gives a grid walls at rest.

Along an axis with a moving wall, X = origin(t) + scale(t) (x - origin(0)), where x is the
coordinate that the grid holds. So x starts as X does, and by Itô's formula its drift loses the
velocity of the map. Two places can be held still so: the walls, or one wall and the point at which
it resets.

On a box, a refractory time is a further stretch of the axis beyond the wall, which a particle
crosses at a steady speed while X stays on the wall.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from .. import _core
from .._formulas.algebra import Algebra
from .._formulas.derivative import derivative
from .._formulas.graph import STATE, TIME, Formula, copied, ordered, rewritten, substituted
from .._formulas.program import Program
from .._formulas.time_breaks import TimeBreaks
from .._support.checks import Array
from .dynamics import Dynamics, JumpTerm, ResetTerm, with_process

#: Walls have met once they are nearer than this share of their first distance.
MET_SHARE = 1e-10
#: A place rests in a frame if it does so at these times, to `_RESTING` of its size.
_SOME_TIMES, _RESTING = np.array([1e-3, 0.037, 0.41, 1.3, 7.9]), 1e-13
#: A wall is followed through this many pieces of the horizon, by Gauss's rule of this order.
_CHECKED_PIECES, _CHECKED_ORDER = 64, 12
#: Its velocity must add up to its way, to this share of its size.
_CONTINUOUS = 1e-7
#: A wall jumps if it moves by _LEAST_STEP of its size, within _BESIDE_BREAK of the time.
_LEAST_STEP, _BESIDE_BREAK = 1e-5, 1e-12
_COMPARISONS = "less", "less_equal", "equal"


def at_times(formulas: Iterable[Formula], times: Array) -> Array:
    """For formulas of the time alone, with a column for each."""
    formulas = list(formulas)
    return Program(formulas, [formulas[0].algebra.t]).at(times[:, None])


#: At one time: the shift and the scale that take the grid's coordinate to X, and the walls.
Placement = tuple[float, float, tuple[float, float]]


class AxisMotion(NamedTuple):
    origin: Formula
    scale: Formula
    #: It is zero once the walls have met.
    inverse_scale: Formula
    lo: Formula
    hi: Formula
    first_origin: float


def _motion(lo: Formula, hi: Formula, start: _core.Extent, reset: Formula | None) -> AxisMotion:
    algebra, firsts = lo.algebra, {lo: start.lo, hi: start.hi}
    ends = [wall for wall in (lo, hi) if wall.uses or math.isfinite(wall.value or 0)]

    def through(origin: Formula, other: Formula | None) -> AxisMotion:
        first = [firsts[origin], firsts[other or origin]]
        scale = algebra.one if other is None else (other - origin) / (first[1] - first[0])
        inverse = algebra.apply("where", algebra.apply("less", MET_SHARE, scale), 1 / scale, 0.0)
        return AxisMotion(origin, scale, inverse, lo, hi, first[0])

    if reset is not None and not reset.uses & ~TIME:
        wall = next(own for own in ends if own.uses)
        if firsts.setdefault(reset, at_times([reset], np.zeros(1)).item()) != firsts[wall]:
            motion = through(reset, wall)
            held = at_times(
                [(own - reset) / motion.scale for own in ends], np.append(0, _SOME_TIMES)
            )
            if not (np.abs(held - held[0]) > _RESTING * np.abs(held[0])).any():
                return motion
    return through(ends[0], ends[1] if len(ends) == 2 else None)


def _check_continuity(paths: list[Formula], edges: Array, breaks: Array) -> None:
    """The edges leave out the start, where a wall may be singular, and include the breaks."""
    has_black_box = any(part.op == "call" for part in ordered(paths))
    if not len(breaks) and not has_black_box:
        return
    values = at_times(paths, edges)
    sizes = np.nanmax(np.abs(values), axis=0) + 1e-300
    before, after = (at_times(paths, breaks * (1 + side * _BESIDE_BREAK)) for side in (-1, 1))
    if (steps := (np.abs(after - before) > _LEAST_STEP * sizes).any(axis=1)).any():
        raise ValueError(
            f"a wall of domain jumps at t = {breaks[steps][0]:g}, which the grid cannot take; let "
            "it move there quickly, as with np.tanh, or use simulate"
        )
    if not has_black_box:
        return
    nodes, weights = np.polynomial.legendre.leggauss(_CHECKED_ORDER)
    half, slopes = np.diff(edges)[:, None] / 2, [derivative(own, own.algebra.t) for own in paths]
    velocities = at_times(slopes, (edges[:-1, None] + half * (1 + nodes)).ravel())
    ways = (velocities.reshape(len(half), -1, 2) * (half * weights)[..., None]).sum(axis=1)
    if (misses := (np.abs(ways - np.diff(values, axis=0)) > _CONTINUOUS * sizes).any(axis=1)).any():
        raise ValueError(
            f"a wall of domain is not smooth near t = {edges[misses.argmax()]:g}; give mk.apply "
            "its breaks, write the wall with NumPy's functions, or use simulate"
        )


class Frame:
    """The motions and the stretches for waiting, by axis. It is false if it has neither."""

    def __init__(
        self,
        algebra: Algebra,
        domain: Sequence[_core.Extent],
        motions: dict[int, AxisMotion],
        waiting: dict[int, float],
    ) -> None:
        self._algebra, self.domain, self.motions, self.waiting = algebra, domain, motions, waiting

    @classmethod
    def of(cls, dynamics: Dynamics, *, on_lines: bool = False) -> Frame:
        """A solve `on_lines` keeps its refractory times, as one with d = 1 does."""
        algebra, (_, resets, walls) = dynamics.averager.algebra, dynamics.events
        places = {
            own.axis: algebra.x[own.axis] + own.jump.move[own.axis]
            for own in resets
            if not own.jump.law
        }
        motions = {i: _motion(*own, dynamics.domain[i], places.get(i)) for i, own in walls.items()}
        waiting = {own.axis: own.refractory for own in resets if own.refractory}
        return cls(
            algebra, dynamics.domain, motions, {} if on_lines or algebra.dim == 1 else waiting
        )

    def __bool__(self) -> bool:
        return bool(self.motions or self.waiting)

    def _held(self, axis: int) -> Formula:
        """It stands for the grid's coordinate, in a formula that is otherwise one of X."""
        return (
            self._algebra.node("slot", (), ("held", axis), STATE) if self else self._algebra.x[axis]
        )

    def inverse_scale(self, axis: int) -> Formula:
        return self.motions[axis].inverse_scale if axis in self.motions else self._algebra.one

    def landing(self, axis: int, move: Formula) -> Formula:
        """Where the grid's coordinate lands if X moves so."""
        x = self._algebra.x[axis]
        if x in ordered([x + move]):
            return self._held(axis) + move * self.inverse_scale(axis)
        own = self.motions.get(axis)
        return (x + move - own.origin) * own.inverse_scale + own.first_origin if own else x + move

    def _room(self, axis: int) -> float:
        """The length of a stretch for waiting. Any will do, and this one is on the axis' scale."""
        extent = self.domain[axis]
        sizes = [abs(size) for size in (extent.hi - extent.lo, extent.hi, extent.lo)]
        return next((size for size in sizes if 0 < size < math.inf), 1.0) / 4

    def held_domain(self) -> list[_core.Extent]:
        domain = list(self.domain)
        for i in self.waiting:
            own, (lower, upper) = domain[i], domain[i].absorbing
            domain[i] = _core.Extent(
                own.lo - lower * self._room(i), own.hi + upper * self._room(i), False, lower, upper
            )
        return domain

    def dynamics(self, dynamics: Dynamics) -> Dynamics:
        """Those of the grid's coordinates, as formulas of X. The events stay those of X."""
        if not self:
            return dynamics
        algebra, dynamics = self._algebra, self._with_scaled_jumps(dynamics)
        drift, sigma = list(dynamics.drift), dynamics.sigma.copy()
        for i, own in self.motions.items():
            stretching = derivative(own.scale, algebra.t) * (self._held(i) - own.first_origin)
            velocity = derivative(own.origin, algebra.t) + stretching
            drift[i] = (drift[i] - velocity) * own.inverse_scale
            sigma[i] = [entry * own.inverse_scale for entry in sigma[i]]
        for i, wait in self.waiting.items():
            if dynamics.jumps.moves_along(i):
                raise ValueError(
                    "jumps move a coordinate that has a refractory time, in d > 1, which the grid "
                    "cannot take; use simulate, which takes any model"
                )
            extent = self.domain[i]
            for side, wall, absorbs in zip(
                (-1, 1), (extent.lo, extent.hi), extent.absorbing, strict=True
            ):
                if absorbs and math.isfinite(wall):
                    waits = algebra.apply("less", 0.0, side * (self._held(i) - wall))
                    drift[i] = algebra.apply("where", waits, side * self._room(i) / wait, drift[i])
                    sigma[i] = [algebra.apply("where", waits, 0.0, entry) for entry in sigma[i]]
        return dynamics._replace(drift=drift, sigma=sigma, domain=self.held_domain())

    def _with_scaled_jumps(self, dynamics: Dynamics) -> Dynamics:
        """Levy jumps along an axis that is stretched are no longer of a fixed size."""
        algebra, law = self._algebra, dynamics.jumps
        stretched = [i for i, own in self.motions.items() if own.scale is not algebra.one]
        if not any(law.moves_along(i) for i in stretched):
            return dynamics
        unit = [[algebra.lift(entry) for entry in row] for row in np.eye(algebra.dim).tolist()]
        term = JumpTerm(algebra.one, [algebra.zero] * algebra.dim, unit, law, None, is_process=True)
        return with_process(dynamics._replace(jumps=law.mapped(0 * np.eye(algebra.dim))), term)

    def in_algebra(self, algebra: Algebra) -> Frame:
        motions = {}
        for i, own in self.motions.items():
            origin, scale, inverse_scale, lo, hi = copied(own[:5], algebra)
            motions[i] = AxisMotion(origin, scale, inverse_scale, lo, hi, own.first_origin)
        return Frame(algebra, self.domain, motions, self.waiting)

    def _within_walls(self, axis: int, held: Formula) -> Formula:
        """A particle that waits beyond a wall is on that wall."""
        apply, extent = self._algebra.apply, self.domain[axis]
        if axis in self.waiting:
            held = apply("minimum", held, extent.hi) if extent.absorbing[1] else held
            held = apply("maximum", held, extent.lo) if extent.absorbing[0] else held
        return held

    def _place(self, axis: int, held: Formula, *, exact: bool = False) -> Formula:
        """X for the grid's coordinate. With `exact`, on a wall it is that wall's own formula."""
        apply, extent = self._algebra.apply, self.domain[axis]
        held = self._within_walls(axis, held)
        if (own := self.motions.get(axis)) is None:
            return held
        place = own.origin - own.scale * own.first_origin + own.scale * held
        if exact:
            place = apply("where", apply("less", extent.lo, held), place, own.lo)
            place = apply("where", apply("less", held, extent.hi), place, own.hi)
        return place

    def _against_wall(self, comparison: Formula) -> Formula | None:
        """A comparison of X with a moving wall must not depend on how the two are rounded."""
        algebra, gap = self._algebra, comparison.args[0] - comparison.args[1]
        for i, own in self.motions.items():
            x, extent = algebra.x[i], self.domain[i]
            for wall, first in (own.lo, extent.lo), (own.hi, extent.hi):
                for sign in (1.0, -1.0) if math.isfinite(first) else ():
                    if (gap - sign * (x - wall)).value == 0:
                        held = self._within_walls(i, x)
                        return algebra.apply(comparison.op, sign * held, sign * first)
            if gap.uses & TIME and x not in gap.args and x in ordered([gap]):
                exact = {v: self._place(k, v, exact=True) for k, v in enumerate(algebra.x)}
                exact |= {v: self._place(k, v) for k, v in enumerate(algebra.y)}
                exact |= {self._held(k): v for k, v in enumerate(algebra.x)}
                return substituted([comparison], exact)[0]
        return None

    def of_held(self, formulas: Iterable[Formula]) -> list[Formula]:
        """The same functions, of the grid's coordinates."""

        def changed(old: Formula, new: Formula) -> Formula:
            if old.op in ("x", "y"):
                return self._place(old.data, old)
            if old.op == "slot" and isinstance(old.data, tuple) and old.data[0] == "held":
                return self._algebra.x[int(old.data[1])]
            return (old.op in _COMPARISONS and self._against_wall(old)) or new

        return rewritten(formulas, changed) if self else list(formulas)

    def at(self, axis: int, time: float) -> Placement:
        shift, scale, lo, hi = self.placements(axis, np.array([time]))[:, 0].tolist()
        return shift, scale, (lo, hi)

    def placements(self, axis: int, times: Array) -> Array:
        """A row for each of the shift, the scale and the two walls, and a column for each time."""
        if (own := self.motions.get(axis)) is None:
            extent = self.domain[axis]
            return np.tile([[0.0], [1.0], [extent.lo], [extent.hi]], len(times))
        origin, scale, lo, hi = at_times([own.origin, own.scale, own.lo, own.hi], times).T
        return np.array([origin - scale * own.first_origin, scale, lo, hi])

    def _check_reset(self, horizon: float, reset: ResetTerm) -> None:
        algebra, extent, own = self._algebra, self.domain[reset.axis], self.motions.get(reset.axis)
        place = reset.jump.move[reset.axis] + algebra.x[reset.axis]
        if reset.jump.law or place.uses & ~TIME:
            return
        walls = (own.lo, own.hi) if own else (algebra.lift(extent.lo), algebra.lift(extent.hi))
        times = np.linspace(0, horizon, _CHECKED_PIECES * _CHECKED_ORDER)
        at, lo, hi = at_times([place, *walls], times).T
        if (outside := (at < lo) | (at > hi)).any():
            raise ValueError(
                f"a wall of domain passes reset by t = {times[outside][0]:g}; shorten T, or move "
                "reset"
            )

    def check(self, horizon: float, resets: Sequence[ResetTerm]) -> None:
        """Refuses walls that jump, and walls that meet where the mass has nowhere to go."""
        for reset in resets:
            self._check_reset(horizon, reset)
        times = horizon * np.arange(1, _CHECKED_PIECES + 1) / _CHECKED_PIECES
        for i, own in self.motions.items():
            paths = [own.origin, own.scale]
            breaks = np.array(TimeBreaks(paths).until(horizon))
            edges = np.union1d(times, breaks) if len(breaks) else times
            _check_continuity(paths, edges, breaks)
            values = at_times(paths, edges)
            if (lost := ~np.isfinite(values).all(axis=1)).any():
                raise ValueError(
                    f"a wall of domain is not finite at t = {edges[lost][0]:g}; shorten T, or hold "
                    "it back with np.maximum"
                )
            met = values[:, 1] <= MET_SHARE
            if met.any() and (
                any(reset.axis == i for reset in resets)
                or not any(self.domain[i].absorbing)
                or not met[met.argmax() :].all()
            ):
                raise ValueError(
                    f"the walls of domain meet by t = {edges[met.argmax()]:g}; "
                    "shorten T. Only walls that absorb for good may meet, and must not part again"
                )
