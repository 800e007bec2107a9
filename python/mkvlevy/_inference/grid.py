"""Log densities of a model that is not affine.

Two solves whose results agree give the likely observations in any dimension. On a line, the tagged
particle's own methods give the rest, and are tried first where they are faster.
"""

from __future__ import annotations

import math
from functools import cached_property
from typing import Any, cast

import numpy as np

from .. import _core
from .._engines.request import Request
from .._engines.run import run
from .._model.model import Model, equation_of
from .._results.grid import INSTANT, GridEvolution
from .._results.tagged import Background, reads_law, tagged_model
from .._results.transitions import LineTransitions, Method, Queries, Reading, by_methods, groups_of
from .._solvers.outcome import grid_evolution
from .._support.checks import Array, Indices
from .._support.described import built
from .._support.errors import ConvergenceError
from ..domain import Interval
from ..law._base import Law, density_of, line_of
from ..law._discrete import Dirac
from ..law._lines import Tolerance
from ..law._scaled_value import LogValues
from .affine import log_densities
from .settled import TIGHTEST_TOL

#: The solves have these shares of the tolerance in turn: on a line, and on a box.
_LINE_SHARES, _BOX_SHARES = (3e-2, 1e-3, 1e-5), (1, 3e-2, 1e-3)
#: The loosest of them is at most this.
_LOOSEST_SOLVE = 1e-4
#: The tighter of two is charged this share of their difference, as it errs by a tenth of that.
_CHARGED_SHARE = 0.25
#: A value within this share of a wall's place is on that wall.
_ON_WALL = 1e-12


class BadRow(ValueError):
    """An observation that has no likelihood. Whoever knows the data names its row."""

    def __init__(self, query: int, why: str) -> None:
        super().__init__(why)
        self.query = query


def plain_logs(law: Law, reading: int, x: Array) -> Array:
    """As the law's own mesh has them, at rows."""
    if reading == Reading.DENSITY:
        return density_of(law, x, Tolerance())[0].log()
    line = line_of(law)
    if reading == Reading.BELOW:
        return line.read("cdf", x[:, 0], Tolerance()).log()
    return line.read("sf", np.nextafter(x[:, 0], -np.inf), Tolerance()).log()


def agreed(coarse: Array, fine: Array) -> LogValues:
    with np.errstate(invalid="ignore"):
        return LogValues(
            fine, _CHARGED_SHARE * np.nan_to_num(np.abs(fine - coarse), nan=np.inf, posinf=np.inf)
        )


class Walls:
    """Where some places lie among the walls."""

    def __init__(self, model: Model, times: Array, x: Array) -> None:
        equation = equation_of(model)
        #: With a column for each coordinate: -1 on the lower wall, 1 on the upper, and otherwise 0.
        self.sides, self.is_outside = np.zeros(x.shape, int), np.zeros(len(x), bool)
        self.absorbs = np.zeros(x.shape, bool)
        for i, extent in enumerate(equation.domain):
            if extent.periodic or extent.is_line:
                continue
            for side, wall, absorbs in zip(
                (-1, 1), equation.placements(i, times)[2:], extent.absorbing, strict=True
            ):
                is_on = np.isclose(x[:, i], wall, _ON_WALL, 0)
                self.sides[is_on, i], self.absorbs[is_on, i] = side, absorbs
                self.is_outside |= ~is_on & (side * (x[:, i] - wall) > 0)

    def readings(self, model: Model) -> Indices:
        """The mass on a wall where it can rest, and elsewhere the density."""
        if model.dim > 1:
            if self.absorbs.any():
                raise BadRow(
                    int(self.absorbs.any(axis=1).argmax()),
                    "lies on an absorbing wall, where a law with d > 1 has no density; give the "
                    "times of the passages as Exits",
                )
            return np.full(len(self.sides), Reading.DENSITY)
        sides, rests = self.sides[:, 0], (False, False)
        if sides.any():
            setup = cast(_core.LineSetup, equation_of(model).grid_setup(0))
            rests = _core.resting_extent(setup).absorbing
        masses = [(sides < 0) & rests[0], (sides > 0) & rests[1]]
        return np.select(masses, [Reading.BELOW, Reading.ABOVE], Reading.DENSITY)


