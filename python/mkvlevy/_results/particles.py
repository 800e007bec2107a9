"""What independent systems of particles find. Any time but the horizon runs them again."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from functools import cached_property
from typing import Any, NoReturn

import numpy as np

from .. import _core
from .._compiler.particle_functionals import ParticleFunctionals
from .._engines.ensemble import FINEST, Estimate, by_system
from .._engines.particle_tolerance import CDF_TOLERANCES, ParticleResult
from .._engines.particles import lowered
from .._formulas.graph import Formula
from .._formulas.means import Averager
from .._language.expression import Expression
from .._model.model import equation_of
from .._support.checks import Array
from .._support.described import built
from .._support.errors import warn_accuracy
from ..coef._term import averaged_value
from ..law._base import FieldsOf, InheritedError, Law, line_of
from ..law._discrete import Empirical
from ..law._lines import Line
from .events import own_coefficient
from .fluxes import FLUX_TOLERANCES
from .grid_law import GridProjection, LawWithOwnMeans
from .sample import ParticleSample
from .solution import AffinePart

#: A law holds this many particles over the squared error of its cdf, or all. Three standard errors
#: are then half of that error.
_LAW_PARTICLES = 9
#: The estimate of a mean's error scatters with the times that are asked for, up to this factor.
_SCATTER = 1.5
#: A picture shows this many of them.
_SHOWN_PARTICLES = 20_000


class ParticleEvolution:
    method = "particles"

    def __init__(self, result: ParticleResult, tol: float) -> None:
        self._ensemble, self._endings = result.ensemble, result.endings
        self.model, self.error, self.tol = result.ensemble.model, result.error, tol

    @property
    def mesh(self) -> Array:
        return self._ensemble.mesh_of(FINEST, np.zeros(0))[0]

    def _at_horizon(self, functionals: ParticleFunctionals) -> Iterable[Array]:
        ensemble, program = self._ensemble, functionals.of_scalars(functionals.formulas)
        for batch, endings in zip(ensemble.batches, self._endings or (), strict=True):
            layouts = (ensemble.run_of(k, batch, ensemble.mesh).layout for k in range(len(endings)))
            values = (
                _core.empirical_values(functionals.core, program, layout, ensemble.mesh[-1], *own)
                for layout, own in zip(layouts, endings, strict=True)
            )
            yield np.array([by_system(own[None], batch) for own in values])

    def _means(
        self, averager: Averager, formulas: Iterable[Formula], times: Array
    ) -> tuple[Array, Array]:
        """Their values and their errors, with a row for each rising time."""
        domain = equation_of(self.model).domain
        functionals = ParticleFunctionals(averager, formulas, domain, is_stacked=True)
        if not len(times):
            return (np.zeros((0, len(functionals.formulas))),) * 2
        functionals.check_cost(self._ensemble.particles)
        if self._endings and times.tolist() == [self._ensemble.mesh[-1]]:
            batches = list(self._at_horizon(functionals))
        else:
            batches = [samples for samples, _ in self._ensemble.runs(functionals, times)]
        samples = np.concatenate(batches, axis=1)
        of_model = lowered(self.model, "auto", is_stacked=True).functionals
        order = min(functionals.size_order, of_model.size_order)
        plain, other = (Estimate.of(samples, order, extrapolated=own) for own in (False, True))
        is_better = other.errors.max(axis=0) < plain.errors.max(axis=0)
        values = np.where(is_better, other.values, plain.values)
        return values, np.where(is_better, other.errors, plain.errors)

    def means(self, f: Any, name: str, times: Array, *, timed: bool) -> Array:
        """It warns by itself."""
        setting = equation_of(self.model).new_setting(timed=timed)
        formulas = setting.formulas(averaged_value(f, name, setting))
        values, errors = self._means(setting.averager, formulas.flat, times)
        sizes = np.maximum(1, np.abs(values).max(axis=0, initial=0))
        if (errors > _SCATTER * self.tol * sizes).any():
            warn_accuracy(
                f"expect may be off by {errors.max():.1e}, as {name} varies more among the "
                "particles than their first two moments do, or has no mean; tighten tol"
            )
        return values.reshape(len(times), *formulas.shape)

    def expect(self, f: Any, times: Array) -> tuple[Array, float]:
        return self.means(f, "f", times, timed=True), 0.0

    def flux(self, weight: Formula, axis: int, upper: bool, times: Array) -> Array:
        """At time zero nothing has been counted yet."""
        averager = Averager(weight.algebra)
        values, errors = self._means(averager, [averager.flux(weight, axis, upper)], times)
        scale = max(np.abs(values).max(initial=0), 1 / self._ensemble.mesh[-1])
        if (error := errors.max(initial=0)) > FLUX_TOLERANCES * self.tol * scale:
            warn_accuracy(
                f"the flux may be off by {error:.1e}, as it is counted over one step; tighten tol, "
                "ask for fewer times, or read the mass at the wall instead"
            )
        return values[:, 0]

    def particles_at(self, times: Array, wanted: float) -> Array:
        """About so many of the finest run's, or all, with the axes (time, particle, coordinate)."""
        ensemble, problem = self._ensemble, lowered(self.model, "auto", is_stacked=True)
        (mesh, rows), found = ensemble.mesh_of(FINEST, times), list[Array]()
        for k, batch in enumerate(ensemble.batches):
            if (missing := wanted - sum(own.shape[1] for own in found)) <= 0:
                break
            if self._endings and times.tolist() == [mesh[-1]]:
                found.append(self._endings[k][FINEST][0][None])
                continue
            some = batch._replace(
                systems=math.ceil(min(missing / ensemble.particles, batch.systems))
            )
            x = np.empty((len(times), some.systems * ensemble.particles, self.model.dim))
            run = ensemble.run_of(FINEST, some, mesh[: max(*rows, 1) + 1]).core(problem)
            out = x.reshape(-1, self.model.dim)
            _core.simulate(problem.core, problem.recorded, run, rows, out, ensemble.threads, None)
            found.append(x)
        return np.concatenate(found, axis=1)

    def shown(self, times: Array) -> Array:
        return self.particles_at(times, _SHOWN_PARTICLES)[:, :_SHOWN_PARTICLES]

    def law(self, time: float) -> Law:
        return ParticleLaw(self, time)

    def affine_part(self, name: AffinePart, times: Array) -> Array:
        return own_coefficient(self, self.model, name, times, "method='particles'")

    def own_means(self, times: Array) -> None:
        return None


