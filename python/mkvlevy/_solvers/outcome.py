"""Wraps what an engine found as a `Solution`, and says why it may fall short."""

from __future__ import annotations

from typing import Any, NamedTuple

from .. import _core
from .._engines.request import Request, Result
from .._engines.run import run_to_horizon
from .._model.model import Model
from .._results.affine import AffineEvolution
from .._results.box import BoxEvolution
from .._results.carried import CarriedEvolution
from .._results.grid import GridEvolution
from .._results.line import LineEvolution
from .._results.short import ShortEvolution
from .._results.solution import Evolution, Solution, Stats
from .._support.errors import warn_accuracy
from .._support.progress import Report
from ..law._base import Law, inherited_error_of

CUBATURE_ADVICE = (
    "a function or the law is too rough or too heavy-tailed, or d too large, for the limit on "
    "cubature nodes; use ridge terms, declare breaks or add noise"
)
_GRID_EVOLUTIONS: dict[type, type[GridEvolution[Any, Any]]] = {
    _core.LineHistory: LineEvolution,
    _core.BoxHistory: BoxEvolution,
    _core.PopulationHistory: BoxEvolution,
    _core.CarriedPair: CarriedEvolution,
}

#: A part of the error that is below this share of the whole does not explain it.
_CAUSE_SHARE = 0.1


def solution_of(model: Model, result: Result, evolution: Evolution) -> Solution:
    rejected, marches, unknowns, sweeps, _, residuals = result.work
    stats = Stats(len(evolution.mesh) - 1, rejected, marches, unknowns, sweeps, residuals)
    return Solution(model, evolution, result.error, stats)


def _fourier_shortfall(result: Result) -> str:
    """Why the result missed its tolerance, and the remedy."""
    _, _, quadrature, roundoff, inherited, _ = result.error_parts
    if inherited > max(quadrature, roundoff, _CAUSE_SHARE * result.error):
        return "the initial law has the error of the solution behind it; tighten that one's tol"
    if max(quadrature, roundoff) < _CAUSE_SHARE * result.error:
        return "small errors grow along the path, as near an unstable state; shorten T"
    if roundoff > quadrature:
        return "the coefficients are noisy at that level; compute them in double precision"
    return CUBATURE_ADVICE


def _grid_shortfall(model: Model, result: Result) -> str:
    if result.work.limited:
        return "the law is too rough or too wide for the limits on unknowns and windows; add noise"
    if result.error_parts.inconsistency > result.error / 2:
        return (
            "the result disagrees with the start's exact means or with Dynkin's formula, as when a "
            "narrow feature or a little far mass is missed; declare breaks"
        )
    why = (
        "small errors grow along the path, as near an unstable state or through a rare crossing, "
        "or a formula is too rough"
    )
    if inherited_error_of(model.initial):
        return (
            f"the initial law has the error of the solution behind it, or {why}; tighten that "
            "one's tol, shorten T"
        )
    return f"{why}; shorten T, declare breaks"


def grid_evolution(
    model: Model, result: Result, request: Request, initial: Law | None = None
) -> GridEvolution[Any, Any]:
    kind = _GRID_EVOLUTIONS[type(result.output)]
    return kind(
        model,
        result.output,
        result.error,
        request.tol,
        request.max_step,
        initial,
        result.logarithms,
    )


class Outcome(NamedTuple):
    solution: Solution
    #: Why it would have missed its tolerance, and the remedy.
    shortfall: str

    @classmethod
    def of(cls, model: Model, result: Result, request: Request) -> Outcome:
        evolution: Evolution
        if on_grid := not isinstance(result.output, _core.FourierOutput):
            evolution = grid_evolution(model, result, request)
        else:
            evolution = AffineEvolution.of(model, result)
        if evolution.mesh[-1] < request.horizon:
            evolution = ShortEvolution(evolution, request.horizon)
        why = ""
        if not result.error <= request.tol:
            why = _grid_shortfall(model, result) if on_grid else _fourier_shortfall(result)
        return cls(solution_of(model, result, evolution), why)

    def checked(self, tol: float, name: str = "solve") -> Solution:
        """Warns if it misses the tolerance."""
        if not (error := self.solution.error) <= tol:
            warn_accuracy(
                f"{name} reached an error of {error:.1e}, not tol = {tol:g}: {self.shortfall}, or "
                "loosen tol"
            )
        return self.solution


def finished(model: Model, result: Result, request: Request, name: str = "solve") -> Solution:
    return Outcome.of(model, result, request).checked(request.tol, name)


def solved_as_it_is(model: Model, request: Request, threads: int, report: Report | None) -> Outcome:
    """By the Fourier engine or the grid, and without any common noise."""
    return Outcome.of(model, run_to_horizon(model, request, threads, report), request)
