"""A solution on a line: polynomials in x and t."""

from __future__ import annotations

import itertools
import math
from functools import cached_property
from typing import cast

import numpy as np

from .. import _core
from .._compiler.frames import MET_SHARE, Placement
from .._compiler.grid_functionals import GridFunctionals
from .._compiler.line_functionals import require_no_weight
from .._formulas.graph import Formula
from .._model.fluxes import has_infinite_first_flux
from .._model.model import Model, equation_of
from .._support.checks import Array
from .._support.errors import ConvergenceError
from ..law._base import Law
from ..law._composite import Mixture
from ..law._elements import ElementLine, Elements
from ..law._lines import Line
from ..law._scaled_value import LogValues
from .fluxes import (
    FLUX_TOLERANCES,
    LEAST_FLUX,
    MARGIN,
    TIGHTEST_FLUX_TOL,
    UNSEEN_SHARE,
    warn_of_flux,
)
from .grid import GridEvolution
from .grid_law import GridLaw
from .tagged import Background, tagged_model
from .transitions import READINGS, LineTransitions, Queries, Reading

#: A flux takes at most this many tighter solves.
_MOST_TRIES = 2
#: A tail is held to the tolerance, but not below this, as rounding grows along its rise.
_TIGHTEST_TAILS = 1e-8


class LineEvolution(GridEvolution[_core.LineHistory, _core.LineSetup]):
    #: A tighter solution, once a flux has needed one.
    _tighter: LineEvolution | None = None

    def observe(self, functionals: GridFunctionals, times: Array) -> tuple[Array, float, float]:
        return self._setup.observe(self._history, functionals.core, times)

    def law_within(self, time: float) -> Law:
        _, scale, walls = self.placement(time)
        if scale > MET_SHARE:
            return LineLaw(self, time)
        # Walls that have met hold all the mass.
        atoms = np.clip(Elements(*self._setup.snapshot(self._history, time)).atoms, 0, None)
        return Mixture(list(walls), atoms)

    def placement(self, time: float) -> Placement:
        frame = equation_of(self.model).frame
        return frame.at(0, time) if frame else (0.0, 1.0, self.supports[0])

    def elements(self, time: float) -> Elements:
        held = Elements(*self._setup.snapshot(self._history, time))
        shift, scale, _ = self.placement(time)
        return held._replace(offset=shift + scale * held.offset, edges=scale * held.edges)

    @cached_property
    def tagged(self) -> Model:
        """The model of one particle among the others."""
        return tagged_model(self.model, Background(self, self.mesh, self.error))

    def tails(self, time: float, tol: float, reading: Reading, x: Array) -> LogValues:
        """The logarithms of a density or a tail, however small."""
        queries = Queries.from_start(np.full(len(x), time), x, reading)
        return LineTransitions(self.tagged, tol, self._initial).by_any(queries)

    def arrivals(self, weight: Formula, axis: int, upper: bool, times: Array) -> Array:
        require_no_weight(weight)
        return np.asarray(self._history.fluxes(times)[0][int(upper)])

    def _for_first_fluxes(self, end: float, earliest: float) -> LineEvolution:
        """A march holds a flux to its tolerance over its horizon, so a shorter one must be tighter.
        In the weak norm that would not help."""
        if self._history.is_weak:
            return cast(LineEvolution, self._covering(end, earliest))
        tol = max(self.tol * end / float(self.mesh[-1]), TIGHTEST_FLUX_TOL)
        return cast(LineEvolution, self._solved(self.model, end, tol, self._initial, earliest))

    def wall_flux(self, upper: bool, times: Array) -> tuple[Array, Array, float]:
        """The values and the errors at rising times, and the largest value at any time."""
        values, errors, largest = (own[int(upper)] for own in self._history.fluxes(times))
        errors = errors + UNSEEN_SHARE * self.tol / float(self.mesh[-1])
        unresolved = 0.0 if self._history.is_weak else _core.UNRESOLVED_FLUX_SHARE * self.mesh[-1]
        if (early := (times > 0) & (times < max(self.first_means(), unresolved))).any():
            within = self._for_first_fluxes(times[early][-1], times[early][0])
            values[early], own, _ = within.wall_flux(upper, times[early])
            errors[early] = own - UNSEEN_SHARE * self.tol / float(within.mesh[-1])
        return values, errors, max(float(largest), values.max(initial=0))

    def flux(self, weight: Formula, axis: int, upper: bool, times: Array) -> Array:
        """A flux that is small throughout takes a tighter solve, so that it keeps its digits."""
        require_no_weight(weight)
        horizon, source = float(self.mesh[-1]), self._tighter or self
        for tries in itertools.count():
            values, errors, largest = source.wall_flux(upper, times)
            allowed = max(
                FLUX_TOLERANCES * max(self.tol, self.error) * largest, LEAST_FLUX / horizon
            )
            if (error := errors.max(initial=0)) <= allowed:
                break
            tol = max(source.tol * min(MARGIN * allowed / error, MARGIN), TIGHTEST_FLUX_TOL)
            try:
                if tries == _MOST_TRIES or tol >= source.tol:
                    raise ConvergenceError("no solve is tighter")
                source = self._tighter = cast(
                    LineEvolution, self._solved(self.model, horizon, tol, self._initial, 0)
                )
            except ConvergenceError:
                warn_of_flux(error, float(times[errors.argmax()]))
                break
        if len(times) and times[0] == 0 and has_infinite_first_flux(self.model, axis, upper):
            values[0] = math.inf
        return values


class LineLaw(GridLaw[LineEvolution]):
    @cached_property
    def _elements(self) -> Elements:
        return self._evolution.elements(self._time)

    @cached_property
    def _singular(self) -> bool:
        """Beside a wall that holds mass, the rest still has a density."""
        return False

    def _table(self) -> _core.Law:
        return self._elements.law(self._evolution.placement(self._time)[2])

    def tails(self, tol: float, reading: Reading, x: Array) -> LogValues:
        return self._evolution.tails(self._time, tol, reading, x)

    def _make_line(self) -> Line:
        evolution = self._evolution
        return ElementLine(
            self._elements,
            evolution.placement(self._time)[2],
            evolution.error,
            evolution.tol,
            lambda curve, x: self.tails(max(evolution.tol, _TIGHTEST_TAILS), READINGS[curve], x),
        )


def elements_of(law: Law) -> tuple[Elements, tuple[float, float]]:
    """For a law of the grid on a line: its density, and its solution's error and tolerance."""
    assert isinstance(law, LineLaw)
    return law._elements, (law._evolution.error, law._evolution.tol)  # noqa: SLF001
