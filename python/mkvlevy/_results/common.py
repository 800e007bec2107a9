"""The law given a path of the common noise, put together from ordinary solutions."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from .. import _core
from .._compiler.rewriting import with_plain_means
from .._compiler.translation import translated
from .._formulas.algebra import Algebra
from .._formulas.graph import Formula
from .._formulas.means import Averager
from .._language.composed import as_expression
from .._model.common import staircase
from .._model.model import Model, compiled, equation_of
from .._model.noise_path import SAME_TIME
from .._support.checks import Array, Indices
from ..coef._term import averaged_value
from ..law._base import Law, Projection, refines_means
from .events import own_coefficient, own_means
from .grid_law import GridProjection
from .images import TurnedLaw
from .solution import AffinePart, Evolution

#: Up to this many times, each takes its shift as a number.
_FEW_TIMES = 8


class Shift(NamedTuple):
    """The solution from zero of dS = (matrix S + velocity) dt, with jumps."""

    matrix: Array
    #: Each of the others has a row for each time. A velocity holds from then on.
    times: Array
    velocities: Array
    jumps: Array

    def at(self, times: Array) -> Array:
        # A time just before a knot differs from it by rounding.
        next_knot = self.times[np.searchsorted(self.times, times).clip(max=len(self.times) - 1)]
        times = np.where(next_knot - times <= SAME_TIME * self.times[-1], next_knot, times)
        mesh = np.union1d(self.times[self.times <= times.max(initial=0)], times)
        knots = np.searchsorted(self.times, mesh, side="right") - 1
        kicks = self.jumps[knots] * (self.times[knots] == mesh)[:, None]
        path = _core.driven_path(self.matrix, mesh, self.velocities[knots], kicks[1:])
        return path[np.searchsorted(mesh, times)]


class Piece(NamedTuple):
    """The solution between two jumps at which it starts again, in the time since the first."""

    start: float
    evolution: Evolution


class CommonEvolution:
    def __init__(
        self, model: Model, horizon: float, pieces: list[Piece], shift: Shift | None = None
    ) -> None:
        """The pieces are of X less the shift."""
        self._model, self._pieces, self._shift = model, pieces, shift
        self.method = pieces[0].evolution.method
        times = np.concatenate([own.start + own.evolution.mesh[:-1] for own in pieces])
        self.mesh = np.append(np.unique(times[times < horizon]), horizon)

    def _by_piece(self, times: Array) -> Iterator[tuple[Piece, Indices, Array]]:
        """With the rows of the times in each, and those times as it counts them."""
        starts = [own.start for own in self._pieces]
        owners = np.searchsorted(starts, times + SAME_TIME * self.mesh[-1], side="right") - 1
        for k in np.unique(owners):
            piece, rows = self._pieces[k], np.flatnonzero(owners == k)
            yield piece, rows, (times[rows] - piece.start).clip(0, piece.evolution.mesh[-1])

    @property
    def _circles(self) -> list[tuple[float, float] | None]:
        return [
            (own.lo, own.hi) if own.periodic else None for own in equation_of(self._model).domain
        ]

    def _shifts(self, times: Array) -> Array:
        assert self._shift
        shifts = self._shift.at(times)
        for column, ends in zip(shifts.T, self._circles, strict=True):
            column[:] = column % (ends[1] - ends[0]) if ends else column
        return shifts

    def _frames(
        self, algebra: Algebra, times: Array
    ) -> Iterator[tuple[Piece, Indices, Array, list[Formula]]]:
        """As `_by_piece`, with formulas that are the shift at those times."""
        for piece, rows, own in self._by_piece(times):
            if self._shift is None:
                yield piece, rows, own, []
                continue
            shifts = self._shifts(times[rows])
            # A box resolves only the breaks that stand still.
            if len(rows) <= _FEW_TIMES or (self.method == "grid" and self._model.dim > 1):
                for k, shift in enumerate(shifts.tolist()):
                    yield piece, rows[[k]], own[[k]], [*map(algebra.lift, shift)]
            else:
                yield (
                    piece,
                    rows,
                    own,
                    staircase(algebra, np.append(0, own[1:] + own[:-1]) / 2, shifts),
                )

    def law(self, time: float) -> Law:
        ((piece, _, own),) = self._by_piece(np.array([time]))
        law = piece.evolution.law(float(own[0]))
        if self._shift is None or not (shift := self._shifts(np.array([time]))[0]).any():
            return law
        if self._model.dim == 1 and (circle := self._circles[0]):
            law = TurnedLaw(law, float(shift[0]), circle)
        else:
            law = (GridProjection if refines_means(law) else Projection)(
                law, np.eye(law.dim), shift
            )
        vars(law).update(_names=self._model.names)
        return law

    def expect(self, f: Any, times: Array) -> tuple[Array, float]:
        if self._shift is None and len(self._pieces) == 1:
            return self._pieces[0].evolution.expect(f, times)
        setting = equation_of(self._model).new_setting(timed=True)
        formulas = setting.formulas(averaged_value(f, "f", setting))
        plain = with_plain_means(setting.averager, formulas.flat)
        values, worst = np.empty((len(times), formulas.size)), 0.0
        for piece, rows, own, shift in self._frames(setting.algebra, times):
            moved = translated(setting.averager, plain, shift, piece.start, self._circles)
            # Times that differ from a jump's by rounding have become one.
            distinct, places = np.unique(own, return_inverse=True)
            found, error = piece.evolution.expect(as_expression(moved), distinct)
            values[rows], worst = found.reshape(len(distinct), -1)[places], max(worst, error)
        return values.reshape(len(times), *formulas.shape), worst

    def flux(self, weight: Formula, axis: int, upper: bool, times: Array) -> Array:
        """Without the particles that a common jump takes at once."""
        values, averager = np.empty(len(times)), Averager(weight.algebra)
        # Most weights are numbers, which need no shift.
        unshifted = ((*own, list[Formula]()) for own in self._by_piece(times))
        for piece, rows, own, shift in (
            self._frames(weight.algebra, times) if weight.uses else unshifted
        ):
            (moved,) = translated(averager, [weight], shift, piece.start, self._circles)
            distinct, places = np.unique(own, return_inverse=True)
            values[rows] = piece.evolution.flux(moved, axis, upper, distinct)[places]
        return values

    def affine_part(self, name: AffinePart, times: Array) -> Array:
        if name in ("alpha", "beta") or len(self._pieces) > 1:
            return own_coefficient(self, self._model, name, times, "common jumps that scale X")
        compiled(self._model, name)
        values = self._pieces[0].evolution.affine_part(name, times)
        return values + self._shift.at(times) if self._shift and name == "shift" else values

    def own_means(self, times: Array) -> dict[str, Array] | None:
        is_affine = self.method == "fourier" and not equation_of(self._model).not_affine
        return None if is_affine else own_means(self, self._model, times)