class ParticleLaw(LawWithOwnMeans):
    """Its means are the solution's. Anything else is read off a sample."""

    _refines_means = True

    def __init__(self, evolution: ParticleEvolution, time: float) -> None:
        super().__init__(evolution.model.dim)
        self._evolution, self._time, self._names = evolution, time, evolution.model.names

    @cached_property
    def _sample(self) -> Empirical:
        wanted = max(_LAW_PARTICLES / (CDF_TOLERANCES * self._evolution.tol) ** 2, _SHOWN_PARTICLES)
        x = self._evolution.particles_at(np.array([self._time]), wanted)[0]
        return ParticleSample(x, equation_of(self._evolution.model).domain)

    def _local(self, part: Formula, points: Array) -> Array:
        return FieldsOf(self._sample).local(part, points)

    def _build(self) -> _core.Law:
        return built(self._sample)

    def _make_line(self) -> Line:
        return line_of(self._sample)

    def _expect(self, term: Expression | Callable[..., Any], tol: float) -> tuple[Array, float]:
        values = self._evolution.means(term, "term", np.array([self._time]), timed=False)
        return np.asarray(values[0]), 0.0

    def _density(self, x: Array, tolerance: Any) -> NoReturn:
        raise ValueError("particles give no density; use cdf, expect, or a histogram of rvs")

    def _project(self, matrix: Array) -> Law:
        return GridProjection(self, matrix, np.zeros(len(matrix)))

    def _inherited_error(self) -> InheritedError:
        return InheritedError(self._sample, CDF_TOLERANCES * self._evolution.error)

    def __repr__(self) -> str:
        return f"<law of X at t = {self._time:g} in d = {self.dim}, from particles>"
