"""Jumps that depend on the state, and resets, in the form that a grid takes: each coordinate lands
at a place, plus a scale times a draw of its own."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from .. import _core
from .._formulas.expansion import as_factor
from .._formulas.graph import STATE, Formula, ordered
from .._support.checks import Array
from .._support.described import point
from .dynamics import Dynamics, JumpTerm, ResetTerm
from .frames import Frame
from .tables import jump_table

#: Draws are independent if their transform is the product of their own to this share.
_INDEPENDENT = 1e-10
#: A draw with more atoms and edges than this gives none to the mesh, which finds what it needs.
_MOST_EDGES = 16
#: Fixed jumps pass a break on, and the mesh gets its images under up to this many of them.
_GENERATIONS = 3
#: That is done for at most this many sizes.
_MOST_FIXED_SIZES = 4
#: Images are one if they differ by this share of the numbers behind them.
_SAME_IMAGE = 1e-12


class AxisLanding(NamedTuple):
    axis: int
    place: Formula
    scale: Formula
    sizes: _core.JumpTable | None


class GridEvent(NamedTuple):
    """Jumps at a rate; or a reset."""

    rate: Formula
    landings: list[AxisLanding]
    #: In place of the landings, for jumps of several coordinates that are not independent.
    process: _core.Law | None = None
    reset: ResetTerm | None = None

    def formulas(self) -> list[Formula]:
        return [self.rate, *(f for own in self.landings for f in (own.place, own.scale))]

    def with_formulas(self, formulas: Iterator[Formula]) -> GridEvent:
        rate = next(formulas)
        landings = [
            own._replace(place=next(formulas), scale=next(formulas)) for own in self.landings
        ]
        return self._replace(rate=rate, landings=landings)


def _refusal(what: str) -> ValueError:
    return ValueError(f"{what}, which the grid cannot take; use simulate, which takes any model")


def _split_row(row: list[Formula]) -> tuple[Formula, Array]:
    """A formula and numbers, whose products the entries are."""
    pairs = [
        (entry.data[1][0], entry.args[0])
        if entry.op == "sum" and len(entry.args) == 1 and not entry.data[0]
        else as_factor(entry)
        for entry in row
    ]
    factors = {factor for number, factor in pairs if number}
    if len(factors) > 1:
        raise _refusal("jumps scale the coordinates of one draw by different expressions")
    return next(iter(factors), row[0].algebra.zero), np.array([number for number, _ in pairs])


def _are_independent(law: _core.Law, directions: list[Array]) -> bool:
    joint = law.mapped(np.array(directions))
    for size in 0.3, 3.0, 30.0:
        u = size * np.sqrt(np.arange(2.0, len(directions) + 2))
        values = joint.cf(np.vstack([np.diag(u), u]))[0]
        if abs(values[:-1].prod() - values[-1]) > _INDEPENDENT:
            return False
    return True


def _in_order(landings: list[AxisLanding], x: Sequence[Formula]) -> list[AxisLanding]:
    """So that no coordinate reads one that has landed before it."""
    for order in itertools.permutations(landings):
        pairs = itertools.combinations(order, 2)
        if not any(x[first.axis] in ordered([later.place, later.scale]) for first, later in pairs):
            return list(order)
    raise _refusal("jumps or reset move coordinates by each other's values")


def _event(term: JumpTerm, frame: Frame, on_box: bool) -> GridEvent:
    algebra, axes = term.rate.algebra, [i for i in range(len(term.move)) if term.moves(i)]
    # Such jumps leave a box its Fourier axes.
    shifts_freely = (
        on_box
        and not any(formula.uses for formula in term.formulas()[1:])
        and all(frame.domain[i].is_line or frame.domain[i].periodic for i in axes)
    )
    if shifts_freely:
        return _joint_event(term, frame)
    scales, directions = [algebra.zero] * len(term.move), dict[int, Array]()
    for i, row in enumerate(term.scale):
        if term.law and any(entry is not algebra.zero for entry in row):
            scales[i], direction = _split_row(row)
            if not term.law.mapped(direction[None]).is_point:
                directions[i] = direction
            elif not term.is_process:
                move = term.move[i] + scales[i] * float(term.law.center @ direction)
                term = term._replace(move=[*term.move[:i], move, *term.move[i + 1 :]])
    if len(directions) > 1:
        assert term.law
        if term.is_process or not _are_independent(term.law, list(directions.values())):
            return _joint_event(term, frame)
    landings = []
    for i, move in enumerate(term.move):
        sizes = None
        if i in directions:
            assert term.law
            line = term.law.mapped(directions[i][None])
            process = line if term.is_process else _core.Law.compound_poisson(1, line)
            sizes = jump_table(process, term.described, directions[i])
        if sizes or move is not algebra.zero:
            scale = scales[i] * frame.inverse_scale(i) if sizes else algebra.zero
            landings.append(AxisLanding(i, frame.landing(i, move), scale, sizes))
    return GridEvent(term.rate, landings)


def _joint_event(term: JumpTerm, frame: Frame) -> GridEvent:
    rows = [
        [(entry * frame.inverse_scale(i)).value for entry in [move, *row]]
        for i, (move, row) in enumerate(zip(term.move, term.scale, strict=True))
    ]
    if any(None in row for row in rows):
        raise _refusal(
            "jumps move several coordinates by one draw, whose size depends on the state"
        )
    numbers = np.array(rows, float)
    law = term.law.mapped(numbers[:, 1:]) if term.law else point(np.zeros(len(rows)))
    if not term.is_process:
        law = _core.Law.compound_poisson(1, law.plus(point(numbers[:, 0].copy())))
    return GridEvent(term.rate, [], law)


def grid_events(dynamics: Dynamics, frame: Frame, *, on_box: bool) -> list[GridEvent]:
    """Their formulas are still those of X, and their landings are in the frame."""
    events = [_event(term, frame, on_box) for term in dynamics.events.jumps]
    for event in events:
        for axis in frame.waiting:
            if any(own.axis == axis for own in event.landings) or (
                event.process and event.process.moves_along(axis)
            ):
                raise _refusal("jumps move a coordinate that has a refractory time, in d > 1")
    for reset in dynamics.events.resets:
        event = _event(reset.jump, frame, on_box)
        if event.process:
            raise _refusal("reset draws coordinates that are not independent")
        events.append(
            event._replace(
                reset=reset._replace(refractory=0.0) if reset.axis in frame.waiting else reset
            )
        )
    return [event for event in events if event.landings or event.process]


def small_jumps(events: list[GridEvent], axis: int) -> Iterator[tuple[Formula, Formula, bool]]:
    """The drift and the diffusion that stand for them, and whether they act like a noise."""
    for event in events:
        for own in event.landings:
            if own.axis == axis and own.sizes and not event.reset and own.place.uses & STATE:
                scaled = event.rate * own.scale
                yield (
                    own.sizes.drift * scaled,
                    own.sizes.diffusion * scaled * own.scale,
                    own.sizes.has_infinite_variation,
                )


def sources_of(events: list[GridEvent], axis: int) -> list[Formula]:
    """The places at which mass lands from anywhere, where the density breaks."""
    places = []
    for own in (own for event in events for own in event.landings if own.axis == axis):
        if not (own.place.uses | own.scale.uses) & STATE:
            # The tail function is taken from zero, where it only seems to break.
            sizes = [z for z in own.sizes.breaks if z] + [0.0] if own.sizes else [0.0]
            places += [own.place + z * own.scale for z in sizes if len(sizes) <= _MOST_EDGES]
    return places


def breaks_after_jumps(
    events: list[GridEvent], walls: list[float], jumps: _core.Law
) -> list[float]:
    """On a line: where jumps of a fixed size take the breaks at the walls and at point sources."""
    points = [own for own in events if not any(landing.sizes for landing in own.landings)]
    sources = [place.value for place in sources_of(points, 0) if place.value is not None]
    if not sources or jumps.jump_rate == np.inf:
        return []
    sizes = [z for z in _core.JumpTable(jumps).breaks if z]
    if not 0 < len(sizes) <= _MOST_FIXED_SIZES:
        return []
    known = [*sources, *walls]
    rounding, first = _SAME_IMAGE * max(map(abs, [*known, *sizes])), len(known)
    for n in range(1, _GENERATIONS + 1):
        for steps in itertools.combinations_with_replacement(sizes, n):
            images = [place + sum(steps) for place in known[:first]]
            known += [x for x in images if min(abs(x - old) for old in known) > rounding]
    return known[first:]


def core_landing(
    event: GridEvent, programs: list[_core.Program], x: Sequence[Formula]
) -> _core.Landing:
    """There is a program of the place and the scale for each of its landings."""
    by_axis = {own.axis: program for own, program in zip(event.landings, programs, strict=True)}
    axes = [
        _core.AxisLanding(own.axis, by_axis[own.axis], own.sizes, bool(own.scale.uses & STATE))
        for own in _in_order(event.landings, x)
    ]
    return _core.Landing(axes, point(np.zeros(0)))
