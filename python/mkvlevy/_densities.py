"""Turns a density on the line, of a law or of a Lévy measure, into a table for the core."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from . import _core
from ._checks import Array

#: A tail is scanned this finely, so that a peak as narrow as a hundredth of its place is seen.
_PER_OCTAVE = 128
#: And this far, which keeps every moment's power of the place finite.
_OCTAVES = 200
#: Smaller values have lost digits to underflow.
_SMALLEST_VALUE = 1e-280
#: A power law is recognised beyond this many units, where two slopes agree this well.
_POWER_LAW_FROM, _SAME_SLOPE = 1e8, 1e-4
#: The heaviest tail that the scanned octaves hold to rounding.
_LEAST_ORDER = 0.2
#: A tail ends where its part of the highest moment is below e to minus this.
_NEGLIGIBLE_LOG = 44
#: A peak rises by this factor, unlike rounding. At most that many get edges, at these steps.
_PEAK_RISE, _MOST_PEAKS, _AROUND_PEAK = 1.0001, 64, (-7, -1, 1, 3, 9)


class UserDensity:
    """A checked call of a density on a flat array."""

    def __init__(self, fn: Callable[..., Any], name: str) -> None:
        self._fn, self.name = fn, name

    def unchecked(self, y: Array) -> Array:
        with np.errstate(all="ignore"):
            values = np.asarray(self._fn(y))
        if values.shape != y.shape or values.dtype.kind not in "biuf":
            raise ValueError(
                f"{self.name} returned shape {values.shape} for points of shape {y.shape}; it must "
                "be vectorised, and return one real number for each"
            )
        return values.astype(np.float64)

    def __call__(self, y: Array) -> Array:
        values = self.unchecked(y)
        bad = ~(np.isfinite(values) & (values >= -1e-300))
        if bad.any():
            raise ValueError(
                f"{self.name} returned {values[bad][0]} at {y[bad][0]:g}; a density must be finite "
                "and not negative"
            )
        return values


class Tail(NamedTuple):
    """One side of a density, from `start` outwards."""

    edges: Array
    #: Moments exist below this order.
    order: float


def scan_tail(density: UserDensity, start: float, unit: float) -> Tail:
    """Find panel edges from `start` to where no moment feels the density, on `start`'s side."""
    steps = round(_PER_OCTAVE * (_OCTAVES + math.log2(unit / abs(start))))
    y = start * 2.0 ** (np.arange(steps + 1) / _PER_OCTAVE)
    values = density.unchecked(y)
    alive = np.flatnonzero(np.isfinite(values) & (values > _SMALLEST_VALUE))
    if alive.size == 0:
        return Tail(y[:1], math.inf)

    # A power law has the same slope at the last points and well before them.
    order = math.inf
    marks = alive[-1] - 2 * _PER_OCTAVE * np.arange(3)
    if marks[-1] >= 0 and abs(y[marks[-1]]) > _POWER_LAW_FROM * unit and (values[marks] > 0).all():
        slopes = np.diff(np.log2(values[marks])) / 2
        if abs(slopes[0] - slopes[1]) < _SAME_SLOPE:
            order = round(float(slopes[0]) - 1, 6)
    if order <= _LEAST_ORDER:
        raise ValueError(f"{density.name} falls too slowly at infinity; it must beat |y|^-1.2")
    highest = min(math.ceil(min(order, 100)) - 1, _core.MAX_ORDER)
    size = np.abs(y[alive]) / unit
    log_mass = np.log(values[alive] * np.abs(y[alive])) + np.minimum(2 * np.log(size), 0)
    counted = log_mass + highest * np.maximum(np.log(size), 0) > log_mass.max() - _NEGLIGIBLE_LOG
    last = min(int(alive[counted][-1]) + 2, steps)

    # Edges at each octave, and around each peak so that a narrow one is not lost.
    inner = values[: last + 1]
    peaks = np.flatnonzero((inner[1:-1] > _PEAK_RISE * inner[:-2]) & (inner[1:-1] >= inner[2:]))
    around = (peaks[:_MOST_PEAKS, None] + np.array(_AROUND_PEAK)).ravel().clip(0, last)
    return Tail(y[np.unique([*range(0, last, _PER_OCTAVE), *around, last])], order)


class Table(NamedTuple):
    """Panels, each with the density at its Gauss nodes and an error."""

    lo: Array
    hi: Array
    values: Array
    errors: Array

    @classmethod
    def of(cls, density: UserDensity, sides: list[Array], *, levy: bool) -> Table:
        """Tabulate between each array of edges."""
        parts = [_core.tabulate(density, np.unique(e).tolist(), levy) for e in sides if len(e) > 1]
        return cls(*(np.concatenate(column) for column in zip(*parts, strict=True)))

    def integrals(self, power: int) -> Array:
        """Integrate y^power against the density, on each panel."""
        nodes, weights = np.polynomial.legendre.leggauss(self.values.shape[1])
        half = (self.hi - self.lo) / 2
        y = self.lo[:, None] + half[:, None] * (nodes + 1)
        return np.asarray(half * ((self.values * y**power) @ weights))

    def law(self, kind: _core.DensityKind, order: float) -> _core.Law:
        used = self.integrals(0) > 0
        return _core.Law.tabulated(kind, self.lo[used], self.hi[used], self.values[used], order)
