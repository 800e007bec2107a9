"""Solves a model for one path of its common noise, in the cheapest of three ways.

If the noise only shifts the law, the model is solved without it. Otherwise the Brownian part
becomes a drift, and jumps that shift all particles along lines become a change of frame. Any other
jump maps the law, from which the solve starts again.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from .._engines.log import debug_logger
from .._engines.request import LEAST_TOL, Request
from .._formulas.expansion import whole
from .._formulas.graph import EVENTS, LAW, TIME, Formula, ordered, substituted
from .._formulas.program import Program
from .._model.common import CommonNoise, GivenPath
from .._model.model import Model, equation_of, given_path
from .._model.noise_path import SAME_TIME, Knots
from .._results.common import CommonEvolution, Piece, Shift
from .._results.images import AffineImage, LineImage, LineJump
from .._results.line import LineLaw
from .._results.solution import Solution, Stats, evolution_of
from .._support.checks import Array
from .._support.described import without_caches
from .._support.errors import ConvergenceError
from .._support.progress import Report
from ..law._base import Law
from ..law._element_images import NotMonotone
from .outcome import Outcome, solved_as_it_is

#: After a jump at the horizon, the solve goes on for this share of it, of which nothing is read.
_PAST_HORIZON = 1e-6


def _refusal(what: str) -> ValueError:
    return ValueError(
        f"common_jumps {what}, which only particles can take; use method='particles' or simulate"
    )


def _common(model: Model) -> CommonNoise:
    common = equation_of(model).common
    assert common
    return common


def _shifts_by_jumps(common: CommonNoise, path: Knots) -> Array:
    """With a row for each knot, for a scale that depends on the time alone."""
    shifts, rows = np.zeros((len(path.t), len(common.scale))), path.jump_rows
    if len(rows):
        program = Program(common.scale.flat, [common.scale.flat[0].algebra.t])
        scales = program.at(path.t[rows, None], finite=True).reshape(len(rows), *common.scale.shape)
        shifts[rows] = np.einsum("kij,kj->ki", scales, path.J[rows] - path.J[rows - 1])
    return shifts


def only_shifts(model: Model) -> bool:
    """Whether the law given any path is the law without common noise, shifted."""
    equation = equation_of(model)
    has_torus = model.dim > 1 and any(extent.periodic for extent in equation.domain)
    return not has_torus and equation.response_to_common_noise is not None


def shifted(model: Model, outcome: Outcome, path: Knots) -> Outcome:
    """For such a model, from its outcome without that noise."""
    common, matrix = _common(model), equation_of(model).response_to_common_noise
    assert matrix is not None
    sigma = np.reshape([entry.value for entry in common.sigma.flat], common.sigma.shape)
    shift = Shift(matrix, path.t, path.velocities @ sigma.T, _shifts_by_jumps(common, path))
    return _joined(model, path, [0.0], [outcome], shift)


def _is_before_end(time: float, path: Knots) -> bool:
    return bool(time < path.t[-1] * (1 - SAME_TIME))


def _joined(
    model: Model, path: Knots, starts: list[float], outcomes: list[Outcome], shift: Shift | None
) -> Outcome:
    solutions = [own.solution for own in outcomes]
    pieces = [*map(Piece, starts, map(evolution_of, solutions))]
    evolution = CommonEvolution(model, float(path.t[-1]), pieces, shift)
    _, rejected, marches, nodes, sweeps, residuals = zip(*(s.stats for s in solutions), strict=True)
    work = sum(rejected), max(marches), max(nodes), sum(sweeps), np.concatenate(residuals)
    # Of a piece that begins at the horizon only the start is read, which is exact given the last.
    read = [own for own, start in zip(outcomes, starts, strict=True) if _is_before_end(start, path)]
    worst = max(read, key=lambda own: own.solution.error)
    stats = Stats(len(evolution.mesh) - 1, *work)
    return worst._replace(solution=Solution(model, evolution, worst.solution.error, stats))


def _places_after(model: Model, time: float, jump: Array) -> list[Formula]:
    algebra = equation_of(model).coefficients.dynamics().averager.algebra
    rows = zip(algebra.x, _common(model).scale, strict=True)
    places = [x + algebra.sum(0.0, zip(jump.tolist(), row, strict=True)) for x, row in rows]
    return substituted(places, {algebra.t: algebra.lift(time)})


class _LineMap:
    """Takes places on a line to those after one jump."""

    def __init__(self, model: Model, time: float, jump: Array) -> None:
        self._arguments = model, time, jump

    def __getstate__(self) -> dict[str, Any]:
        return without_caches(self)

    @cached_property
    def _program(self) -> Program:
        (place,) = _places_after(*self._arguments)
        return Program([place], place.algebra.x)

    def __call__(self, x: Array) -> Array:
        return self._program.at(x[:, None], finite=True)[:, 0]


def _as_affine(model: Model, places: list[Formula]) -> tuple[Array, Array] | None:
    averager = equation_of(model).coefficients.dynamics().averager
    columns = {own: k for k, own in enumerate([*averager.algebra.x, averager.algebra.one])}
    table = np.zeros((model.dim, len(columns)))
    for row, place in zip(table, places, strict=True):
        for part, factor in averager.in_x(place).items():
            if part not in columns:
                return None
            row[columns[part]] = whole(factor).value
    return table[:, :-1], table[:, -1]


def _landings(model: Model, time: float) -> tuple[Any, Any]:
    """Where a particle goes that a jump takes to the lower wall, and to the upper."""
    equation = equation_of(model)
    landings: list[Any] = list(equation.walls_at(0, time))
    for reset in equation.coefficients.events.resets:
        algebra = reset.jump.rate.algebra
        (place,) = substituted([algebra.x[0] + reset.jump.move[0]], {algebra.t: algebra.lift(time)})
        if place.value is None:
            raise _refusal("can take particles to a wall whose reset reads the law")
        landings[reset.upper] = reset.jump.described or place.value
    return landings[0], landings[1]


def _after_jump(model: Model, law: Law, time: float, jump: Array) -> Law:
    equation, places = equation_of(model), _places_after(model, time, jump)
    is_free = all(
        extent.is_line or extent.periodic or place is place.algebra.x[i]
        for i, (extent, place) in enumerate(zip(equation.domain, places, strict=True))
    )
    affine = _as_affine(model, places)
    if affine and is_free:
        return AffineImage(law, *affine)
    if not isinstance(law, LineLaw):
        if model.dim == 1 and not is_free:
            # The walls have met, and hold all the mass.
            return law
        raise _refusal("moves a coordinate that has walls, or bends the state, for d > 1")
    extent = equation.domain[0]
    walls = (-np.inf, np.inf) if extent.periodic else equation.walls_at(0, time)
    try:
        return LineImage(
            law,
            LineJump(_LineMap(model, time, jump), walls, extent.absorbing, _landings(model, time)),
        )
    except NotMonotone:
        raise _refusal(f"folds the line at t = {time:g}") from None


def _require_restart(model: Model) -> None:
    """The law alone must say how the solution goes on."""
    dynamics = equation_of(model).coefficients.dynamics()
    if any(entry.uses & LAW for entry in _common(model).scale.flat):
        raise _refusal("is scaled by the law")
    if any(part.op in EVENTS for part in ordered(dynamics.formulas(), lambda _: True)) or any(
        reset.refractory for reset in dynamics.events.resets
    ):
        raise _refusal(
            "meets walls or scales X in a model that holds a flux, a delay or a refractory time"
        )


def _part_of(report: Report | None, first: float, last: float) -> Report | None:
    return report and (lambda fraction: report(first + fraction * (last - first)))


def _restarted(
    model: Model, request: Request, path: Knots, threads: int, report: Report | None
) -> Outcome:
    _require_restart(model)
    rows, end = [0, *path.jump_rows.tolist()], request.horizon
    starts, outcomes = path.t[rows].tolist(), list[Outcome]()
    # One engine serves all pieces, and only the grid holds a law that a jump has bent.
    is_bent = _as_affine(model, _places_after(model, 0, np.ones(path.J.shape[1]))) is None
    method = "grid" if is_bent and request.method == "auto" and model.dim == 1 else request.method
    for k, (row, start, stop) in enumerate(zip(rows, starts, [*starts[1:], end], strict=True)):
        law = None
        if outcomes:
            before = outcomes[-1].solution
            law = _after_jump(model, before.law(before.T), start, path.J[row] - path.J[row - 1])
        knots = slice(row, rows[k + 1] if k + 1 < len(rows) else None)
        times = path.t[knots] - start
        given = GivenPath(start, times, path.velocities[knots], np.zeros((len(times), model.dim)))
        # Each piece inherits the error of those before it.
        tol = max(request.tol * (k + 1) / len(rows), LEAST_TOL)
        length = stop - start if _is_before_end(start, path) else _PAST_HORIZON * end
        own = request._replace(horizon=length, tol=tol, method=method)
        try:
            outcomes.append(
                solved_as_it_is(
                    given_path(model, given, law),
                    own,
                    threads,
                    _part_of(report, start / end, stop / end),
                )
            )
        except ConvergenceError as error:
            text = (
                f"{error} (times count from the common jump at t = {start:g})" if k else str(error)
            )
            raise ConvergenceError(text, start + error.time) from None
    return _joined(model, path, starts, outcomes, None)


def solved_given(
    model: Model, request: Request, path: Knots, threads: int, report: Report | None
) -> Outcome:
    common, equation = _common(model), equation_of(model)
    log: Callable[..., None] = logger.debug if (logger := debug_logger()) else lambda *_: None
    if only_shifts(model):
        log("the common noise only shifts the law, so the model is solved without it")
        return shifted(model, solved_as_it_is(model, request, threads, report), path)
    zero = equation.coefficients.dynamics().averager.algebra.zero
    is_frame = not any(entry.uses & ~TIME for entry in common.scale.flat) and all(
        extent.is_line or (row == zero).all()
        for extent, row in zip(equation.domain, common.scale, strict=True)
    )
    if len(path.jump_rows) and not is_frame:
        log("the solve starts again after each of %d common jumps", len(path.jump_rows))
        return _restarted(model, request, path, threads, report)
    log("the common noise becomes a drift, and its jumps a change of frame")
    jumps = _shifts_by_jumps(common, path)
    given = GivenPath(0.0, path.t, path.velocities, jumps.cumsum(axis=0))
    outcome = solved_as_it_is(given_path(model, given), request, threads, report)
    shift = Shift(np.zeros((model.dim, model.dim)), path.t, 0 * jumps, jumps)
    return _joined(model, path, [0.0], [outcome], shift if jumps.any() else None)
