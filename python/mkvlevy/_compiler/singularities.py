"""How a kernel of two particles grows as they meet."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from .._formulas.graph import OTHER, Formula, ordered
from .._formulas.program import Program

#: The power is read between these gaps. One below _LEAST_POWER is taken for zero.
_GAPS, _LEAST_POWER = (1e-20, 1e-40), 1e-3
#: Whatever else a kernel reads gets this value, which is no special one.
_SOME_VALUE = 0.737
#: Besides a division, only these can be infinite for finite arguments.
_UNBOUNDED = frozenset({"log", "log1p", "power", "tan", "arctanh", "call"})


def _may_be_infinite(part: Formula) -> bool:
    is_quotient = part.op == "product" and min(part.data) < 0
    return bool(part.uses & OTHER) and (is_quotient or part.op in _UNBOUNDED)


def singularity_of(
    kernels: Sequence[Formula], gaps: Sequence[Formula], others: Sequence[Formula]
) -> float:
    """The kernels grow at most like the gap to minus this power. A logarithm counts as a small one.
    They may also depend on `others`."""
    if not any(map(_may_be_infinite, ordered(kernels))):
        return 0.0
    direction, n = 1 + 0.1 * np.arange(len(gaps)), len(gaps)
    points = np.full((2 * len(_GAPS), n + len(others)), _SOME_VALUE)
    points[:, :n] = np.outer(np.outer(_GAPS, [1, -1]), direction)
    with np.errstate(all="ignore"):
        try:
            values = np.abs(Program(kernels, [*gaps, *others]).at(points, finite=False))
        except (ValueError, ArithmeticError, IndexError):
            # A user's function may refuse these values.
            return 0.0
        far, near = np.split(values, 2)
        powers = np.log(near / far) / math.log(_GAPS[0] / _GAPS[1])
    # A kernel that is zero at the wider gap has only met rounding.
    power = float(np.where(np.isinf(near), 1, powers).max(initial=0, where=(far > 0) & (near > 0)))
    return power if power > _LEAST_POWER else 0.0
