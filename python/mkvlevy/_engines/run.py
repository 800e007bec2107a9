"""One solve, by the engine that serves the model."""

from __future__ import annotations

from functools import partial
from typing import Any

from .. import _core
from .._compiler.atoms import spread_atoms
from .._compiler.logarithms import logarithmic_start
from .._formulas.time_breaks import TimeBreaks
from .._model.equation import MOST_AXES
from .._model.fluxes import check_first_fluxes
from .._model.model import Model, compiled, equation_of
from .._support.described import built
from .._support.errors import ConvergenceError
from .._support.progress import Report
from ..law._base import Law, inherited_error_of
from .log import Relay, debug_logger
from .request import Request, Result

#: A solve stops this share of the horizon short of a pole there. Any closer, the rounding of the
#: time would show in the coefficients.
_SHORT_OF_POLE = 1e-6


def _takes_grid(model: Model, method: str) -> bool:
    equation = equation_of(model)
    if method == "grid" and not equation.fits_grid:
        raise ValueError(
            f"method='grid' needs d <= 3, not {model.dim}, apart from frozen coordinates up to d = "
            f"{MOST_AXES}; use method='particles' or simulate, which take any model"
        )
    if method == "auto":
        return isinstance(equation.fourier, str) and equation.fits_grid
    return method == "grid"


def _time_breaks(model: Model, method: str) -> TimeBreaks:
    equation = equation_of(model)
    if _takes_grid(model, method) or isinstance(equation.fourier, str):
        return equation.grid_in(equation.logarithms).time_breaks
    return equation.fourier.functionals.time_breaks


def _choice(model: Model, method: str) -> str:
    """Which engine runs, and why."""
    engine = "the grid" if _takes_grid(model, method) else "the Fourier engine"
    if method != "auto":
        return f"{engine}, as method={method!r}"
    fourier = equation_of(model).fourier
    return f"{engine}, as {fourier if isinstance(fourier, str) else 'it is affine'}"


def run(
    model: Model,
    request: Request,
    threads: int = 0,
    report: Report | None = None,
    *,
    initial: Law | None = None,
    schedule: _core.Schedule | None = None,
) -> Result:
    """`initial` takes the place of the model's own, and counts as exact. With the `schedule` of an
    earlier result, the same engine takes the same meshes and steps, and decides nothing. The
    request should then name that result's logarithms."""
    if not _takes_grid(model, request.method):
        return _run(model, request, threads, report, initial, schedule)
    if request.logarithms is None:
        axes = equation_of(model).logarithms
        try:
            wished = request._replace(logarithms=axes)
            return run(model, wished, threads, report, initial=initial, schedule=schedule)
        except ConvergenceError as error:
            if not axes or schedule is not None:
                raise
            if logger := debug_logger():
                logger.debug("the solve starts again without logarithms, as %s", error)
        request = request._replace(logarithms=())
    result = _run(model, request, threads, report, initial, schedule)
    return result._replace(logarithms=request.logarithms or ())


def _grid_solver(model: Model, request: Request, initial: Law | None, *, is_inherited: bool) -> Any:
    """The core's `solve` for a line, populations, nodes that move or a box. `is_inherited` says
    that the start has the error of an earlier solution."""
    equation, axes = equation_of(model), request.logarithms or ()
    start = built(initial) if initial else None
    if equation.density_axes and not is_inherited:
        moving, whole = equation.density_axes - {*equation.frozen}, start or built(model.initial)
        start = spread_atoms(whole, moving, equation.domain, request.tol) or start
    setup = equation.grid_setup(request.horizon, axes, start, whole=request.whole)
    if not equation.is_reused and not initial:
        check_first_fluxes(model, equation.grid_in(axes).functionals.delays)
    if not is_inherited and (lines := equation.population_setup(request.horizon, axes, start)):
        return lines.solve
    if isinstance(setup, _core.BoxSetup) and setup.can_carry and not request.whole:
        return setup.solve_carried
    return setup.solve


def _run(
    model: Model,
    request: Request,
    threads: int,
    report: Report | None,
    initial: Law | None,
    schedule: _core.Schedule | None,
) -> Result:
    solve: Any
    inherited = None if initial else inherited_error_of(model.initial)
    perturbed = inherited and built(inherited.perturbed)
    if _takes_grid(model, request.method):
        solve = _grid_solver(model, request, initial, is_inherited=bool(inherited))
        perturbed = perturbed and logarithmic_start(perturbed, request.logarithms or ())
    else:
        problem = compiled(model, "solve" if request.method == "auto" else "method='fourier'")
        if times := _time_breaks(model, "fourier").until(request.horizon):
            problem = problem.with_break_times(times)
        solve = partial(_core.solve, problem.with_initial(built(initial)) if initial else problem)
    start_error = inherited and (perturbed, inherited.shared)
    asked = *request[:3], request.earliest, request.weak, start_error

    if (logger := debug_logger()) is None:
        return Result.of(solve(asked, schedule, None, threads, report))
    logger.debug(
        "a model in d = %d is solved to T = %g and tol = %g by %s",
        model.dim,
        request.horizon,
        request.tol,
        _choice(model, request.method),
    )
    if request.logarithms:
        logger.debug("the box holds the logarithms of the coordinates %s", list(request.logarithms))
    relay = Relay(logger, report)
    try:
        result = Result.of(solve(asked, schedule, relay.log, threads, relay.report))
    finally:
        relay.flush()
    logger.debug(
        "the solve ends after %d marches, with at most %d unknowns and an error of %.2g: %s",
        result.work.marches,
        result.work.unknowns,
        result.error,
        ", ".join(f"{name} {size:.2g}" for name, size in result.error_parts._asdict().items()),
    )
    return result


def run_to_horizon(
    model: Model, request: Request, threads: int, report: Report | None = None
) -> Result:
    """As `run`. If a pole of a coefficient at the horizon stops it, as that of a bridge does, the
    result ends just before."""
    try:
        return run(model, request, threads, report)
    except ConvergenceError as error:
        end = request.horizon * (1 - _SHORT_OF_POLE)
        if error.time < end or not _time_breaks(model, request.method).has_pole_at(request.horizon):
            raise
    return run(model, request._replace(horizon=end), threads, report)
