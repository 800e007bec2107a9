"""What the grid engine finds:  the law itself, in any dimension."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from functools import cached_property
from typing import Any, Generic, TypeVar, cast

import numpy as np

from .. import _core
from .._checks import Array
from .._described import without_caches
from .._errors import ConvergenceError, warn_accuracy
from .._extents import core_extent
from .._formulas.graph import Formula
from .._formulas.means import Averager
from .._formulas.program import Program
from .._fourier import FourierEvolution
from .._language.expression import Expression, X
from .._model import Model, compiled, equation_of, watching
from .._plans.expectation import Expectation
from .._plans.levels import Levels
from .._solution import AffinePart
from ..coef._term import averaged_value
from ..law._base import Doubt, Law, doubt_of, line_of, means_of
from ..law._curves import ACCURACY
from .run import GridResult, run_grid

#: A rival is solved to this many times the tolerance, and shares this part of the error.
_RIVAL_TOLERANCES, _SHARED_ERROR = 4, 1 / 16
#: A start that must be wrapped round a circle is the law after this share of the horizon.
_INSTANT = 1e-18


_History = TypeVar("_History", _core.GridHistory, _core.BoxHistory)
_Levels = TypeVar("_Levels", bound=Levels)
_Evolution = TypeVar("_Evolution", bound="GridEvolution[Any, Any]")


class GridEvolution(Generic[_History, _Levels]):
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
        self._history: _History = cast(_History, result.history)
        self._max_step, self._initial = max_step, initial
        self._earlier: GridEvolution[_History, _Levels] | None = None

    def __getstate__(self) -> dict[str, Any]:
        return without_caches(self)

    # What differs between a line and a box.

    def _own_levels(self) -> _Levels:
        raise NotImplementedError

    def _levels(self, averager: Averager, formulas: Iterable[Formula]) -> _Levels:
        raise NotImplementedError

    def observe(self, levels: _Levels, times: Array) -> tuple[Array, float, float]:
        """What is known at rising times that it covers; the doubt about that; and the part of the
        doubt that a solve which watches these means would mend."""
        raise NotImplementedError

    def law_within(self, time: float) -> Law:
        raise NotImplementedError

    def name_at(self, time: float) -> str:
        return f"law of X at t = {time:g}"

    def first_means(self) -> float:
        """The time from which it has means."""
        return float(self._history.ends[0])

    def first_law(self) -> float:
        """And that from which it has the whole law."""
        return self.first_means()

    @property
    def mesh(self) -> Array:
        return np.union1d(0, self._history.ends)

    @cached_property
    def supports(self) -> list[tuple[float, float]]:
        extents = map(core_extent, equation_of(self.model).extents)
        return [(extent.lo, extent.hi) for extent in extents]

    @cached_property
    def _wraps_start(self) -> bool:
        for i, extent in enumerate(map(core_extent, equation_of(self.model).extents)):
            if extent.periodic:
                lo, hi = line_of(self.model.initial.marginal(i)).support
                if lo < extent.lo or hi > extent.hi or lo == extent.hi:
                    return True
        return False

    def _solved(
        self, model: Model, horizon: float, tol: float, initial: Law | None
    ) -> GridEvolution[_History, _Levels]:
        result = run_grid(model, (horizon, tol, self._max_step), initial=initial)
        return type(self)(model, result, tol, self._max_step, initial)

    def _covering(self, time: float, *, whole: bool = False) -> GridEvolution[_History, _Levels]:
        """A rough start is not resolved at once, so the first instants take their own solve."""
        for known in self, self._earlier:
            if known and known.mesh[-1] >= time >= (
                known.first_law() if whole else known.first_means()
            ):
                return known
        self._earlier = earlier = self._solved(self.model, time, self.tol, self._initial)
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
        return self._covering(time, whole=True).law_within(time)

    def doubt(self, time: float) -> Doubt | None:
        inherited = doubt_of(self.model.initial)
        start = inherited.rival if inherited else self.model.initial
        rival = self._solved(self.model, time, _RIVAL_TOLERANCES * self.tol, start)
        return Doubt(
            rival.law_within(time),
            max(_SHARED_ERROR * self.error, inherited.shared_error if inherited else 0),
        )

    def _known(self, levels: _Levels, times: Array) -> tuple[Array, Array]:
        """What is known at any rising times after zero, and the two doubts."""
        known, doubts, end = np.empty((len(levels.known), len(times))), np.zeros(2), len(times)
        while end > 0:
            source = self._covering(times[end - 1])
            first = int(np.searchsorted(times, source.first_means()))
            known[:, first:end], *own = source.observe(levels, times[first:end])
            doubts, end = np.maximum(doubts, own), first
        return known, doubts

    def values(self, levels: _Levels, times: Array) -> tuple[Array, Array]:
        """The levels' formulas at rising times, in rows; and the two doubts."""
        known, doubts = self._known(levels, times)
        return Program(levels.formulas, levels.known).at(known.T, finite=True), doubts

    def means(
        self, f: Any, name: str, times: Array, tol: float, *, timed: bool
    ) -> tuple[Array, float]:
        """The mean of f at rising times after zero, and its error beyond the solution's."""
        equation = equation_of(self.model)
        setting = equation.new_setting(timed=timed)
        formulas = setting.formulas(averaged_value(f, name, setting))
        levels = self._levels(setting.averager, formulas.flat)
        values, (doubt, mendable) = self.values(levels, times)
        allowed = max(self.tol, self.error, tol)
        if mendable > allowed:
            values, doubt = self._watched(f, name, levels, times) or (values, doubt)
        error = 0 if doubt <= allowed else doubt * max(1, np.abs(values).max(initial=0))
        return values.reshape(len(times), *formulas.shape), error

    def _watched(
        self, f: Any, name: str, levels: _Levels, times: Array
    ) -> tuple[Array, float] | None:
        """By a solve that holds this mean to the tolerance too, as it follows a tail further."""
        try:
            again = self._solved(watching(self.model, f, name), times[-1], self.tol, self._initial)
        except ConvergenceError:
            return None
        values, (doubt, mendable) = again.values(levels, times)
        return values, max(again.error, doubt - mendable)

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
        levels = self._own_levels()
        known = self._known(levels, self._instant(times))[0]
        return dict(zip(levels.labels(), known[1:], strict=True))

    @cached_property
    def _affine(self) -> FourierEvolution:
        path, (error, *_), *_ = _core.solve(
            compiled(self.model), self.mesh[-1], self.tol, self._max_step, None, 0, None
        )
        return FourierEvolution(self.model, path, error)

    @cached_property
    def _affine_levels(self) -> _Levels:
        return self._levels(*equation_of(self.model).affine_formulas())

    def affine_part(self, name: AffinePart, times: Array) -> Array:
        compiled(self.model, name)
        if name not in ("alpha", "beta"):
            return self._affine.affine_part(name, times)
        dim, (ordered, places) = self.model.dim, np.unique(times, return_inverse=True)
        values = np.empty((len(ordered), dim * (dim + 1)))
        later = self._instant(ordered[ordered > 0])
        values[ordered > 0] = self.values(self._affine_levels, later)[0]
        if (ordered == 0).any():
            values[0] = np.append(
                self._affine.affine_part("alpha", ordered[:1]),
                self._affine.affine_part("beta", ordered[:1]),
            )
        alpha, beta = np.split(values[places], [dim * dim], axis=1)
        return alpha.reshape(-1, dim, dim) if name == "alpha" else beta


def covariance(law: Law, centred: Expression, dim: int) -> Array:
    """Of a vector with mean zero."""
    return law.expect(centred[:, None] * centred).reshape(dim, dim)


class GridLaw(Law, Generic[_Evolution]):
    """The law at one time of a solution."""

    def __init__(self, evolution: _Evolution, time: float) -> None:
        super().__init__(evolution.model.dim)
        self._evolution, self._time = evolution, time

    @cached_property
    def _rival(self) -> Doubt | None:
        return self._evolution.doubt(self._time)

    def _doubt(self) -> Doubt | None:
        return self._rival

    def _expect(self, term: Expression | Callable[..., Any], tol: float) -> tuple[Array, float]:
        values, error = self._evolution.means(
            term, "term", np.array([self._time]), tol, timed=False
        )
        return np.asarray(values[0]), error

    def mean(self) -> Array:
        """Return the mean, of shape (d,)."""
        return self.expect(X).reshape(self.dim)

    def cov(self) -> Array:
        """Return the covariance matrix, of shape (d, d)."""
        return covariance(self, X * np.ones(self.dim) - self.mean(), self.dim)

    def __repr__(self) -> str:
        return f"<{self._evolution.name_at(self._time)} in d = {self.dim}>"
