"""What the grid engine finds: the law itself, in any dimension."""

from __future__ import annotations

import math
from collections.abc import Iterable
from contextlib import suppress
from functools import cached_property
from typing import Any, Generic, TypeVar, cast

import numpy as np

from .. import _core
from .._compiler.grid_functionals import GridFunctionals
from .._compiler.problem import grid_functionals
from .._engines.request import Request
from .._engines.run import run
from .._formulas.algebra import Algebra
from .._formulas.breaks import NARROW_WIDTH
from .._formulas.graph import Formula
from .._formulas.means import Averager
from .._formulas.program import Program
from .._language.composed import as_expression
from .._language.expression import X
from .._model.model import Model, compiled, equation_of, watching
from .._support.checks import Array
from .._support.described import built, without_caches
from .._support.errors import ConvergenceError, warn_accuracy
from ..coef._term import averaged_value
from ..law._base import (
    InheritedError,
    Law,
    expectation_under,
    inherited_error_of,
    line_of,
    means_of,
)
from ..law._curves import ACCURACY
from ..law._pointwise import NeedsGrid
from .events import own_means
from .fourier import FourierEvolution
from .gains import gains_of, with_gains_inside
from .solution import AffinePart

#: The law that shows a solution's error is solved to this many times the tolerance.
_PERTURBED_TOLERANCES = 4
#: The two have this share of the solution's error in common.
_SHARED_ERROR = 1 / 16
#: A solve in logarithms is tightened by this factor for a mean that it misses, down to _TIGHTEST.
_TIGHTENING, _TIGHTEST = 1e-2, 5e-13
#: A start that must be wrapped round a circle is the law after this share of the horizon.
INSTANT = 1e-18


_History = TypeVar("_History", _core.LineHistory, _core.BoxHistory)
_Setup = TypeVar("_Setup", _core.LineSetup, _core.BoxSetup)


def _values_of(functionals: GridFunctionals, scalars: Array, *, finite: bool = True) -> Array:
    return Program(functionals.formulas, functionals.scalars).at(scalars.T, finite=finite)


