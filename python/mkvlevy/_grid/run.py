"""One solve by the grid engine."""

from __future__ import annotations

from typing import NamedTuple

from .. import _core
from .._described import built
from .._model import Model, equation_of
from .._progress import Report
from ..law._base import Law, doubt_of


class GridResult(NamedTuple):
    history: _core.GridHistory | _core.BoxHistory
    error: float
    #: Whether a limit on the work loosened the tolerance.
    limited: bool
    #: The windows rejected, the marches, the most unknowns and the sweeps.
    counts: tuple[int, int, int, int]


def run_grid(
    model: Model,
    request: tuple[float, float, float],
    threads: int = 0,
    report: Report | None = None,
    initial: Law | None = None,
) -> GridResult:
    """`request` is the horizon, the tolerance and the longest window. `initial` stands in for the
    model's own, and is taken as exact."""
    equation, doubt = equation_of(model), None if initial else doubt_of(model.initial)
    found: tuple[_core.GridHistory | _core.BoxHistory, float, bool, tuple[int, int, int, int]]
    if model.dim == 1:
        start = equation.start_on_grid(built(initial)) if initial else equation.grid_start
        rival = equation.start_on_grid(built(doubt.rival)) if doubt else start
        found = _core.grid_solve(equation.on_line.core, start, rival, *request, threads, report)
    else:
        law = initial or model.initial
        laws = built(law), built(doubt.rival if doubt else law)
        found = _core.box_solve(equation.on_box.core, *laws, *request, threads, report)
    history, error, limited, counts = found
    return GridResult(history, error + (doubt.shared_error if doubt else 0), limited, counts)


def shortfall(model: Model, result: GridResult) -> str:
    """Why a result missed its tolerance, and the remedy."""
    if result.limited:
        return "the law is too rough or too wide for the limits on unknowns and windows; add noise"
    why = "small errors grow along the path, as near an unstable state, or a formula is too rough"
    if doubt_of(model.initial):
        return (
            f"the initial law has the error of the solution behind it, or {why}; tighten that "
            "one's tol, shorten T"
        )
    return f"{why}; shorten T, declare breaks"
