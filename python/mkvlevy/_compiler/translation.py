"""Formulas under a shift of all particles, or of the time."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence

import numpy as np

from .._formulas.derivative import NotDifferentiable, derivatives_along
from .._formulas.graph import LOCAL, Formula, is_open, ordered, rewritten
from .._formulas.local import place_of
from .._formulas.means import Averager
from .._support.checks import Array
from .dynamics import Dynamics
from .rewriting import with_plain_means

#: A wave fits a circle if its turns are whole to this share.
_WHOLE_TURNS = 1e-13
_PERIODS = {"sin": 2 * math.pi, "cos": 2 * math.pi, "tan": math.pi}


def is_periodic(
    formulas: Iterable[Formula],
    places: Iterable[Formula],
    period: float,
    *,
    within_means: bool = False,
) -> bool:
    """Whether their form shows that a turn of any of these variables leaves them as they are."""
    formulas, places = list(formulas), set(places)
    seamed = set(places)

    def fits(angle: Formula, turn: float) -> bool:
        terms = zip(angle.data[1], angle.args, strict=True) if angle.op == "sum" else [(1, angle)]
        turns = [
            w * period / turn if arg in places else math.inf for w, arg in terms if arg in seamed
        ]
        return all(n < math.inf and abs(n - round(n)) <= _WHOLE_TURNS * abs(n) for n in turns)

    for part in ordered(formulas, lambda part: within_means or is_open(part)):
        if not (within_means or is_open(part)):
            continue
        turn = part.data if part.op == "wrap" else _PERIODS.get(part.op)
        if seamed.intersection(part.args) and not (turn and fits(part.args[0], turn)):
            seamed.add(part)
    return seamed.isdisjoint(formulas)


def translated(
    averager: Averager,
    formulas: Iterable[Formula],
    shift: Sequence[Formula] = (),
    start: float = 0.0,
    periods: Sequence[tuple[float, float] | None] = (),
) -> list[Formula]:
    """The same functions of X - shift and t - start, within the means too. `periods` has the ends
    of any circles, round which X is then wrapped; a shift along one must be less than a turn."""
    algebra, formulas = averager.algebra, list(formulas)
    moved = {i: own for i, own in enumerate(shift) if own is not algebra.zero}
    if moved:
        formulas = with_plain_means(averager, formulas)
    seams = {
        i: ends
        for i, ends in enumerate(periods)
        if ends
        and not is_periodic(
            formulas, (algebra.x[i], algebra.y[i]), ends[1] - ends[0], within_means=True
        )
    }

    def changed(old: Formula, new: Formula) -> Formula:
        if old.op in ("x", "y") and old.data in moved:
            place = old + moved[old.data]
            lo, hi = seams.get(old.data, (0.0, 0.0))
            return place - (hi - lo) * algebra.apply("less_equal", hi, place) if lo < hi else place
        if new is old or old.op == "wrap":
            return old + start if old.op == "t" else old
        if old.op in LOCAL:
            # A shift carries the place along, round a circle too.
            return old if old.op == "density" else algebra.given(done[old.args[0]], place_of(old))
        if new.op == "flux":
            return averager.flux(new.args[0], *new.data)
        if new.op in ("mean", "pair"):
            return (averager.over_x if new.op == "mean" else averager.over_y)(new.args[0])
        return new

    done: dict[Formula, Formula] = {}

    def noted(old: Formula, new: Formula) -> Formula:
        return done.setdefault(old, changed(old, new))

    return rewritten(formulas, noted, lambda _: True) if moved or start else formulas


def response_to_shifts(dynamics: Dynamics, axes: Iterable[int]) -> Array | None:
    """A matrix A, if to shift all particles by S only adds A S to the drift. S lies along these
    axes, and along those to which A carries it."""
    averager, algebra, dim = dynamics.averager, dynamics.averager.algebra, len(dynamics.drift)
    formulas = with_plain_means(averager, dynamics.formulas())
    formulas += [part.args[0] for part in ordered(formulas, lambda _: True) if part.op == "delay"]
    matrix, pending = np.zeros((dim, dim)), list(axes)
    for axis in pending:
        extent, unit = dynamics.domain[axis], [algebra.lift(float(i == axis)) for i in range(dim)]
        places = algebra.x[axis], algebra.y[axis]
        fits = extent.periodic and is_periodic(
            formulas, places, extent.hi - extent.lo, within_means=True
        )
        if not (fits or extent.is_line):
            return None
        try:
            slopes = derivatives_along(averager, formulas, unit, moves_law=True)
        except NotDifferentiable:
            return None
        if any(own.uses for own in slopes) or any(own.value for own in slopes[dim:]):
            return None
        matrix[:, axis] = [own.value for own in slopes[:dim]]
        pending += [i for i in np.flatnonzero(matrix[:, axis]).tolist() if i not in pending]
    return matrix
