"""What the grid engine finds: the law itself, as polynomials in x and t."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from . import _checks, _core
from ._checks import Array
from ._described import built
from ._errors import ConvergenceError, warn_accuracy
from ._extents import core_extent
from ._formulas.graph import Formula
from ._formulas.program import Program
from ._fourier import FourierEvolution
from ._language.expression import Expression, X
from ._language.node import Setting
from ._model import Model, compiled, equation_of, watching
from ._plans.expectation import Expectation
from ._plans.grid_form import GridForm
from ._plans.levels import Levels
from ._progress import Report
from ._solution import AffinePart
from .coef._term import averaged_value
from .law._base import Doubt, Law, doubt_of, line_of, means_of
from .law._curves import ACCURACY, check_mean
from .law._elements import ElementLine, Elements
from .law._lines import Line

#: A rival is solved to this many times the tolerance, and shares this part of the error.
_RIVAL_TOLERANCES, _SHARED_ERROR = 4, 1 / 16
#: A start that must be wrapped round a circle is the law after this share of the horizon.
_INSTANT = 1e-18



class GridResult(NamedTuple):
    history: _core.GridHistory
    error: float
    #: Whether a limit on the work loosened the tolerance, and the error that the start had.
    limited: bool
    inherited: float
    #: The windows rejected, the marches, the most unknowns and the sweeps.
    counts: tuple[int, int, int, int]


def run_grid(
    model: Model,
    request: tuple[float, float, float],
    threads: int = 0,
    report: Report | None = None,
    
    initial: Law | None = None,
) -> GridResult:
    """`request` is the horizon, the tolerance and the longest window."""
    equation, doubt = equation_of(model), None if initial else doubt_of(model.initial)
    start = equation.start_on_grid(built(initial)) if initial else equation.grid_start
    rival = equation.start_on_grid(built(doubt.rival)) if doubt else start
    history, error, limited, counts = _core.grid_solve(
        equation.grid.core, start, rival, *request, threads, report
    )
    inherited = doubt.shared_error if doubt else 0.0
    return GridResult(history, error + inherited, limited, inherited, counts)


def shortfall(model: Model, result: GridResult) -> str:
    """Why a result missed its tolerance, and the remedy."""
    if result.limited:
        return "the law is too rough or too wide for the limits on unknowns and windows; add noise"
    why = "small errors grow along the path, as near an unstable state, or a formula is too rough"
    if doubt_of(model.initial):
        return f"the initial law has the error of the solution behind it, or {why}; tighten that one's tol, shorten T"
    return f"{why}; shorten T, declare breaks"


class GridEvolution:
    method = "grid"

    def __init__(
        self, model: Model, result: GridResult, tol: float, max_step: float, initial: Law | None = None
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
        return equation.start_on_grid(built(self._initial)) if self._initial else equation.grid_start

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
        """A rough start is not resolved at once, so the first instants take a solve of their own."""
        for known in self, self._earlier:
            if known and known.mesh[-1] >= time >= known._history.ends[0]:  # noqa: SLF001
                return known
        self._earlier = earlier = self._solved(time, self.tol, self._initial)
        if not earlier.error <= max(self.tol, self.error):
            warn_accuracy(f"at t = {time:g}, so near the start, the error is {earlier.error:.1e}; ask for a later time")
        return earlier

    def _instant(self, times: Array) -> Array:
        return np.maximum(times, _INSTANT * self.mesh[-1])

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
        return Doubt(GridLaw(rival, time), max(_SHARED_ERROR * self.error, inherited.shared_error if inherited else 0))

    def observe(self, levels: Levels, times: Array) -> tuple[Array, float]:
        """What is known at rising times that it covers, and the doubt about that."""
        model = equation_of(self.model).grid.core
        return _core.grid_observe(model, self._start, self._history, levels.core, times)

    def _values(self, levels: Levels, times: Array) -> tuple[Array, float]:
        """The levels' formulas at rising times, in rows."""
        known, doubt, end = np.empty((len(levels.known), len(times))), 0.0, len(times)
        while end > 0:
            source = self._covering(times[end - 1])
            first = int(np.searchsorted(times, source._history.ends[0]))  # noqa: SLF001
            known[:, first:end], own = source.observe(levels, times[first:end])
            doubt, end = max(doubt, own), first
        return Program(levels.formulas, levels.known).at(known.T, finite=True), doubt

    def means(self, f: Any, name: str, times: Array, tol: float, *, timed: bool) -> tuple[Array, float]:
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

    def _watched(self, f: Any, name: str, levels: Levels, times: Array) -> tuple[Array, float] | None:
        """By a solve that holds this mean to the tolerance too, as it follows a tail further."""
        model = watching(self.model, f, name)
        try:
            result = run_grid(model, (times[-1], self.tol, self._max_step), initial=self._initial)
        except ConvergenceError:
            return None
        again = GridEvolution(model, result, self.tol, self._max_step, self._initial)
        return again._values(levels, times)[0], result.error  # noqa: SLF001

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
        """Those that the model holds, by their formulas."""
        levels = equation_of(self.model).grid.levels
        known = self.observe(levels, times)[0]
        return dict(zip(levels.labels(), known[1:], strict=True))

    @cached_property
    def _affine(self) -> FourierEvolution:
        path, (error, *_), *_ = _core.solve(compiled(self.model), self.mesh[-1], self.tol, self._max_step, None, 0, None)
        return FourierEvolution(self.model, path, error)

    def affine_part(self, name: AffinePart, times: Array) -> Array:
        compiled(self.model, name)
        if name not in ("alpha", "beta"):
            return self._affine.affine_part(name, times)
        equation = equation_of(self.model)
        ordered, places = np.unique(times, return_inverse=True)
        values = np.empty((len(ordered), 2))
        values[ordered > 0] = self._values(equation.affine_levels, self._instant(ordered[ordered > 0]))[0]
        if (ordered == 0).any():
            values[0] = self._affine.affine_part("alpha", ordered[:1]).item(), self._affine.affine_part("beta", ordered[:1]).item()
        return values[places, :1, None] if name == "alpha" else values[places, 1:]


class GridLaw(Law):
    def __init__(self, evolution: GridEvolution, time: float) -> None:
        super().__init__(1)
        self._evolution, self._time = evolution, time

    @cached_property
    def _elements(self) -> Elements:
        return self._evolution.elements(self._time)

    @cached_property
    def _singular(self) -> bool:
        """Beside a wall that holds mass, the rest still has a density."""
        return False

    def _build(self) -> _core.Law:
        return self._elements.law(self._evolution.support)

    def _make_line(self) -> Line:
        evolution = self._evolution
        return ElementLine(self._elements, evolution.support, evolution.error, evolution.tol)

    @cached_property
    def _rival(self) -> Doubt | None:
        return self._evolution.doubt(self._time)

    def _doubt(self) -> Doubt | None:
        return self._rival

    def _expect(self, term: Expression | Callable[..., Any], tol: float) -> tuple[Array, float]:
        values, error = self._evolution.means(term, "term", np.array([self._time]), tol, timed=False)
        return np.asarray(values[0]), error

    def mean(self) -> Array:
        """Return the mean, of shape (d,)."""
        return self.expect(X).reshape(1)

    def cov(self) -> Array:
        """Return the covariance matrix, of shape (d, d)."""
        return self.expect((X - float(self.mean()[0])) ** 2).reshape(1, 1)

    def __repr__(self) -> str:
        return f"<law of X at t = {self._time:g} in d = 1>"
