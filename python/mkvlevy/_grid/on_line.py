"""A solution on a line: polynomials in x and t."""

from __future__ import annotations

from collections.abc import Iterable
from functools import cached_property

from .. import _core
from .._checks import Array
from .._described import built
from .._formulas.graph import Formula
from .._formulas.means import Averager
from .._model import equation_of
from .._plans.line_form import LineLevels
from ..law._elements import ElementLine, Elements
from ..law._lines import Line
from .evolution import GridEvolution, GridLaw


class LineEvolution(GridEvolution[_core.GridHistory, LineLevels]):
    @cached_property
    def _start(self) -> _core.GridStart:
        equation = equation_of(self.model)
        return (
            equation.start_on_grid(built(self._initial)) if self._initial else equation.grid_start
        )

    def _own_levels(self) -> LineLevels:
        return equation_of(self.model).on_line.levels

    def _levels(self, averager: Averager, formulas: Iterable[Formula]) -> LineLevels:
        return LineLevels(averager, formulas)

    def observe(self, levels: LineLevels, times: Array) -> tuple[Array, float, float]:
        model = equation_of(self.model).on_line.core
        return _core.grid_observe(model, self._start, self._history, levels.core, times)

    def law_within(self, time: float) -> LineLaw:
        return LineLaw(self, time)

    def elements(self, time: float) -> Elements:
        model = equation_of(self.model).on_line.core
        return Elements(*_core.grid_snapshot(model, self._start, self._history, time))


class LineLaw(GridLaw[LineEvolution]):
    @cached_property
    def _elements(self) -> Elements:
        return self._evolution.elements(self._time)

    @cached_property
    def _singular(self) -> bool:
        """Beside a wall that holds mass, the rest still has a density."""
        return False

    def _build(self) -> _core.Law:
        return self._elements.law(self._evolution.supports[0])

    def _make_line(self) -> Line:
        evolution = self._evolution
        return ElementLine(self._elements, evolution.supports[0], evolution.error, evolution.tol)
