"""A stationary law as a full `Law`."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from .. import _core
from .._formulas.graph import Formula
from .._model.model import Model, equation_of
from .._results.box import BoxEvolution
from .._results.events import Source
from .._results.fluxes import (
    FLUX_TOLERANCES,
    LEAST_FLUX,
    MARGIN,
    TIGHTEST_FLUX_TOL,
    UNSEEN_SHARE,
)
from .._results.grid import GridEvolution
from .._results.line import LineEvolution
from .._results.transitions import LineTransitions, Reading
from .._support.checks import Array
from .._support.described import built
from .._support.errors import ConvergenceError, warn_accuracy
from ..law._base import InheritedError, Law, line_of, mean_and_error
from ..law._composite import Independent
from ..law._curves import ACCURACY
from ..law._scaled_value import LogValues
from .problem import NO_CHANGE, Plan, StationaryProblem
from .verification import Verified, is_solved, verified

#: The spaces for a flux tighten by at most this factor at a time.
_MOST_TIGHTENING = 1e-3
#: Two laws are the same state if their means agree to this many of their errors.
_SAME_ERRORS = 100


def _inherited_error(model: Model, plan: Plan, found: Verified) -> InheritedError:
    coarse = stationary_law(model, plan, found._replace(fine=found.coarse))
    return InheritedError(coarse, found.shared_error)


class _AffineLaw(Law):
    def __init__(self, model: Model, plan: Plan, found: Verified) -> None:
        super().__init__(model.dim)
        self._model, self._plan, self._found, self._names = model, plan, found, model.names

    def _build(self) -> _core.Law:
        system = StationaryProblem(self._model, self._plan).system
        assert isinstance(system, _core.AffineSystem)
        return system.law(self._found.fine)

    def _inherited_error(self) -> InheritedError:
        return _inherited_error(self._model, self._plan, self._found)

    def __repr__(self) -> str:
        return f"<stationary law in d = {self.dim}>"


class _AtRest(GridEvolution[Any, Any]):
    """An evolution of no length, which is read at time zero."""

    def __init__(self, model: Model, plan: Plan, found: Verified) -> None:
        system = StationaryProblem(model, plan).system
        history: _core.LineHistory | _core.BoxHistory
        if isinstance(system, _core.BoxSystem):
            history = system.history(found.fine, found.error)
        else:
            assert isinstance(system, _core.LineSystem)
            history = system.history(found.fine)
        super().__init__(model, history, found.error, plan.tol, 0.0)
        self._plan, self._found = plan, found

    def name_at(self, time: float) -> str:
        return "stationary law"

    def law(self, time: float) -> Law:
        return self.law_within(0.0)

    def inherited_error(self, time: float) -> InheritedError:
        return _inherited_error(self.model, self._plan, self._found)

    def _solved(
        self, model: Model, horizon: float, tol: float, initial: Law | None, earliest: float
    ) -> _AtRest:
        found = verified(StationaryProblem(model, self._plan), self._found.coarse)
        if found is None:
            raise ConvergenceError("the law is gone where this mean is held to the tolerance")
        return type(self)(model, self._plan, found)

    def expect(self, f: Any, times: Array) -> tuple[Array, float]:
        return self.means(f, "f", times, ACCURACY, timed=False)

    def flux(self, weight: Formula, axis: int, upper: bool, times: Array) -> Array:
        """A small flux takes tighter spaces, so that it keeps its digits."""
        model, plan, found = self.model, self._plan, self._found
        if all(own.axis != axis for own in equation_of(model).coefficients.events.resets):
            return np.zeros(len(times))
        scale = StationaryProblem(model, plan).system.rate_scale(found.fine)
        while True:
            laws = (
                at_rest(model, plan, found._replace(fine=own)) for own in (found.fine, found.coarse)
            )
            fine, coarse = (own.arrivals(weight, axis, upper, times) for own in laws)
            error, size = float(np.abs(fine - coarse).max()), float(np.abs(fine).max())
            error += UNSEEN_SHARE * plan.tol * scale * (size < plan.tol * scale)
            allowed = max(FLUX_TOLERANCES * max(self.tol, self.error) * size, LEAST_FLUX * scale)
            if error <= allowed:
                break
            tol = max(plan.tol * max(MARGIN * allowed / error, _MOST_TIGHTENING), TIGHTEST_FLUX_TOL)
            is_tighter, plan = tol < plan.tol, plan._replace(tol=tol)
            again = is_tighter and verified(StationaryProblem(model, plan), found.coarse)
            if not again or (again.limited and found.limited):
                warn_accuracy(f"the flux may be off by {error:.1e}, as it is too small; add noise")
                break
            found = again
        return fine.clip(0) if weight is weight.algebra.one else fine


class _LineAtRest(_AtRest, LineEvolution):
    def tails(self, time: float, tol: float, reading: Reading, x: Array) -> LogValues:
        rate = StationaryProblem(self.model, self._plan).system.rate_scale(self._found.fine)
        line = line_of(self.law_within(0.0))
        return LineTransitions(self.tagged, tol).stationary(line, self.error, reading, x, 1 / rate)


class _BoxAtRest(_AtRest, BoxEvolution):
    def _solved_whole(self, time: float) -> BoxEvolution:
        """It starts from the marginals, and must end at the same means."""
        model, plan, law = self.model, self._plan._replace(whole=True), self.law(0.0)
        problem = StationaryProblem(model, plan)
        guess = Independent(*(0.0 if own else law.marginal(i) for i, own in enumerate(plan.frozen)))
        start = problem.system.start(problem.admitted(built(guess)), problem.rough)
        known = self.own_means(np.zeros(1))
        for relaxes in False, True:
            rough = (
                problem.system.relax(start, np.inf)
                if relaxes
                else problem.system.resolve(start, problem.rough, True, NO_CHANGE)
            )
            if found := is_solved(rough) and verified(problem, rough.state):
                whole = _BoxAtRest(model, plan, found)
                means, allowed = (
                    whole.own_means(np.zeros(1)),
                    _SAME_ERRORS * (self.error + found.error),
                )
                if all(np.allclose(means[k], known[k], allowed, allowed) for k in known):
                    return whole
        raise ConvergenceError(
            "this needs the density along a frozen coordinate, and the state is not found again on "
            "such a grid; take means of smooth functions, or marginals of the other coordinates"
        )


class _AffineAtRest(NamedTuple):
    law: Law

    def expect(self, f: Any, times: Array) -> tuple[Array, float]:
        value, error = mean_and_error(self.law, f, ACCURACY)
        return value[None], error

    def flux(self, weight: Formula, axis: int, upper: bool, times: Array) -> Array:
        """It has no walls."""
        return np.zeros(len(times))


def at_rest(model: Model, plan: Plan, found: Verified) -> _AtRest:
    return (_LineAtRest if model.dim == 1 else _BoxAtRest)(model, plan, found)


def source_of(model: Model, plan: Plan, found: Verified) -> Source:
    """What gives its means and its fluxes, at time zero."""
    return (
        _AffineAtRest(_AffineLaw(model, plan, found))
        if plan.is_affine
        else at_rest(model, plan, found)
    )


def stationary_law(model: Model, plan: Plan, found: Verified) -> Law:
    if plan.is_affine:
        return _AffineLaw(model, plan, found)
    return at_rest(model, plan, found).law_within(0.0)
