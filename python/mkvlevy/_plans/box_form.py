"""An equation in two or three dimensions, in the form that the grid engine takes."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from functools import cached_property

import numpy as np

from .. import _core
from .._formulas.arrays import Formulas
from .._formulas.breaks import breaks_of, slanted_breaks
from .._formulas.graph import STATE, TIME, Formula, ordered, substituted
from .._formulas.means import Averager
from .levels import Levels
from .line_form import fixed_places, noise_zeros

#: A wave fits a circle if its turns are whole to this share.
_WHOLE_TURNS = 1e-13
_PERIODS = {"sin": 2 * math.pi, "cos": 2 * math.pi, "tan": math.pi}


def _is_periodic(formulas: Iterable[Formula], x: Formula, period: float) -> bool:
    formulas = list(formulas)
    seamed = {x}

    def fits(angle: Formula, turn: float) -> bool:
        terms = zip(angle.data[1], angle.args, strict=True) if angle.op == "sum" else [(1, angle)]
        turns = [w * period / turn if arg is x else math.inf for w, arg in terms if arg in seamed]
        return all(n < math.inf and abs(n - round(n)) <= _WHOLE_TURNS * abs(n) for n in turns)

    for part in ordered(formulas):
        if seamed.intersection(part.args) and not (
            part.op in _PERIODS and fits(part.args[0], _PERIODS[part.op])
        ):
            seamed.add(part)
    return seamed.isdisjoint(formulas)


def _breaks(formulas: list[Formula], x: Formula, extent: _core.Extent) -> list[float]:
    """Where they break along one coordinate, at a circle's seam too."""
    places = [p for p in fixed_places(breaks_of(formulas, x)) if extent.lo < p < extent.hi]
    if extent.periodic and not _is_periodic(formulas, x, extent.hi - extent.lo):
        return [extent.lo, *places]
    return places


class BoxLevels(Levels):
    def __init__(
        self, averager: Averager, formulas: Iterable[Formula], domain: Sequence[_core.Extent]
    ) -> None:
        self.core: list[_core.BoxLevel] = []
        #: The functions of X that are summed over the nodes.
        self.summed: list[Formula] = []
        self._domain = domain
        super().__init__(averager, formulas)

    def breaks(self, more: Iterable[Formula] = ()) -> list[list[float]]:
        """For each coordinate: those of what is summed, and of more formulas."""
        formulas = [*self.summed, *more]
        pairs = zip(self._algebra.x, self._domain, strict=True)
        return [_breaks(formulas, x, extent) for x, extent in pairs]

    @cached_property
    def planes(self) -> list[_core.BoxBreaks]:
        """Those on which what is summed breaks."""
        along = zip(np.eye(self._algebra.dim), self.breaks(), strict=True)
        planes = [
            *((unit, own) for unit, own in along if own),
            *slanted_breaks(self.summed).items(),
        ]
        return [_core.BoxBreaks(np.array(direction), places) for direction, places in planes]

    def _add_means(self, integrands: list[Formula], known: bool, fields: bool) -> None:
        self.summed += integrands
        self.core.append(_core.BoxLevel.means(self.at_nodes(integrands)))

    def _split(self, kernel: Formula) -> tuple[Formula, Formula] | None:
        """A function of the gaps and a weight that is one of Y, if it is their product."""
        algebra = self._algebra
        is_product = kernel.op == "product"
        factors = list(zip(kernel.args, kernel.data, strict=True)) if is_product else [(kernel, 1)]
        of_gaps: list[tuple[Formula, int]] = []
        of_y: list[tuple[Formula, int]] = []
        for factor in factors:
            parts = set(ordered([factor[0]]))
            if factor[0].uses & STATE or (parts & {*algebra.y} and parts & {*self._gaps}):
                return None
            (of_y if parts & {*algebra.y} else of_gaps).append(factor)
        renaming = dict(zip(algebra.y, algebra.x, strict=True))
        return algebra.product(of_gaps), substituted([algebra.product(of_y)], renaming)[0]

    def _add_fields(
        self, slots: list[Formula], kernels: list[Formula], known: bool, fields: bool
    ) -> list[Formula]:
        algebra, gaps = self._algebra, self._gaps
        by_weight: dict[Formula | None, dict[Formula, Formula]] = {}
        for slot, kernel in zip(slots, self._by_gaps(kernels), strict=True):
            own, weight = self._split(kernel) or (kernel, None)
            by_weight.setdefault(weight, {})[slot] = own
        for weight, group in by_weight.items():
            own_kernels = list(group.values())
            if weight is None:
                program = self._program(own_kernels, [*gaps, *algebra.y, *self._columns])
                self.core.append(_core.BoxLevel.pairs(program, known or fields))
                continue
            self.summed.append(weight)
            outward = substituted(own_kernels, dict.fromkeys(gaps[1:], algebra.zero))
            self.core.append(
                _core.BoxLevel.convolution(
                    self._program(own_kernels, gaps),
                    None if weight is algebra.one else self.at_nodes([weight]),
                    [fixed_places(breaks_of(own_kernels, gap)) for gap in gaps],
                    [r for r in fixed_places(breaks_of(outward, gaps[0])) if r > 0],
                    not {*self.known}.isdisjoint(ordered(own_kernels)),
                )
            )
        return [slot for group in by_weight.values() for slot in group]


class BoxForm:
    def __init__(
        self,
        averager: Averager,
        drift: Sequence[Formula],
        sigma: Formulas,
        watched: Sequence[Formula],
        domain: Sequence[_core.Extent],
        jumps: _core.Law,
        start: _core.Law,
    ) -> None:
        """`sigma` is a matrix. The means in `watched` are held to the tolerance too."""
        algebra, (dim, columns) = averager.algebra, sigma.shape
        self.levels = levels = BoxLevels(averager, [*drift, *sigma.flat, *watched], domain)
        drift, entries = levels.formulas[:dim], levels.formulas[dim : dim + sigma.size]
        rows = [entries[i * columns : (i + 1) * columns] for i in range(dim)]
        diffusion = [
            algebra.sum(0.0, ((0.5, a * b) for a, b in zip(rows[i], rows[j], strict=True)))
            for i in range(dim)
            for j in range(i + 1)
        ]
        breaks, readings = levels.breaks([*drift, *diffusion]), []
        for i, (x, extent, row) in enumerate(zip(algebra.x, domain, rows, strict=True)):
            noises = [entry for entry in row if entry is not algebra.zero]
            # Only where all of a coordinate's noise vanishes may its density break.
            zeros = [{*fixed_places(breaks_of(noise_zeros([entry]), x))} for entry in noises]
            places = set.intersection(*zeros) if zeros else set()
            own = sorted({*breaks[i], *(p for p in places if extent.lo < p < extent.hi)})
            inputs = [part.data for part in ordered([drift[i], *row]) if part.op == "x"]
            has_drift = drift[i] is not algebra.zero
            readings.append(_core.BoxReading(extent, own, inputs, has_drift, bool(noises)))
        every = [*drift, *diffusion, *levels.integrands]
        self.core = _core.BoxModel(
            readings,
            jumps,
            start,
            levels.core,
            levels.at_nodes(drift),
            levels.at_nodes(diffusion),
            fixed_places(breaks_of(every, algebra.t)),
            any(formula.uses & TIME for formula in every),
        )
