"""A solution in two or three dimensions: the masses of nodes on boxes that follow the law."""

from __future__ import annotations

import math
from collections.abc import Iterable
from functools import cached_property
from typing import NamedTuple, cast

import numpy as np

from .. import _core
from .._compiler.box_functionals import BoxFunctionals
from .._compiler.grid_functionals import GridFunctionals
from .._engines.request import Request
from .._engines.run import run
from .._formulas.graph import Formula
from .._formulas.local import axes_of
from .._formulas.means import Averager
from .._language.composed import as_expression
from .._model.fluxes import has_infinite_first_flux
from .._model.model import Model, equation_of
from .._support.checks import Array
from .._support.errors import warn_accuracy
from ..law._base import Law
from ..law._elements import CDF_TOLERANCES
from .box_law import BoxLaw, MovedLaw
from .fluxes import FLUX_TOLERANCES, warn_of_flux
from .grid import GridEvolution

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
        """The same solution up to this time, with the whole density. A stationary law has its own
        way to find that."""
        request = Request(time, self.tol, self._max_step, "grid", logarithms=self.logarithms)
        return solved_whole(self.model, request, self._initial)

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
        # A box starts so early that its first flux stands for all before it. Lines do not.
        held = times if self._has_populations else times.clip(self.first_means())
        found = self._setup.observe(self._history, functionals.core, functionals.planes, held, flux)
        values = np.array(found[0][[*map(functionals.scalars.index, functionals.formulas)]].T)
        if (early := (held > 0) & (held < self.first_means())).any():
            within = cast(BoxEvolution, self._covering(times[early][-1], times[early][0]))
            values[early] = within._arrivals(weights, axis, upper, times[early])  # noqa: SLF001
        return values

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


def solved_whole(model: Model, request: Request, initial: Law | None = None) -> BoxEvolution:
    """On a box that has the density along every coordinate but the labels."""
    result = run(model, request._replace(whole=True), initial=initial)
    settings = request.tol, request.max_step, initial, result.logarithms
    return BoxEvolution(model, result.output, result.error, *settings)
