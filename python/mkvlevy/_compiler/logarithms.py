"""Solves a positive coordinate with multiplicative noise for its logarithm.

Such a coordinate has a long tail and a noise that grows along it, which take elements and implicit
steps. Its logarithm is close to normal, so a Fourier axis holds it on far fewer nodes.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence

import numpy as np

from .. import _core
from .._formulas.graph import STATE, Formula, factors_of, ordered, rewritten, substituted
from .._formulas.means import Averager
from .._support.described import point
from .dynamics import Dynamics

#: A coordinate levels off at this many times its start, as the weight of a tail does on elements.
_LEVEL = 1e4


def _is_proportional(entry: Formula, x: Formula) -> bool:
    """Whether it is zero, or x times a formula of anything else."""
    return entry is x.algebra.zero or (x in factors_of(entry) and x not in ordered([entry / x]))


def logarithmic_axes(dynamics: Dynamics, initial: _core.Law) -> tuple[int, ...]:
    """The coordinates that start at a positive point, have a noise in proportion to themselves, and
    have neither jumps nor a drift that could take them below zero."""
    averager, drift, sigma, jumps, domain, events = dynamics
    if any(events):
        return ()
    algebra = averager.algebra
    noisy = sigma != algebra.zero

    def serves(i: int) -> bool:
        x = algebra.x[i]
        if not (noisy[i].any() and all(_is_proportional(entry, x) for entry in sigma[i])):
            return False
        at_zero = substituted([drift[i]], {x: algebra.zero})[0].value
        lo, hi = _core.Line(initial.mapped(np.eye(algebra.dim)[[i]])).support
        return (
            at_zero is not None
            and 0 <= at_zero < math.inf
            and domain[i].lo <= 0 < lo == hi
            and domain[i].hi == math.inf
            and not jumps.moves_along(i)
        )

    axes = tuple(filter(serves, range(algebra.dim)))
    if not axes:
        return ()
    # Where coordinates share too few noises the law is thin, and logarithms must not bend it.
    if noisy.any(axis=0).sum() < noisy.any(axis=1).sum() and any(
        entry.uses & STATE for entry in logarithmic_dynamics(dynamics, axes).sigma.flat
    ):
        return ()
    # They would also turn a convolution into a general kernel.
    parts = ordered([*drift, *sigma.flat], lambda _: True)
    return () if any(part.op == "pair" for part in parts) else axes


def of_logarithms(formulas: Iterable[Formula], axes: Sequence[int]) -> list[Formula]:
    """The same functions, of particles whose entries along `axes` are logarithms."""

    def changed(old: Formula, new: Formula) -> Formula:
        if new.op == "log" and new.args[0].op == "exp":
            return new.args[0].args[0]
        is_logarithm = old.op in ("x", "y") and old.data in axes
        return old.algebra.apply("exp", old) if is_logarithm else new

    return rewritten(formulas, changed) if axes else list(formulas)


def logarithmic_domain(domain: Sequence[_core.Extent], axes: Sequence[int]) -> list[_core.Extent]:
    line = _core.Extent(-math.inf, math.inf, False, False, False)
    return [line if i in axes else extent for i, extent in enumerate(domain)]


def logarithmic_dynamics(dynamics: Dynamics, axes: Sequence[int]) -> Dynamics:
    """By Itô's formula, d log X = (b / X - |sigma / X|^2 / 2) dt + (sigma / X) dW. The coefficients
    are still formulas of X."""
    averager, drift, sigma, jumps, domain, events = dynamics
    algebra, drift, sigma = averager.algebra, list(drift), sigma.copy()
    for i in axes:
        sigma[i] = [entry / algebra.x[i] for entry in sigma[i]]
        squares = ((-0.5, entry * entry) for entry in sigma[i])
        drift[i] = algebra.sum(0.0, [(1.0, drift[i] / algebra.x[i]), *squares])
    return Dynamics(averager, drift, sigma, jumps, logarithmic_domain(domain, axes), events)


def levelled_means(averager: Averager, initial: _core.Law, axes: Sequence[int]) -> list[Formula]:
    """The means of those coordinates themselves, which a solve should hold to its tolerance. Far
    out they level off, so that they ask for only so much of a wide law's tail."""
    x = averager.algebra.x
    return [averager.over_x(x[i] / (1 + x[i] / (_LEVEL * float(initial.center[i])))) for i in axes]


def logarithmic_start(initial: _core.Law, axes: Sequence[int]) -> _core.Law:
    """For a law that is a point along `axes`."""
    if not axes:
        return initial
    is_logarithm = np.isin(np.arange(len(initial.center)), axes)
    places = np.log(initial.center, np.zeros(len(is_logarithm)), where=is_logarithm)
    return initial.mapped(np.diag(1.0 - is_logarithm)).plus(point(places))
