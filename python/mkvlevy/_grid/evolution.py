"""What the grid engine finds: the law itself, as polynomials in x and t."""

from __future__ import annotations

import math
from functools import cached_property
from typing import Any

import numpy as np

from .. import _core
from .._checks import Array
from .._described import built
from .._errors import ConvergenceError, warn_accuracy
from .._extents import core_extent
from .._formulas.program import Program
from .._fourier import FourierEvolution
from .._model import Model, compiled, equation_of, watching
from .._plans.expectation import Expectation
from .._plans.levels import Levels
from .._solution import AffinePart
from ..coef._term import averaged_value
from ..law._base import Doubt, Law, doubt_of, line_of, means_of
from ..law._curves import ACCURACY
from ..law._elements import Elements
from .law import GridLaw
from .run import GridResult, run_grid

#: A rival is solved to this many times the tolerance, and shares this part of the error.
_RIVAL_TOLERANCES, _SHARED_ERROR = 4, 1 / 16
#: A start that must be wrapped round a circle is the law after this share of the horizon.
_INSTANT = 1e-18


class GridEvolution:
    method = "grid"

    def __init__(
        self,
        model: Model,
        result: GridResult,
        tol: float,
        max_step: float,
        initial: Law | None = None,
    ) -> None:
        """`initial` stands in for the model's own."""
        self.model, self.error, self.tol = model, result.error, tol
        self._history, self._max_step, self._initial = result.history, max_step, initial
        self._earlier: GridEvolution | None = None

    def __getstate__(self) -> dict[str, Any]:
        return {k: v for k, v in vars(self).items() if k not in ("_start", "_affine")}

    @property
    def mesh(self) -> Array:
        return np.union1d(0, self._history.ends)

    @cached_property
    def support(self) -> tuple[float, float]:
        extent = equation_of(self.model).extents[0]
        return (extent.lo, extent.hi) if extent else (-math.inf, math.inf)

    @cached_property
    def _start(self) -> _core.GridStart:
        equation = equation_of(self.model)
        return (
            equation.start_on_grid(built(self._initial)) if self._initial else equation.grid_start
        )

    @cached_property
    def _wraps_start(self) -> bool:
        if not core_extent(equation_of(self.model).extents[0]).periodic:
            return False
        lo, hi = line_of(self.model.initial).support
        return lo < self.support[0] or hi > self.support[1] or lo == self.support[1]

    def _solved(self, horizon: float, tol: float, initial: Law | None = None) -> GridEvolution:
        result = run_grid(self.model, (horizon, tol, self._max_step), initial=initial)
        return GridEvolution(self.model, result, tol, self._max_step, initial)

    def _covering(self, time: float) -> GridEvolution:
        """A rough start is not resolved at once, so the first instants take their own solve."""
        for known in self, self._earlier:
            if known and known.mesh[-1] >= time >= known._history.ends[0]:  # noqa: SLF001
                return known
        self._earlier = earlier = self._solved(time, self.tol, self._initial)
        if not earlier.error <= max(self.tol, self.error):
            warn_accuracy(
                f"at t = {time:g}, so near the start, the error is {earlier.error:.1e}; ask for a "
                "later time"
            )
        return earlier

    def _instant(self, times: Array) -> Array:
        return times.clip(_INSTANT * float(self.mesh[-1]))

    def law(self, time: float) -> Law:
        if time == 0 and not self._wraps_start:
            return self.model.initial
        time = float(self._instant(np.array(time)))
        return GridLaw(self._covering(time), time)

    def elements(self, time: float) -> Elements:
        model = equation_of(self.model).grid.core
        return Elements(*_core.grid_snapshot(model, self._start, self._history, time))

    def doubt(self, time: float) -> Doubt | None:
        inherited = doubt_of(self.model.initial)
        start = inherited.rival if inherited else self.model.initial
        rival = self._solved(time, _RIVAL_TOLERANCES * self.tol, start)
        return Doubt(
            GridLaw(rival, time),
            max(_SHARED_ERROR * self.error, inherited.shared_error if inherited else 0),
        )

    def observe(self, levels: Levels, times: Array) -> tuple[Array, float]:
        """What is known at rising times that it covers, and the doubt about that."""
        model = equation_of(self.model).grid.core
        return _core.grid_observe(model, self._start, self._history, levels.core, times)

    def _known(self, levels: Levels, times: Array) -> tuple[Array, float]:
        """The same at any rising times after zero."""
        known, doubt, end = np.empty((len(levels.known), len(times))), 0.0, len(times)
        while end > 0:
            source = self._covering(times[end - 1])
            first = int(np.searchsorted(times, source._history.ends[0]))  # noqa: SLF001
            known[:, first:end], own = source.observe(levels, times[first:end])
            doubt, end = max(doubt, own), first
        return known, doubt

    def _values(self, levels: Levels, times: Array) -> tuple[Array, float]:
        """The levels' formulas at rising times, in rows."""
        known, doubt = self._known(levels, times)
        return Program(levels.formulas, levels.known).at(known.T, finite=True), doubt

    def means(
        self, f: Any, name: str, times: Array, tol: float, *, timed: bool
    ) -> tuple[Array, float]:
        """The mean of f at rising times after zero, and its error beyond the solution's."""
        equation = equation_of(self.model)
        setting = equation.new_setting(timed=timed)
        formulas = setting.formulas(averaged_value(f, name, setting))
        levels = Levels(setting.averager, formulas.flat)
        values, doubt = self._values(levels, times)
        allowed = max(self.tol, self.error, tol)
        if doubt > allowed:
            values, doubt = self._watched(f, name, levels, times) or (values, doubt)
        error = 0 if doubt <= allowed else doubt * max(1, np.abs(values).max(initial=0))
        return values.reshape(len(times), *formulas.shape), error

    def _watched(
        self, f: Any, name: str, levels: Levels, times: Array
    ) -> tuple[Array, float] | None:
        """By a solve that holds this mean to the tolerance too, as it follows a tail further."""
        model = watching(self.model, f, name)
        try:
            result = run_grid(model, (times[-1], self.tol, self._max_step), initial=self._initial)
        except ConvergenceError:
            return None
        again = GridEvolution(model, result, self.tol, self._max_step, self._initial)
        return again._values(levels, times)[0], result.error

    def expect(self, f: Any, times: Array) -> tuple[Array, float]:
        later = times > 0 if not self._wraps_start else np.ones(len(times), bool)
        values, error = self.means(f, "f", self._instant(times[later]), ACCURACY, timed=True)
        if later.all():
            return values, error
        setting = equation_of(self.model).new_setting(timed=True)
        expectation = Expectation(setting.algebra, averaged_value(f, "f", setting))
        first, own = expectation.under(means_of(self.model.initial), ACCURACY)
        return np.concatenate([first[None], values]), max(error, own)

    def own_means(self, times: Array) -> dict[str, Array]:
        levels = equation_of(self.model).grid.levels
        known = self._known(levels, self._instant(times))[0]
        return dict(zip(levels.labels(), known[1:], strict=True))

    @cached_property
    def _affine(self) -> FourierEvolution:
        path, (error, *_), *_ = _core.solve(
            compiled(self.model), self.mesh[-1], self.tol, self._max_step, None, 0, None
        )
        return FourierEvolution(self.model, path, error)

    def affine_part(self, name: AffinePart, times: Array) -> Array:
        compiled(self.model, name)
        if name not in ("alpha", "beta"):
            return self._affine.affine_part(name, times)
        equation = equation_of(self.model)
        ordered, places = np.unique(times, return_inverse=True)
        values = np.empty((len(ordered), 2))
        values[ordered > 0] = self._values(
            equation.affine_levels, self._instant(ordered[ordered > 0])
        )[0]
        if (ordered == 0).any():
            values[0] = (
                self._affine.affine_part("alpha", ordered[:1]).item(),
                self._affine.affine_part("beta", ordered[:1]).item(),
            )
        return values[places, :1, None] if name == "alpha" else values[places, 1:]
