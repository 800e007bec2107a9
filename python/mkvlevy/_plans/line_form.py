"""An equation on a line, in the form that the grid engine takes."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence

from .. import _core
from .._formulas.breaks import breaks_of
from .._formulas.graph import STATE, TIME, Formula, ordered, substituted
from .._formulas.means import Averager
from .levels import Levels


def _factors(formula: Formula) -> Iterator[Formula]:
    if formula.op == "product" or (
        formula.op == "sum" and len(formula.args) == 1 and not formula.data[0]
    ):
        for arg in formula.args:
            yield from _factors(arg)
    else:
        yield formula


def noise_zeros(sigma: Iterable[Formula]) -> list[Formula]:
    """Formulas that break where an entry of sigma vanishes."""
    return [entry.algebra.apply("absolute", part) for entry in sigma for part in _factors(entry)]


def fixed_places(places: Iterable[Formula]) -> list[float]:
    return sorted({place.value for place in places if place.value is not None})


class LineLevels(Levels):
    def __init__(self, averager: Averager, formulas: Iterable[Formula]) -> None:
        self.core: list[_core.GridLevel] = []
        #: Whether a kernel depends on more than the two particles' difference.
        self.kernel_reads_place = False
        super().__init__(averager, formulas)

    def _add_means(self, integrands: list[Formula], known: bool, fields: bool) -> None:
        values = self._program(integrands, self._columns if fields else self._algebra.x)
        places = [p for p in breaks_of(integrands, self._algebra.x[0]) if not p.uses & STATE]
        self.core.append(_core.GridLevel(values, self.of_known(places), False, known, fields, True))

    def _add_fields(
        self, slots: list[Formula], kernels: list[Formula], known: bool, fields: bool
    ) -> list[Formula]:
        algebra = self._algebra
        (x,), (y,), (gap,) = algebra.x, algebra.y, self._gaps
        kernels = self._by_gaps(kernels)
        reads_place = bool({x, y} & set(ordered(kernels)))
        self.kernel_reads_place |= reads_place
        # A narrow kernel lies about zero.
        places = [algebra.zero, *breaks_of(substituted(kernels, {y: x + gap}), gap)]
        places += [place - x for place in breaks_of(kernels, y)]
        variables = [gap, y, *self._columns] if reads_place or fields else [gap]
        programs = self._program(kernels, variables), self.at_nodes(dict.fromkeys(places))
        self.core.append(_core.GridLevel(*programs, True, known, fields, reads_place))
        return slots


class LineForm:
    def __init__(
        self,
        averager: Averager,
        drift: Formula,
        sigma: Sequence[Formula],
        watched: Sequence[Formula],
        extent: _core.Extent,
        jumps: _core.GridJumps,
    ) -> None:
        """The means in `watched` are held to the tolerance too."""
        algebra = averager.algebra
        self.levels = levels = LineLevels(averager, [drift, *sigma, *watched])
        drift, *sigma = levels.formulas[: 1 + len(sigma)]
        diffusion = algebra.sum(0.0, ((0.5, entry**2) for entry in sigma))
        zeros = noise_zeros(sigma)
        places = [p for p in breaks_of([drift, *zeros], algebra.x[0]) if not p.uses & STATE]

        anchor = None
        if places and all(place.value is None for place in places) and extent.is_line:
            gaps = [place - places[0] for place in places]
            if not levels.kernel_reads_place and all(gap.value is not None for gap in gaps):
                anchor, places = levels.of_known(places[:1]), gaps
        every = [drift, diffusion, *levels.integrands]
        self.core = _core.GridModel(
            extent,
            jumps,
            levels.core,
            levels.at_nodes([drift, diffusion]),
            anchor,
            fixed_places(places),
            fixed_places(breaks_of(every, algebra.t)),
            any(formula.uses & TIME for formula in every),
            diffusion is not algebra.zero,
        )
