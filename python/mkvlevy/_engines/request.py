"""What an engine is asked for, and what it returns."""

from __future__ import annotations

import math
from typing import Literal, NamedTuple, TypeAlias, get_args

from .. import _core
from .._support import checks
from .._support.checks import Array

Method: TypeAlias = Literal["auto", "fourier", "grid", "particles"]
_METHODS = get_args(Method)
#: No solve takes a tighter tolerance.
LEAST_TOL = 1e-13


class Request(NamedTuple):
    """The checked arguments of `solve`."""

    horizon: float
    tol: float
    max_step: float
    method: str
    #: Nothing will be read before this time.
    earliest: float = 0.0
    #: Whether an earlier solve has shown that the law needs the weak norm.
    weak: bool = False
    #: Whether the whole density is wanted, even where means could be had from nodes that move or
    #: from a quadrature rule for a frozen coordinate.
    whole: bool = False
    #: The coordinates whose logarithms a box is to hold, or None to have them chosen.
    logarithms: tuple[int, ...] | None = None

    @classmethod
    def checked(cls, horizon: float, tol: float, max_step: float | None, method: object) -> Request:
        if not isinstance(method, str) or method not in _METHODS:
            raise ValueError(
                f"method must be 'auto', 'fourier', 'grid' or 'particles', not {method!r}"
            )
        end = checks.horizon(horizon)
        longest = math.inf
        if max_step is not None and not (isinstance(max_step, float) and max_step == math.inf):
            longest = checks.number(max_step, "max_step", end / _core.MAX_WINDOWS)
        return cls(end, checks.number(tol, "tol", LEAST_TOL, 0.1), longest, method)


class ErrorEstimate(NamedTuple):
    """The parts of an error estimate, which add up to it. `stepping/solved.hpp` defines them."""

    difference: float
    local: float
    quadrature: float
    roundoff: float
    inherited: float
    inconsistency: float


class Work(NamedTuple):
    rejected: int
    marches: int
    unknowns: int
    sweeps: int
    #: Whether a limit on the work loosened the tolerance.
    limited: bool
    residuals: Array


class Result(NamedTuple):
    output: (
        _core.FourierOutput
        | _core.LineHistory
        | _core.BoxHistory
        | _core.CarriedPair
        | _core.PopulationHistory
    )
    error: float
    error_parts: ErrorEstimate
    work: Work
    #: The meshes and steps that gave it. A schedule does not leave the process that made it.
    schedule: _core.Schedule | None
    #: The coordinates whose logarithms the output holds.
    logarithms: tuple[int, ...] = ()

    @classmethod
    def of(cls, solved: _core.Solved) -> Result:
        output, error, work, schedule = solved
        return cls(output, sum(error), ErrorEstimate._make(error), Work._make(work), schedule)
