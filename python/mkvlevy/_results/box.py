"""A solution in two or three dimensions: the masses of nodes on boxes that follow the law."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Sequence
from functools import cached_property, reduce
from typing import Any, NamedTuple, cast

import numpy as np

from .. import _core
from .._compiler.box_functionals import BoxFunctionals
from .._compiler.frames import MET_SHARE, Placement
from .._compiler.grid_functionals import GridFunctionals
from .._engines.request import Request
from .._engines.run import run
from .._formulas.graph import Formula
from .._formulas.local import axes_of
from .._formulas.means import Averager
from .._language.composed import as_expression
from .._language.expression import Expression
from .._model.fluxes import has_infinite_first_flux
from .._model.model import equation_of
from .._support.checks import Array
from .._support.described import point
from .._support.errors import warn_accuracy
from ..law._base import FieldsOf, Law, Projection, mean_and_error
from ..law._elements import CDF_TOLERANCES, ElementLine, Elements, density_errors
from ..law._lines import CoreLine, Line, Tolerance
from ..law._scaled_value import ScaledValue, held_finite
from .fluxes import FLUX_TOLERANCES, warn_of_flux
from .grid import GridEvolution, GridLaw, GridProjection

#: The largest value of a flux is sought at this many even times, besides those that are asked for.
_FLUX_TIMES = 12
#: A flux is compared with those of solutions at these multiples of the tolerance in turn.
_FLUX_FACTORS, _LOOSEST_TOL = (8, 1 / 16, 1 / 256), 0.1
#: A box holds a flux as if at least this mass passed within the horizon.
_LEAST_SHARE = 0.01
#: A conditional mean has digits where the density is this many times its own error.
_TRUSTED_ERRORS = 10


class BoxSnapshot(NamedTuple):
    density: _core.BoxDensity
    #: The law's scale along each axis.
    widths: Array
    #: Along an axis on which the law is a point, the width that the grid gives it; otherwise zero.
    point_widths: Array
    #: The error of its cdfs.
    error: float
    #: The error of its density on the law's scale, as a multiple of `error`.
    roughness: float


class BoxEvolution(GridEvolution[_core.BoxHistory, _core.BoxSetup]):
    #: A solution with the whole density, once something has needed one.
    _whole: BoxEvolution | None = None

    @property
    def rules(self) -> dict[int, bool]:
        """The axes that have a quadrature rule, and whether each is exact, as that of a label
        is."""
        if self._has_populations:
            return dict.fromkeys(equation_of(self.model).frozen, True)
        return self._history.rules

    def lacks_density(self, axes: Iterable[int]) -> bool:
        return not all(self.rules.get(i, True) for i in axes)

    def _solved_whole(self, time: float) -> BoxEvolution:
        request = Request(time, self.tol, self._max_step, "grid", whole=True)
        result = run(
            self.model, request._replace(logarithms=self.logarithms), initial=self._initial
        )
        arguments = result.output, result.error, self.tol, self._max_step, self._initial
        return BoxEvolution(self.model, *arguments, self.logarithms)

    def _with_density(self, time: float) -> tuple[BoxEvolution, float]:
        """Returns a solution that reaches the time, and its error if that misses the tolerance."""
        if (box := self._whole) is None or box.mesh[-1] < time:
            box = self._whole = self._solved_whole(time)
        return box, box.error if box.error > max(self.tol, self.error) else 0.0

    def _observe_whole(
        self, functionals: GridFunctionals, times: Array
    ) -> tuple[Array, float, float]:
        box, missed = self._with_density(float(times[-1]))
        scalars, (error, reducible) = box.scalars(functionals, times)
        return scalars, max(error, missed), reducible

    def observe(self, functionals: GridFunctionals, times: Array) -> tuple[Array, float, float]:
        assert isinstance(functionals, BoxFunctionals)
        if self.lacks_density(functionals.density_axes | functionals.broken_axes):
            return self._observe_whole(functionals, times)
        return self._setup.observe(self._history, functionals.core, functionals.planes, times, None)

    def conditional_means(self, part: Formula, time: float, points: Array) -> Array:
        """At rows of the coordinates that are given, as the box holds those."""
        if self.lacks_density(axes := axes_of(part)):
            return self._with_density(time)[0].whole_at(time).conditional_means(part, time, points)
        algebra = part.algebra
        functionals = self._functionals(Averager(algebra), [part.args[0], part])
        columns = []
        for weight in algebra.one, functionals.formulas[0]:
            program = functionals.of_state([weight])
            law = self._setup.weighted(self._history, time, functionals.core, program)
            marginal = law.marginal(axes)
            assert marginal
            columns.append(marginal.wrapped().density(points))
        (density, own), (weighted, _) = (column.T for column in columns)
        snapshot = self.snapshot(time, axes=())
        unit = 1 / np.prod(math.sqrt(2 * math.pi) * snapshot.widths[list(axes)])
        noise = np.maximum(own, snapshot.roughness * max(snapshot.error, self.error) * unit)
        if (is_empty := density < _TRUSTED_ERRORS * noise).any():
            warn_accuracy(
                f"a mean with given has no digits at {is_empty.sum()} of the places, where there "
                "is next to no mass, so the mean of all particles stands in; leave those places "
                "out, or tighten tol"
            )
            overall = self.law_within(time).expect(as_expression([part.args[0]])).item()
            weighted[is_empty], density[is_empty] = overall, 1
        return np.asarray(weighted / density)

    def first_law(self) -> float:
        """A rough start keeps its smooth means at once, but its cdfs only after a while."""
        if self._has_populations:
            return self.first_means()
        times, errors = self._history.checks
        if not self._history.has_rough_start:
            return 0.0
        rough = np.flatnonzero(errors > CDF_TOLERANCES * max(self.tol, self.error))
        return float(times[rough[-1] + 1 if len(rough) and rough[-1] + 1 < len(times) else 0])

    def whole_at(self, time: float) -> BoxEvolution:
        """A solution that has the whole law at this time."""
        return cast(BoxEvolution, self._covering(time, time, whole=True))

    def law_within(self, time: float) -> Law:
        held, frame = BoxLaw(self, time), equation_of(self.model).frame
        if not frame or not frame.motions:
            return held
        return MovedLaw(held, [frame.at(i, time) for i in range(self.model.dim)])

    def arrivals(self, weight: Formula, axis: int, upper: bool, times: Array) -> Array:
        return self._arrivals([weight], axis, upper, times)[:, 0]

    def _arrivals(self, weights: list[Formula], axis: int, upper: bool, times: Array) -> Array:
        """With a column for each weight, all from one pass."""
        algebra, walls = weights[0].algebra, equation_of(self.model).domain[axis]
        means = [algebra.node("mean", (weight,)) for weight in weights]
        functionals = self._functionals(Averager(algebra), means)
        assert isinstance(functionals, BoxFunctionals)
        if (
            len(functionals.scalars) > 1 + len(weights)
            or len(functionals.variables) > self.model.dim
        ):
            raise ValueError(
                "weight holds a mean within a function of X; take it out, or use simulate"
            )
        flux = _core.Flux(axis, upper, None, False, walls.hi if upper else walls.lo)
        times = times.clip(self.first_means())
        found = self._setup.observe(
            self._history, functionals.core, functionals.planes, times, flux
        )
        return np.asarray(found[0][[*map(functionals.scalars.index, functionals.formulas)]].T)

    def _beside(self, tol: float) -> BoxEvolution:
        """A solution at another tolerance."""
        if tol not in self._others:
            self._others[tol] = cast(
                BoxEvolution, self._solved(self.model, float(self.mesh[-1]), tol, self._initial, 0)
            )
        return self._others[tol]

    @cached_property
    def _others(self) -> dict[float, BoxEvolution]:
        return {}

    def flux(self, weight: Formula, axis: int, upper: bool, times: Array) -> Array:
        return self.fluxes([weight], axis, upper, times)[:, 0]

    def fluxes(self, weights: list[Formula], axis: int, upper: bool, times: Array) -> Array:
        """A march does not hold a flux to its tolerance, so two solutions are compared."""
        horizon = float(self.mesh[-1])
        every = np.union1d(times, np.linspace(0, horizon, _FLUX_TIMES + 1)[1:])
        asked, values = np.searchsorted(every, times), self._arrivals(weights, axis, upper, every)
        for factor in _FLUX_FACTORS:
            beside = self._beside(min(factor * self.tol, _LOOSEST_TOL))
            other = beside._arrivals(weights, axis, upper, every)  # noqa: SLF001
            errors, values = np.abs(other - values)[asked], other if factor < 1 else values
            largest = np.abs(values[every > 0] if horizon else values).max(axis=0, initial=0)
            least = _LEAST_SHARE / (horizon or 1)
            allowed = FLUX_TOLERANCES * max(self.tol, self.error) * largest.clip(least)
            errors[(times == 0) & (horizon > 0)] = 0
            if (errors <= allowed).all():
                break
        else:
            warn_of_flux(errors.max(), float(times[errors.max(axis=1).argmax()]))
        values = values[asked].clip([0 if own is own.algebra.one else -np.inf for own in weights])
        if (
            horizon
            and len(times)
            and times[0] == 0
            and has_infinite_first_flux(self.model, axis, upper)
        ):
            values[0] *= math.inf
        return np.asarray(values)

    def snapshot(
        self, time: float, exponentiated: tuple[int, ...] = (), *, axes: Iterable[int]
    ) -> BoxSnapshot:
        """The law as the box holds it, but for the logarithms that are to be undone. It has a
        density along these axes, or the chances of their labels."""
        if self.lacks_density(axes):
            box, missed = self._with_density(time)
            snapshot = box.whole_at(time).snapshot(time, exponentiated, axes=())
            return snapshot._replace(error=max(snapshot.error, missed))
        equation = equation_of(self.model)
        walls = equation.domain if equation.frame else []
        return BoxSnapshot(*self._setup.snapshot(self._history, time, exponentiated, walls))


def _support_along(direction: Array, sides: Sequence[tuple[float, float]]) -> tuple[float, float]:
    """The range of direction.x over a box."""
    used = np.flatnonzero(direction)
    ends = np.sort(np.array(sides)[used] * direction[used, None])
    return float(ends[:, 0].sum()), float(ends[:, 1].sum())


class BoxLaw(GridLaw[BoxEvolution]):
    @cached_property
    def _snapshots(self) -> dict[tuple[bool, bool], BoxSnapshot]:
        return {}

    def _snapshot(self, axes: Sequence[int] = (), *, with_logarithms: bool = False) -> BoxSnapshot:
        """For reading along some axes. One with the logarithms serves where it can, as undoing
        those also undoes the shears."""
        evolution = self._evolution
        undone = () if with_logarithms else evolution.logarithms
        if (key := (evolution.lacks_density(axes), bool(undone))) not in self._snapshots:
            self._snapshots[key] = evolution.snapshot(self._time, undone, axes=axes)
        return self._snapshots[key]

    def _without_labels(self, density: _core.BoxDensity, axes: Iterable[int]) -> _core.BoxDensity:
        """With thin elements for any labels along these axes."""
        labels = (i for i in axes if self._evolution.rules.get(i))
        return reduce(_core.BoxDensity.with_thin_elements, labels, density)

    @property
    def _held(self) -> BoxSnapshot:
        return self._snapshot(with_logarithms=True)

    @cached_property
    def _singular(self) -> bool:
        """Beside a wall that holds mass, the rest still has a density."""
        return bool(self._held.point_widths.any())

    def _table(self) -> _core.Law:
        axes = range(self.dim)
        return self._without_labels(self._snapshot(axes).density, axes).law()

    def _project(self, matrix: Array) -> Law:
        if {*np.flatnonzero(matrix.any(axis=0))} <= {*self._evolution.rules}:
            return self._evolution.start.project(matrix)
        return BoxProjection(self, matrix, np.zeros(len(matrix)))

    def _local(self, part: Formula, points: Array) -> Array:
        if part.op == "density":
            return super()._local(part, points)
        places = points.copy()
        for column, i in zip(places.T, axes_of(part), strict=True):
            if i in self._evolution.logarithms:
                column[:] = np.log(column.clip(np.finfo(float).tiny))
        return self._evolution.conditional_means(part, self._time, places)

    def _joint_density(self, x: Array, tolerance: Tolerance) -> tuple[ScaledValue, float]:
        snapshot = self._snapshot(range(self.dim))
        return self.density_of(snapshot, snapshot.density, snapshot.widths, x)

    def density_of(
        self, snapshot: BoxSnapshot, density: _core.BoxDensity, widths: Array, x: Array
    ) -> tuple[ScaledValue, float]:
        """For the whole law or a marginal, whose axes have these scales."""
        unit, evolution = 1 / float(np.prod(math.sqrt(2 * math.pi) * widths)), self._evolution
        values, own = density.wrapped().density(held_finite(x)).clip(0).T
        own = np.maximum(own, snapshot.roughness * snapshot.error * unit)
        errors = density_errors(values, own, unit, max(evolution.tol, evolution.error))
        return ScaledValue(values, errors, np.zeros(len(x))), unit

    def marginal_density(self, chosen: list[int], x: Array) -> tuple[ScaledValue, float] | None:
        snapshot, order = self._snapshot(chosen), np.argsort(chosen)
        part = (
            None
            if snapshot.point_widths[chosen].any()
            else snapshot.density.marginal(sorted(chosen))
        )
        return (
            self.density_of(snapshot, part, snapshot.widths[chosen], x[:, order]) if part else None
        )

    def support_along(self, direction: Array) -> tuple[float, float]:
        return _support_along(direction, self._evolution.supports)

    def is_thin_under(self, matrix: Array) -> bool:
        """Whether matrix @ X has no density."""
        wide = self._held.density.frame[:, self._held.point_widths == 0]
        return not wide.size or bool(np.linalg.matrix_rank(matrix @ wide) < len(matrix))

    def along(self, direction: Array) -> Elements | float:
        """The law of direction.X: a place, if it is one point."""
        used = np.flatnonzero(direction).tolist()
        is_exponential = not set(used).isdisjoint(self._evolution.logarithms)
        snapshot = self._snapshot(used, with_logarithms=not is_exponential or len(used) == 1)
        weights = np.abs(direction @ snapshot.density.frame)
        if weights @ snapshot.widths <= weights @ snapshot.point_widths:
            return float(self.mean() @ direction)
        if is_exponential and len(used) == 1:
            return Elements(*snapshot.density.projected_exponential(used[0], direction[used[0]]))
        return Elements(*self._without_labels(snapshot.density, used).projected(direction))

    def line_of(self, elements: Elements, support: tuple[float, float]) -> Line:
        evolution = self._evolution
        errors = np.maximum(elements.errors, self._held.error)
        return ElementLine(
            elements._replace(errors=errors), support, evolution.error, evolution.tol
        )


class MovedLaw(Projection):
    """The law of X where walls move. The box's own law has the means of X, but the densities of the
    coordinates in which the walls rest."""

    _law: BoxLaw
    _refines_means = True

    def __init__(self, law: BoxLaw, placements: list[Placement]) -> None:
        shifts, scales, self._walls = zip(*placements, strict=True)
        super().__init__(law, np.diag(scales), np.array(shifts))

    def _expect(self, term: Expression | Callable[..., Any], tol: float) -> tuple[Array, float]:
        return mean_and_error(self._law, term, tol)

    def _local(self, part: Formula, points: Array) -> Array:
        if part.op == "density":
            return super()._local(part, points)
        axes = list(axes_of(part))
        held = (points - self._shift[axes]) / np.diag(self._matrix)[axes]
        return FieldsOf(self._law).local(part, held)

    def mean(self) -> Array:
        """Return the mean, of shape (d,)."""
        return self._law.mean()

    def cov(self) -> Array:
        """Return the covariance matrix, of shape (d, d)."""
        return self._law.cov()

    def _project(self, matrix: Array) -> Law:
        return _MovedProjection(self, matrix, np.zeros(len(matrix)))

    def line_along(self, direction: Array) -> Line | None:
        """None unless the box has elements for it."""
        used = np.flatnonzero(direction)
        # Along one axis the box's own marginal keeps the mass at a wall exact.
        if len(used) == 1:
            own, scale = self._law.along(direction), self._matrix[used[0], used[0]]
        else:
            own, scale = self._law.along(direction @ self._matrix), 1.0
        if not isinstance(own, Elements):
            return None
        shift = float(direction @ self._shift)
        own = own._replace(
            offset=shift + scale * own.offset, edges=max(scale, MET_SHARE) * own.edges
        )
        return self._law.line_of(own, _support_along(direction, self._walls))

    def __repr__(self) -> str:
        return repr(self._law)


class _MovedProjection(GridProjection):
    _law: MovedLaw

    def _make_line(self) -> Line:
        is_plain = not self._shift.any()
        return (is_plain and self._law.line_along(self._matrix[0])) or super()._make_line()


class BoxProjection(GridProjection):
    _law: BoxLaw

    @cached_property
    def _elements(self) -> Elements | float:
        return self._law.along(self._matrix[0])

    @cached_property
    def _singular(self) -> bool:
        if self.dim == 1:
            return not isinstance(self._elements, Elements)
        return self._law.is_thin_under(self._matrix)

    def _build(self) -> _core.Law:
        if self.dim > 1:
            return super()._build()
        if isinstance(self._elements, Elements):
            return self._elements.law(self._law.support_along(self._matrix[0]))
        return point(np.array([self._elements]))

    def _make_line(self) -> Line:
        if isinstance(self._elements, Elements):
            return self._law.line_of(self._elements, self._law.support_along(self._matrix[0]))
        return CoreLine(self._built)

    def _joint_density(self, x: Array, tolerance: Tolerance) -> tuple[ScaledValue, float]:
        chosen = self._matrix.argmax(axis=1).tolist()
        picks = np.array_equal(self._matrix, np.eye(self._law.dim)[chosen])
        return (picks and self._law.marginal_density(chosen, x)) or super()._joint_density(
            x, tolerance
        )
