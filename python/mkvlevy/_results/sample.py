"""The empirical law of some particles, with kernel estimates of what is local."""

from __future__ import annotations

from collections.abc import Sequence

from .. import _core
from .._formulas.graph import Formula
from .._formulas.local import axes_of
from .._support.checks import Array
from ..law._base import FieldsOf
from ..law._discrete import Empirical
from ..law._pointwise import values_at_points


class ParticleSample(Empirical):
    def __init__(self, x: Array, domain: Sequence[_core.Extent]) -> None:
        super().__init__(x)
        self._extents = [(own.lo, own.hi, own.periodic, *own.absorbing) for own in domain]

    def _local(self, part: Formula, points: Array) -> Array:
        axes, values = axes_of(part), None
        if part.op == "given":
            values = values_at_points(FieldsOf(self), part.args[:1], self._points)
        extents = [_core.Extent(*self._extents[i]) for i in axes]
        return _core.kernel_estimate(self._points[:, axes], extents, values, points)[:, 0]

    def __repr__(self) -> str:
        return repr(Empirical(self._points))
