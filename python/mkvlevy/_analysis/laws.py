"""A stationary law as a full `Law`."""

from __future__ import annotations

from typing import Any

from .. import _core
from .._errors import ConvergenceError
from .._grid.evolution import GridEvolution
from .._grid.on_box import BoxEvolution
from .._grid.on_line import LineEvolution
from .._grid.run import GridResult
from .._model import Model
from ..law._base import Doubt, Law
from .problem import Plan, Problem
from .verification import Verified, verified


def _doubt(model: Model, plan: Plan, found: Verified) -> Doubt:
    rival = stationary_law(model, plan, found._replace(fine=found.coarse))
    return Doubt(rival, found.shared_error)


class _AffineLaw(Law):
    def __init__(self, model: Model, plan: Plan, found: Verified) -> None:
        super().__init__(model.dim)
        self._model, self._plan, self._found = model, plan, found

    def _build(self) -> _core.Law:
        system = Problem(self._model, self._plan).system
        assert isinstance(system, _core.AffineSystem)
        return system.law(self._found.fine)

    def _doubt(self) -> Doubt:
        return _doubt(self._model, self._plan, self._found)

    def __repr__(self) -> str:
        return f"<stationary law in d = {self.dim}>"


class _AtRest(GridEvolution[Any, Any]):
    """An evolution of no length, which is read at time zero."""

    def __init__(self, model: Model, plan: Plan, found: Verified) -> None:
        system = Problem(model, plan).system
        history: _core.GridHistory | _core.BoxHistory
        if isinstance(system, _core.BoxSystem):
            history = system.history(found.fine, found.error)
        else:
            assert isinstance(system, _core.LineSystem)
            history = system.history(found.fine)
        result = GridResult(history, found.error, found.limited, (0, 0, 0, 0))
        super().__init__(model, result, plan.tol, 0.0)
        self._plan, self._found = plan, found

    def name_at(self, time: float) -> str:
        return "stationary law"

    def doubt(self, time: float) -> Doubt:
        return _doubt(self.model, self._plan, self._found)

    def _solved(self, model: Model, horizon: float, tol: float, initial: Law | None) -> _AtRest:
        found = verified(Problem(model, self._plan), self._found.coarse)
        if found is None:
            raise ConvergenceError("the law is gone where this mean is held to the tolerance")
        return type(self)(model, self._plan, found)


class _LineAtRest(_AtRest, LineEvolution):
    pass


class _BoxAtRest(_AtRest, BoxEvolution):
    pass


def stationary_law(model: Model, plan: Plan, found: Verified) -> Law:
    if plan.is_affine:
        return _AffineLaw(model, plan, found)
    return (_LineAtRest if model.dim == 1 else _BoxAtRest)(model, plan, found).law_within(0.0)
