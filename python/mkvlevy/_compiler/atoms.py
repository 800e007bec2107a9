"""An atom has no density for a coefficient to read, so it starts as a narrow normal law."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence

import numpy as np

from .. import _core

#: The width of an atom is this share of the tolerance, which keeps its effect within the tolerance
#: once the law is 1e-6 wide. The cost grows as the logarithm of the width.
_ATOM_WIDTH = 1e-6
#: The width is also at least this share of the atom's place, for the rounding of the nodes.
_LEAST_ATOM_WIDTH = 1e-11
#: The law is drawn back this many widths from a wall that reflects, so that none of it lies beyond.
_CLEARANCE = 9


def spread_atoms(
    start: _core.Law, axes: Iterable[int], domain: Sequence[_core.Extent], tol: float
) -> _core.Law | None:
    """Along these axes. It is None for a start that has no atoms."""
    if not start.is_singular():
        return None
    widths, shifts, scales = np.zeros(len(domain)), np.zeros(len(domain)), np.ones(len(domain))
    for i in axes:
        own = domain[i]
        widths[i] = max(_ATOM_WIDTH * tol, _LEAST_ATOM_WIDTH * abs(start.center[i]))
        up, down = (
            _CLEARANCE * widths[i] * (math.isfinite(wall) and not absorbs and not own.periodic)
            for wall, absorbs in zip((own.lo, own.hi), own.absorbing, strict=True)
        )
        shifts[i] = up - down
        if math.isfinite(length := own.hi - own.lo):
            scales[i] -= (up + down) / length
            shifts[i] = up + own.lo * (1 - scales[i])
    return start.mapped(np.diag(scales)).plus(_core.Law.normal(shifts, np.diag(widths**2)))