class GridEvolution(Generic[_History, _Setup]):
    method = "grid"

    def __init__(
        self,
        model: Model,
        history: object,
        error: float,
        tol: float,
        max_step: float,
        initial: Law | None = None,
        logarithms: tuple[int, ...] = (),
    ) -> None:
        """`initial` takes the place of the model's own. The history holds the logarithms of the
        coordinates in `logarithms`."""
        self.model, self.error, self.tol, self.logarithms = model, error, tol, logarithms
        self._history: _History = cast(_History, history)
        self._max_step, self._initial = max_step, initial
        self._earlier: GridEvolution[_History, _Setup] | None = None

    def __getstate__(self) -> dict[str, Any]:
        return without_caches(self)

    @property
    def start(self) -> Law:
        return self._initial or self.model.initial

    @property
    def _has_populations(self) -> bool:
        """Whether each label has a line of its own. Such a solution is read as a box is."""
        return isinstance(cast(object, self._history), _core.PopulationHistory)

    @property
    def _is_whole(self) -> bool:
        """Whether it is a box with the density along every coordinate but the labels."""
        return isinstance(self._history, _core.BoxHistory) and all(self._history.rules.values())

    @cached_property
    def _setup(self) -> _Setup:
        equation = equation_of(self.model)
        arguments = self.mesh[-1], self.logarithms, built(self._initial) if self._initial else None
        if self._has_populations:
            return cast(_Setup, equation.population_setup(*arguments))
        return cast(_Setup, equation.grid_setup(*arguments, whole=self._is_whole))

    def _functionals(
        self, averager: Averager, formulas: Iterable[Formula], widest_bump: float = NARROW_WIDTH
    ) -> GridFunctionals:
        equation = equation_of(self.model)
        frame = equation.frame and equation.frame.in_algebra(averager.algebra)
        return grid_functionals(
            averager,
            formulas,
            equation.domain,
            widest_bump,
            self.logarithms,
            frame,
            equation.frozen,
        )

    def flux(self, weight: Formula, axis: int, upper: bool, times: Array) -> Array:
        raise NotImplementedError

    def arrivals(self, weight: Formula, axis: int, upper: bool, times: Array) -> Array:
        """The flux as this solution itself gives it, with no check."""
        raise NotImplementedError

    def passages(self, axis: int, upper: bool, times: Array) -> Array:
        """That flux of all particles at any times after zero, also the first instants."""
        values, one = np.empty(len(times)), Algebra(self.model.dim).one
        left = np.argsort(times)
        while len(left):
            source = self._covering(times[left[-1]], times[left[0]])
            left, rows = np.split(left, [np.searchsorted(times[left], source.first_means())])
            values[rows] = source.arrivals(one, axis, upper, times[rows])
        return values

    def observe(self, functionals: GridFunctionals, times: Array) -> tuple[Array, float, float]:
        """Returns the scalars at rising times that the history covers, their error, and the part of
        that error which a solve that watches these means would remove."""
        raise NotImplementedError

    def law_within(self, time: float) -> Law:
        raise NotImplementedError

    def name_at(self, time: float) -> str:
        return f"law of X at t = {time:g}"

    def first_means(self) -> float:
        """The time from which it has means."""
        return float(self._history.ends[0])

    def first_law(self) -> float:
        """The time from which it has the whole law."""
        return self.first_means()

    @property
    def mesh(self) -> Array:
        ends = self._history.ends
        return np.append(0.0, ends[ends > 0])

    @cached_property
    def supports(self) -> list[tuple[float, float]]:
        return [(extent.lo, extent.hi) for extent in equation_of(self.model).domain]

    @cached_property
    def _wraps_start(self) -> bool:
        for i, extent in enumerate(equation_of(self.model).domain):
            if extent.periodic:
                lo, hi = line_of(self.model.initial.marginal(i)).support
                if lo < extent.lo or hi > extent.hi or lo == extent.hi:
                    return True
        return False

    def _solved(
        self, model: Model, horizon: float, tol: float, initial: Law | None, earliest: float
    ) -> GridEvolution[_History, _Setup]:
        """Nothing will be read of it before `earliest`."""
        weak = isinstance(self._history, _core.LineHistory) and self._history.is_weak
        # Elements in the model's own coordinates follow the tail of a watched mean best.
        logarithms = self.logarithms if model is self.model else ()
        whole = self._is_whole
        request = Request(horizon, tol, self._max_step, "grid", earliest, weak, whole, logarithms)
        result = run(model, request, initial=initial)
        kind = self._kind_for(result.output)
        return kind(model, result.output, result.error, tol, self._max_step, initial, logarithms)

    def _kind_for(self, history: object) -> type[GridEvolution[Any, Any]]:
        return type(self)

    def _covering(
        self, time: float, earliest: float, *, whole: bool = False
    ) -> GridEvolution[_History, _Setup]:
        """A rough start is not resolved at once, so the first instants take their own solve."""
        for known in self, self._earlier:
            if known and known.mesh[-1] >= time >= (
                known.first_law() if whole else known.first_means()
            ):
                return known
        self._earlier = earlier = self._solved(self.model, time, self.tol, self._initial, earliest)
        if not earlier.error <= max(self.tol, self.error):
            warn_accuracy(
                f"at t = {time:g}, so near the start, the error is {earlier.error:.1e}; ask for a "
                "later time"
            )
        return earlier

    def _instant(self, times: Array) -> Array:
        return times.clip(INSTANT * float(self.mesh[-1]))

    def law(self, time: float) -> Law:
        if time == 0 and not self._wraps_start:
            return self.model.initial
        return self.law_on_grid(time)

    def law_on_grid(self, time: float) -> Law:
        time = float(self._instant(np.array(time)))
        return self._covering(time, time, whole=True).law_within(time)

    def inherited_error(self, time: float) -> InheritedError | None:
        start, shared = inherited_error_of(self.model.initial) or (self.model.initial, 0.0)
        perturbed = self._solved(self.model, time, _PERTURBED_TOLERANCES * self.tol, start, 0)
        return InheritedError(perturbed.law_within(time), max(_SHARED_ERROR * self.error, shared))

    def scalars(self, functionals: GridFunctionals, times: Array) -> tuple[Array, Array]:
        """Returns the scalars at any rising times after zero, and the two errors of `observe`."""
        scalars = np.empty((len(functionals.scalars), len(times)))
        errors, end = np.zeros(2), len(times)
        while end > 0:
            source = self._covering(times[end - 1], times[0])
            first = int(np.searchsorted(times, source.first_means()))
            scalars[:, first:end], *own = source.observe(functionals, times[first:end])
            errors, end = np.maximum(errors, own), first
        return scalars, errors

    def values(self, functionals: GridFunctionals, times: Array) -> tuple[Array, Array]:
        """Returns the formulas in a row for each rising time, and the two errors of `observe`."""
        scalars, errors = self.scalars(functionals, times)
        return _values_of(functionals, scalars), errors

    def means(
        self, f: Any, name: str, times: Array, tol: float, *, timed: bool
    ) -> tuple[Array, float]:
        """The mean of f at rising times after zero, and its error beyond the solution's."""
        equation = equation_of(self.model)
        setting = equation.new_setting(timed=timed)
        formulas = setting.formulas(averaged_value(f, name, setting))
        functionals = self._functionals(setting.averager, formulas.flat, math.inf)
        scalars, errors = self.scalars(functionals, times)
        flat = list(formulas.flat)
        if gains := gains_of(functionals, scalars):
            flat = with_gains_inside(setting.averager, flat, gains)
            functionals = self._functionals(setting.averager, flat, math.inf)
            scalars, errors = self.scalars(functionals, times)
            f = as_expression(flat)
        # A mean that is too small for this solution may have read as zero.
        values, (error, reducible) = _values_of(functionals, scalars, finite=False), errors
        allowed = max(self.tol, self.error, tol)
        if self.logarithms and error > allowed:
            values, error = self._tightened(functionals, times, allowed) or (values, error)
            reducible = error
        if reducible > allowed:
            plain = functionals
            if self.logarithms:
                plain = grid_functionals(setting.averager, flat, equation.domain, math.inf)
            values, error = self._watched(f, name, plain, times) or (values, error)
        if not np.isfinite(values).all():
            _values_of(functionals, scalars)
        absolute = 0 if error <= allowed else error * max(1, np.abs(values).max(initial=0))
        return values.reshape(len(times), *formulas.shape), absolute

    def _tightened(
        self, functionals: GridFunctionals, times: Array, allowed: float
    ) -> tuple[Array, float] | None:
        """A power of X grows exponentially in log X, and magnifies the ripples on the tails. A
        tighter solve has less of those."""
        tol = self.tol
        while (tol := tol * _TIGHTENING) >= _TIGHTEST:
            try:
                again = self._solved(self.model, times[-1], tol, self._initial, 0)
            except ConvergenceError:
                break
            values, (error, _) = again.values(functionals, times)
            if max(error, again.error) <= allowed:
                return values, error
        return None

    def _watched(
        self, f: Any, name: str, functionals: GridFunctionals, times: Array
    ) -> tuple[Array, float] | None:
        """Solves again and holds this mean to the tolerance too, which follows a tail further."""
        try:
            watched = watching(self.model, f, name)
            again = self._solved(watched, times[-1], self.tol, self._initial, 0)
        except ConvergenceError:
            return None
        values, (error, reducible) = again.values(functionals, times)
        return values, max(again.error, error - reducible)

    def with_whole_tails(self, time: float) -> GridEvolution[_History, _Setup]:
        """The solution from which a table of the law is made, as for a mixture or a restart. A
        table cannot follow a tail later on, so this one holds the second moments, if they exist."""
        equation = equation_of(self.model)
        if min(equation.jumps.tail_index, built(self.model.initial).tail_index) < math.inf:
            return self
        setting = equation.new_setting(timed=False)
        squares = setting.formulas(averaged_value(X**2, "f", setting))
        functionals = self._functionals(setting.averager, squares.flat)
        if self.values(functionals, np.array([time]))[1][1] <= max(self.tol, self.error):
            return self
        with suppress(ConvergenceError):
            again = self._solved(watching(self.model, X**2, "f"), time, self.tol, self._initial, 0)
            if again.error <= max(self.tol, self.error):
                return again
        return self

    def expect(self, f: Any, times: Array) -> tuple[Array, float]:
        later = times > 0 if not self._wraps_start else np.ones(len(times), bool)
        values, error = self.means(f, "f", self._instant(times[later]), ACCURACY, timed=True)
        if later.all():
            return values, error
        setting = equation_of(self.model).new_setting(timed=True)
        try:
            expectation = expectation_under(
                self.model.initial, setting, averaged_value(f, "f", setting)
            )
        except NeedsGrid:
            return self.means(f, "f", self._instant(times), ACCURACY, timed=True)
        first, own = expectation.under(means_of(self.model.initial), ACCURACY)
        return np.concatenate([first[None], values]), max(error, own)

    def own_means(self, times: Array) -> dict[str, Array]:
        return own_means(self, self.model, times)

    @cached_property
    def _affine(self) -> FourierEvolution:
        request = Request(self.mesh[-1], self.tol, self._max_step, "fourier")
        return FourierEvolution.of(self.model, run(self.model, request, initial=self.model.initial))

    @cached_property
    def _affine_functionals(self) -> GridFunctionals:
        return self._functionals(*equation_of(self.model).coefficients.affine_formulas())

    def affine_part(self, name: AffinePart, times: Array) -> Array:
        compiled(self.model, name)
        if name not in ("alpha", "beta") or not equation_of(self.model).has_plain_dynamics:
            return self._affine.affine_part(name, times)
        dim, (ordered, places) = self.model.dim, np.unique(times, return_inverse=True)
        values = np.empty((len(ordered), dim * (dim + 1)))
        later = self._instant(ordered[ordered > 0])
        values[ordered > 0] = self.values(self._affine_functionals, later)[0]
        if (ordered == 0).any():
            values[0] = np.append(
                self._affine.affine_part("alpha", ordered[:1]),
                self._affine.affine_part("beta", ordered[:1]),
            )
        alpha, beta = np.split(values[places], [dim * dim], axis=1)
        return alpha.reshape(-1, dim, dim) if name == "alpha" else beta
