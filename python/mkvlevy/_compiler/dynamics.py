"""An equation as formulas, before it is lowered for an engine."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .. import _core
from .._formulas.arrays import Formulas, array_of, matrix_product
from .._formulas.graph import Formula
from .._formulas.leaves import Linear
from .._formulas.means import Averager


class JumpTerm(NamedTuple):
    """At a rate, x moves by `move` plus `scale` times a draw from a law."""

    rate: Formula
    move: list[Formula]
    #: It has a row for each coordinate.
    scale: list[list[Formula]]
    law: _core.Law | None = None
    #: What the law was built from, so that equal ones can share their tables.
    described: object = None
    #: Whether the law is that of J_1 for a Levy process, whose jumps are then the draws.
    is_process: bool = False

    def formulas(self) -> list[Formula]:
        return [self.rate, *self.move, *(entry for row in self.scale for entry in row)]

    def with_formulas(self, formulas: Iterator[Formula]) -> JumpTerm:
        rate, move = next(formulas), [next(formulas) for _ in self.move]
        return self._replace(
            rate=rate, move=move, scale=[[next(formulas) for _ in row] for row in self.scale]
        )

    def mapped(self, matrix: Formulas) -> JumpTerm:
        """With each jump multiplied by a matrix."""
        columns = np.array([[move, *row] for move, row in zip(self.move, self.scale, strict=True)])
        rows = matrix_product(self.rate.algebra, matrix, columns).tolist()
        return self._replace(move=[row[0] for row in rows], scale=[row[1:] for row in rows])

    def moves(self, axis: int) -> bool:
        return any(entry.value != 0 for entry in (self.move[axis], *self.scale[axis]))


class ResetTerm(NamedTuple):
    axis: int
    upper: bool
    refractory: float
    jump: JumpTerm


class Events(NamedTuple):
    """The parts of an equation that a Levy process and walls at rest cannot say."""

    jumps: tuple[JumpTerm, ...] = ()
    resets: tuple[ResetTerm, ...] = ()
    #: For each coordinate that has a moving wall: its lower and its upper end.
    walls: dict[int, tuple[Formula, Formula]] = {}  # noqa: RUF012

    @property
    def terms(self) -> list[JumpTerm]:
        return [*self.jumps, *(reset.jump for reset in self.resets)]

    def formulas(self) -> list[Formula]:
        """Without the walls."""
        return [formula for term in self.terms for formula in term.formulas()]

    def with_formulas(self, formulas: Iterator[Formula]) -> Events:
        jumps = tuple(term.with_formulas(formulas) for term in self.jumps)
        resets = tuple(own._replace(jump=own.jump.with_formulas(formulas)) for own in self.resets)
        return Events(jumps, resets, self.walls)


class Dynamics(NamedTuple):
    """The equation dX = drift dt + sigma dW + dJ on a domain, with sigma as a matrix. The domain is
    that of time zero."""

    averager: Averager
    drift: list[Formula]
    sigma: Formulas
    jumps: _core.Law
    domain: list[_core.Extent]
    events: Events = Events()

    def formulas(self) -> list[Formula]:
        return [*self.drift, *self.sigma.flat, *self.events.formulas()]

    def with_formulas(self, formulas: Iterator[Formula]) -> Dynamics:
        """In the order of `formulas`."""
        drift = [next(formulas) for _ in self.drift]
        sigma = array_of([next(formulas) for _ in self.sigma.flat], self.sigma.shape)
        return self._replace(drift=drift, sigma=sigma, events=self.events.with_formulas(formulas))


def continuous_part(term: JumpTerm) -> tuple[Formulas, Formulas]:
    """For a scaled process: its drift, and the columns that its normal part adds to sigma."""
    assert term.law
    algebra, scale = term.rate.algebra, np.array(term.scale)
    sizes, axes = np.linalg.eigh(term.law.gauss)
    root = (axes * np.sqrt(sizes.clip(0)))[:, sizes > 0]
    drift = matrix_product(algebra, scale, Linear(term.law.center))
    return drift, matrix_product(algebra, scale, Linear(root)) if root.size else scale[:, :0]


def pure_jumps(term: JumpTerm) -> list[JumpTerm]:
    """The rest of that process, with a term for each of its independent parts."""
    assert term.law
    parts = term.law.sources
    return [
        term._replace(law=part, described=term.described if len(parts) == 1 else None)
        for part in parts
    ]


def with_process(dynamics: Dynamics, term: JumpTerm) -> Dynamics:
    drift, columns = continuous_part(term)
    return dynamics._replace(
        drift=[own + more for own, more in zip(dynamics.drift, drift, strict=True)],
        sigma=np.hstack([dynamics.sigma, columns]),
        events=dynamics.events._replace(jumps=(*dynamics.events.jumps, *pure_jumps(term))),
    )
