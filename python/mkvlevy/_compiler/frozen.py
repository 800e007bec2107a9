"""Coordinates that never move, and so are parameters of the particle."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

from .. import _core
from .._formulas.graph import Formula, ordered
from .dynamics import Dynamics


def frozen_axes(dynamics: Dynamics) -> tuple[int, ...]:
    """Those with no drift, noise, jumps or moving wall."""
    averager, drift, sigma, jumps, _, events = dynamics
    zero = averager.algebra.zero
    return tuple(
        i
        for i, own in enumerate(drift)
        if own is zero
        and (sigma[i] == zero).all()
        and not jumps.moves_along(i)
        and i not in events.walls
        and not any(term.moves(i) for term in events.terms)
    )


def natural_frequency(
    x: Formula, drift: Sequence[Formula], others: Iterable[Formula], domain: Sequence[_core.Extent]
) -> _core.NaturalFrequency | None:
    """For a frozen coordinate: the circle to whose drift it adds its multiple, if none of the other
    formulas reads it."""
    for i, own in enumerate(drift):
        terms = dict(zip(own.args, own.data[1], strict=True)) if own.op == "sum" else {own: 1.0}
        if x in terms and domain[i].periodic:
            rest = [own - terms[x] * x, *drift[:i], *drift[i + 1 :], *others]
            is_read = any(part.op in ("x", "y") and part.data == x.data for part in ordered(rest))
            return None if is_read else _core.NaturalFrequency(i, float(terms[x]))
    return None
