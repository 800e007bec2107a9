"""An equation on a line, in the form that the grid engine takes."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from .. import _core
from .._formulas.breaks import breaks_of
from .._formulas.graph import STATE, TIME, Formula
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


class GridForm:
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
        self.levels = levels = Levels(averager, [drift, *sigma, *watched])
        drift, *sigma = levels.formulas[: 1 + len(sigma)]
        diffusion = algebra.sum(0.0, ((0.5, entry**2) for entry in sigma))
        zeros = [algebra.apply("absolute", part) for entry in sigma for part in _factors(entry)]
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
            _numbers(places),
            _numbers(breaks_of(every, algebra.t)),
            any(formula.uses & TIME for formula in every),
            diffusion is not algebra.zero,
        )


def _numbers(places: list[Formula]) -> list[float]:
    return sorted({place.value for place in places if place.value is not None})
