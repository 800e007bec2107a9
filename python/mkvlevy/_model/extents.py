"""A model's `domain`, checked and spelled out for each coordinate."""

from __future__ import annotations

import math

import numpy as np

from .. import _core
from .._compiler.grid_functionals import fixed_places, noise_zeros
from .._formulas.breaks import breaks_of
from .._formulas.graph import STATE, Formula, ordered, substituted
from .._support.described import built
from ..domain import Circle, Interval
from ..law._base import Law, line_of
from ..law._discrete import Dirac
from ..law._lines import Tolerance
from .events import Extent, has_moving_wall

#: A start with less mass than this beyond a wall, such as a narrow normal law, counts as within.
_STRAY_MASS = 1e-12
#: An end of its support may be beyond the wall by this share, which is rounding.
_STRAY_SHARE = 1e-13
#: A law with more than this mass on a wall has an atom there, and not only a density beside it.
_ON_WALL = 1e-9


def checked_domain(domain: object) -> Extent | tuple[Extent, ...]:
    parts = tuple(domain) if isinstance(domain, (list, tuple)) else (domain,)
    if not parts or not all(isinstance(part, Extent) for part in parts):
        raise TypeError(
            "domain must be a mk.domain.Circle(...) or Interval(...), or a list with one of those "
            f"or None for each coordinate, not {domain!r}"
        )
    return parts if isinstance(domain, (list, tuple)) else parts[0]


def extents_of(domain: Extent | tuple[Extent, ...], dim: int) -> list[Extent]:
    """With None for each whole line."""
    parts = domain if isinstance(domain, tuple) else (domain,) * dim
    if len(parts) != dim:
        raise ValueError(
            f"domain has length {len(parts)}; give one entry for each of the {dim} coordinates"
        )
    return [
        None
        if part is None
        or (not has_moving_wall(part) and (part.lo, part.hi) == (-math.inf, math.inf))
        else part
        for part in parts
    ]


def periods_of(extents: list[Extent]) -> tuple[float, ...]:
    return tuple(part.hi - part.lo if isinstance(part, Circle) else 0.0 for part in extents)


def core_extent(extent: Extent) -> _core.Extent:
    own = extent or Interval()
    if isinstance(own, Circle):
        return _core.Extent(own.lo, own.hi, True, False, False)
    return _core.Extent(own.lo, own.hi, False, *own.absorbing)


def implied_walls(
    axis: int, drift: Formula, sigma: list[Formula], jumps: _core.Law, initial: _core.Law
) -> Interval | None:
    """For a coordinate without a domain. Where the drift and the noise vanish at the end of a
    root's range, as in sqrt(X) dW, a particle that gets there stays for good."""
    algebra, ends = drift.algebra, [-math.inf, math.inf]
    x, row = algebra.x[axis], np.eye(algebra.dim)[[axis]]
    roots = [
        part
        for part in ordered(entry for entry in sigma if entry.uses & STATE)
        if part.op == "sqrt" or (part.op == "power" and 0 < (part.args[1].value or 0) < 1)
    ]
    if not roots or jumps.moves_along(axis):
        return None
    lo, hi = _core.Line(initial.mapped(row)).support
    zeros = noise_zeros(root.args[0] for root in roots)
    for place in fixed_places(breaks_of(zeros, x)):
        values = substituted([drift, *sigma], {x: algebra.lift(place)})
        if (
            all(value.value == 0 for value in values)
            and not lo < place < hi
            and lo + hi != 2 * place
        ):
            ends = [max(ends[0], place), ends[1]] if place <= lo else [ends[0], min(ends[1], place)]
    return Interval(ends[0], ends[1], absorbing=True) if np.isfinite(ends).any() else None


def mass_beyond(law: Law, axis: int, lo: float, hi: float) -> float:
    """Up to lo, and above hi."""
    if (core := built(law)).is_point:
        return float(not lo < core.center[axis] <= hi)
    line = line_of(law.marginal(axis))
    if lo < line.support[0] and line.support[1] <= hi:
        return 0.0
    below, above = (
        line.read("cdf", np.array([lo]), Tolerance()),
        line.read("sf", np.array([hi]), Tolerance()),
    )
    return float((below.plain() + above.plain())[0])


def _outside(
    law: Law, axis: int, walls: Interval, closed: tuple[bool, bool] = (False, False)
) -> float:
    """Its mass beyond the walls, and on those that are closed."""
    lo, hi = (
        end + (-side if shut else side) * (_STRAY_SHARE * abs(end) + 1e-300)
        if math.isfinite(end)
        else end
        for end, side, shut in zip((walls.lo, walls.hi), (-1, 1), closed, strict=True)
    )
    mass = mass_beyond(law, axis, lo, hi)
    return mass if mass > (_ON_WALL if any(closed) else _STRAY_MASS) else 0.0


def check_resets(given: list[Extent], extents: list[Extent], places: dict[int, float]) -> None:
    """`places` has the resets that are numbers, by axis."""
    for i, (own, walls) in enumerate(zip(given, extents, strict=True)):
        if not isinstance(own, Interval) or not isinstance(walls, Interval) or own.reset is None:
            continue
        target = Dirac(places[i]) if i in places else own.reset
        if isinstance(target, Law) and _outside(
            target, i if target.dim > 1 else 0, walls, walls.absorbing
        ):
            raise ValueError(
                f"reset puts particles on an absorbing wall of {walls!r}, or beyond a wall; keep "
                "it between them, as with a truncated law"
            )


def check_no_start_on_reset(initial: Law, given: list[Extent], extents: list[Extent]) -> None:
    for i, (own, walls) in enumerate(zip(given, extents, strict=True)):
        resets = isinstance(own, Interval) and own.reset is not None
        if resets and isinstance(walls, Interval) and _outside(initial, i, walls, walls.absorbing):
            raise ValueError(
                "initial has mass on a wall that resets, which the grid cannot take; start that "
                "mass at the reset, or use simulate"
            )


def check_start(initial: Law, extents: list[Extent]) -> None:
    for i, walls in enumerate(extents):
        if isinstance(walls, Interval) and (mass := _outside(initial, i, walls)):
            raise ValueError(
                f"initial has a mass of {mass:.2g} outside {walls!r}"
                f"{f' in coordinate {i}' if len(extents) > 1 else ''}; start within the walls, as "
                "with a truncated law"
            )