class GridDensities:
    def __init__(self, model: Model, horizon: float, tol: float, floor: float) -> None:
        """A term below `floor` may be left without digits, and so may the rest of its path."""
        self._floor = floor
        self._model, self._horizon, self._tol = model, horizon, tol
        shares = _LINE_SHARES if model.dim == 1 else _BOX_SHARES
        loosest = min(tol, _LOOSEST_SOLVE / shares[0])
        self._tols = [
            max(share * loosest, TIGHTEST_TOL * share / shares[-1] ** 0.5, TIGHTEST_TOL / 4)
            for share in shares
        ]
        self._own: dict[float, GridEvolution[Any, Any]] = {}
        self._lines: dict[bool, LineTransitions] = {}

    def _solved(
        self, model: Model, times: Array, tol: float, initial: Law | None = None
    ) -> GridEvolution[Any, Any]:
        """It will be read at those times. One that others need too is kept."""
        is_shared = model is self._model and initial is None and reads_law(model)
        if is_shared and tol in self._own:
            return self._own[tol]
        horizon, earliest = (self._horizon, 0) if is_shared else (times.max(), times.min())
        request = Request(horizon, tol, math.inf, "grid", earliest, whole=True)
        evolution = grid_evolution(model, run(model, request, initial=initial), request, initial)
        if is_shared:
            self._own[tol] = evolution
        return evolution

    @cached_property
    def _background(self) -> Background | None:
        if not reads_law(self._model):
            return None
        evolution = self._solved(self._model, np.array([self._horizon]), self._tols[1])
        return Background(evolution, evolution.mesh, evolution.error)

    def _with_error(self, found: LogValues) -> LogValues:
        """That of the means, which a far tail magnifies."""
        error = self._background.error if self._background else 0
        return found._replace(
            errors=found.errors + error * np.sqrt(1 + np.abs(np.nan_to_num(found.logs, neginf=0)))
        )

    def _line(self, resets: bool) -> LineTransitions:
        if resets not in self._lines:
            tagged = tagged_model(self._model, self._background, resets=resets)
            self._lines[resets] = LineTransitions(tagged, self._tol)
        return self._lines[resets]

    def _read(self, evolution: GridEvolution[Any, Any], queries: Queries, axis: int) -> Array:
        times, logs = queries.ends - queries.starts, np.empty(len(queries.ends))
        for rows in groups_of(queries.readings):
            if (reading := queries.readings[rows[0]]) >= Reading.FLUX_LO:
                with np.errstate(divide="ignore"):
                    fluxes = evolution.passages(axis, reading == Reading.FLUX_HI, times[rows])
                    logs[rows] = np.log(fluxes.clip(0))
                continue
            for own in (rows[k] for k in reversed(groups_of(times[rows]))):
                logs[own] = plain_logs(evolution.law(times[own[0]]), reading, queries.places[own])
        return logs

    def _by_solves(self, queries: Queries, resets: bool, axis: int) -> LogValues:
        found, equation = LogValues.unknown(len(queries.ends)), equation_of(self._model)
        queries = queries._replace(places=queries.places.reshape(-1, self._model.dim))
        sources = queries.sources.reshape(queries.places.shape)
        is_timed = reads_law(self._model) or equation.grid_core().reads_time
        for rows in groups_of(np.c_[queries.starts * is_timed, np.nan_to_num(sources)]):
            model, initial = (
                self._model,
                None if np.isnan(sources[rows[0], 0]) else Dirac(sources[rows[0]]),
            )
            if initial or (equation.has_resets and not resets):
                start = float(queries.starts[rows[0]] * is_timed)
                model = tagged_model(model, self._background, start=start, resets=resets)
            self._require_noise(initial or model.initial)
            logs = None
            for tol in self._tols:
                own = queries.rows(rows)
                try:
                    finer = self._read(
                        self._solved(model, own.ends - own.starts, tol, initial), own, axis
                    )
                except ConvergenceError:
                    if logs is None:
                        raise
                    break
                pair = agreed(np.full(len(rows), np.nan) if logs is None else logs, finer)
                found.improve(rows, pair)
                loose = pair.loose(self._tol)
                rows, is_first, logs = rows[loose], logs is None, finer[loose]
                # One more solve would not bring the rest within reach.
                if (
                    not is_first
                    and not (pair.errors[loose] * self._tols[2] < self._tol * self._tols[1]).any()
                ):
                    break
        return found

    def _require_noise(self, initial: Law) -> None:
        dynamics = equation_of(self._model).coefficients.dynamics()
        has_noise = any(own.value != 0 for own in dynamics.sigma.flat) or dynamics.events.terms
        if not has_noise and dynamics.jumps.is_point and built(initial).is_point:
            raise ValueError(
                "the model has no noise, so a particle's place has no density; add sigma or jumps"
            )

    def _found(self, queries: Queries, *, resets: bool = True, axis: int = 0) -> LogValues:
        def by_solves(own: Queries) -> LogValues:
            return self._by_solves(own, resets, axis)

        if self._model.dim > 1:
            return by_methods(queries, self._tol, by_solves)

        def by_laplace(own: Queries) -> LogValues:
            return self._with_error(self._line(resets).by_laplace(own))

        def by_meshes(own: Queries) -> LogValues:
            return self._with_error(self._line(resets).by_meshes(own, self._floor))

        queries = queries._replace(sources=queries.sources[:, 0], places=queries.places[:, 0])
        if not np.isnan(queries.sources).all():
            return self._steps(queries, by_laplace, by_meshes, by_solves)
        first = [] if reads_law(self._model) else [by_laplace]
        return by_methods(queries, self._tol, *first, by_solves, by_meshes)

    def _steps(self, queries: Queries, first: Method, *dearer: Method) -> LogValues:
        """Each method is far dearer than the one before, so it is spared if the path is lost."""
        found = by_methods(queries, self._tol, first)
        for method in dearer:
            if ((found.logs < self._floor) & (found.errors < 1)).any():
                break
            rows = found.loose(self._tol)
            found.improve(rows, own := by_methods(queries.rows(rows), self._tol, method))
            if own.has_lost_value():
                break
        return found

    def snapshots(self, times: Array, x: Array) -> LogValues:
        if any(extent.periodic for extent in equation_of(self._model).domain):
            times = times.clip(INSTANT * self._horizon)
        walls = Walls(self._model, times, x)
        queries = Queries.from_start(times, x, walls.readings(self._model))
        found = LogValues(np.full(len(times), -np.inf), np.where(walls.is_outside, 0, np.inf))
        if len(rows := np.flatnonzero(~walls.is_outside & (times == 0))):
            found.improve(rows, log_densities(self._model.initial, x[rows], self._tol))
        rows = np.flatnonzero(~walls.is_outside & (times > 0))
        found.improve(rows, self._found(queries.rows(rows)))
        return found

    def transitions(self, queries: Queries) -> LogValues:
        before = Walls(self._model, queries.starts, queries.sources)
        after = Walls(self._model, queries.ends, queries.places)
        before.readings(self._model)
        queries = queries._replace(readings=after.readings(self._model))
        is_held, extent = before.absorbs.any(axis=1), equation_of(self._model).walls[0]
        if is_held.any() and isinstance(extent, Interval) and extent.reset is not None:
            raise BadRow(
                int(is_held.argmax()),
                "follows a value on a wall that resets, whose future depends on how long it has "
                "waited; make that value NaN",
            )
        stays = is_held & (before.sides == after.sides).all(axis=1)
        is_known = is_held | before.is_outside | after.is_outside
        found = LogValues(np.where(stays, 0, -np.inf), np.where(is_known, 0, np.inf))
        rows = np.flatnonzero(~is_known)
        found.improve(rows, self._found(queries.rows(rows)))
        return found

    def exits(self, axis: int, times: Array, upper: Array) -> LogValues:
        """For times after zero, and for walls that absorb."""
        readings = np.where(upper, Reading.FLUX_HI, Reading.FLUX_LO)
        queries = Queries.from_start(times, np.zeros((len(times), self._model.dim)), readings)
        start, extent = built(self._model.initial), equation_of(self._model).domain[axis]
        walls = zip((extent.lo, extent.hi), extent.absorbing, strict=True)
        if start.is_point and (start.center[axis], True) in walls:
            return LogValues(np.full(len(times), -np.inf), np.zeros(len(times)))
        return self._found(queries, resets=False, axis=axis)
