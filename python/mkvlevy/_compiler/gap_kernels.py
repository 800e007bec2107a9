"""Kernels of two particles as functions of the gaps Y - X, which cells and meshes can serve."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from .. import _core
from .._formulas.bounds import largest_sizes
from .._formulas.derivative import STAIRCASES
from .._formulas.expansion import whole
from .._formulas.graph import OTHER, STATE, Formula, ordered
from .._formulas.means import Averager, is_mixed
from .rewriting import by_gaps, gaps_of

#: A kernel is bounded between each two of these distances. They are 2% apart.
_DISTANCES = np.geomspace(1e-12, 1e12, 2800)
#: It counts as zero below this, or below this share of its largest value if that is less than one.
_NEGLIGIBLE = 1e-14


class GapForm(NamedTuple):
    """A kernel that is a profile of the gaps along some axes, times the rest."""

    axes: tuple[int, ...]
    profile: Formula
    #: The rest, if it is a function of Y alone.
    weight: Formula | None

    @property
    def is_continuous(self) -> bool:
        return not any(
            part.op in STAIRCASES and part.uses & OTHER for part in ordered([self.profile])
        )

    def reach(self) -> float:
        """The profile is negligible wherever a gap is larger than this."""
        gaps = gaps_of(self.profile.algebra)
        near, far = _DISTANCES[:-1], _DISTANCES[1:]
        sizes = np.zeros(len(near))
        for axis in self.axes:
            for shell in (near, far), (-far, -near):
                boxes = {gaps[i]: shell if i == axis else (-far, far) for i in self.axes}
                sizes = np.maximum(sizes, largest_sizes([self.profile], boxes)[0])
        counts = sizes > _NEGLIGIBLE * min(sizes.max(), 1)
        return math.inf if counts[-1] or not counts.any() else float(far[counts][-1])


def _gap_axes(formula: Formula) -> set[int] | None:
    """The axes of the gaps that it reads, if it reads nothing else of either particle."""
    parts, gaps = ordered([formula]), gaps_of(formula.algebra)
    if formula.uses & STATE or any(p.op in ("y", "delay") and p.uses & OTHER for p in parts):
        return None
    return {i for i, gap in enumerate(gaps) if gap in parts}


def in_gap_form(pair: Formula, averager: Averager, forms: dict[Formula, GapForm]) -> Formula:
    """The same mean, as a sum of those whose kernels are a profile times a weight, as far as it is
    one. Each new mean is entered in `forms`."""
    algebra, (kernel,) = averager.algebra, pair.args
    is_product = kernel.op == "product"
    factors = dict(zip(kernel.args, kernel.data, strict=True)) if is_product else {kernel: 1}
    mixed = [factor for factor in factors if is_mixed(factor)]
    of_gaps = dict(zip(mixed, by_gaps(algebra, mixed), strict=True))
    reads = {own: read for own in mixed if (read := _gap_axes(of_gaps[own])) is not None}
    stays = [own for own in reads if factors[own] < 0 or any(map(is_mixed, averager.in_y(own)))]
    axes = tuple(sorted({axis for own in stays for axis in reads[own]}))
    if not 0 < len(axes) <= _core.MAX_GRID_DIM:
        return pair
    chosen = [own for own in reads if reads[own] <= set(axes)]
    profile = algebra.product((of_gaps[own], factors[own]) for own in chosen)
    rest = averager.in_y(algebra.product((f, k) for f, k in factors.items() if f not in chosen))
    if any(weight.uses & STATE for weight in rest):
        forms[pair] = GapForm(axes, profile, None)
        return pair
    written, terms = algebra.product((own, factors[own]) for own in chosen), []
    for weight, factor in rest.items():
        mean = algebra.node("pair", (written * weight,))
        forms[mean] = GapForm(axes, profile, weight)
        terms.append((1.0, whole(factor) * mean))
    return algebra.sum(0.0, terms)
