"""What `simulate` returns."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from .. import _core
from .._compiler.particle_functionals import ParticleFunctionals
from .._formulas.graph import ordered
from .._language.expression import Expression
from .._language.node import Setting
from .._model.events import Extent, absorbing_walls
from .._model.extents import core_extent, periods_of
from .._model.model import at_particle
from .._model.noise_path import SAME_TIME, NoisePath
from .._support import checks
from .._support.checks import Array
from .._support.described import point
from .._support.names import column_names
from .._support.optional import optional_module
from ..coef._term import averaged_value
from ..law._base import Law
from .sample import ParticleSample


class _Fields(NamedTuple):
    t: Array
    alpha: Any
    beta: Any
    times: Array
    x: Array


class Simulation(_Fields):
    """What `simulate` returns.

    With `replicas`, each of `alpha`, `beta` and `x` has a first axis for those.

    Attributes
    ----------
    t : ndarray
        The mesh, from 0 to T.
    alpha, beta : ndarray or None
        For an affine model, the coefficients that the particles give on the mesh, of shapes
        (len(t), d, d) and (len(t), d). None for any other.
    times : ndarray
        The times at which the particles were kept.
    x : ndarray
        The particles at those times, of shape (len(times), particles, d).
    """

    _names: tuple[str, ...] | None = None
    #: The model's domain as it was given, and at time zero.
    _walls: Sequence[Extent] = ()
    _extents: Sequence[Extent] = ()
    #: For each of `times`, the particles that the step before absorbed.
    _arrivals: Sequence[tuple[float, list[Array]]] = ()
    _common: NoisePath | Sequence[NoisePath] | None = None

    @property
    def common(self) -> NoisePath | Sequence[NoisePath] | None:
        """The path of the common noise, or one for each replica, or None if there was none."""
        return self._common

    @property
    def _replicas(self) -> Array:
        return self.x if self.x.ndim == 4 else self.x[None]

    def expect(self, f: Any) -> Array:
        """Average a function over the particles, at each of `times`.

        Parameters
        ----------
        f : expression, coef.Term or callable
            It may hold `mk.t` and other means, which are over the particles too. A flux is counted
            over the last step.

        Returns
        -------
        ndarray
            Of shape ``(len(times),)`` and then that of `f`, after a first axis for any replicas.
        """
        systems, kept, particles, dim = self._replicas.shape
        center = self._replicas[0, 0, 0] if kept else np.zeros(dim)
        extents, walls = list(self._extents or [None] * dim), self._walls or [None] * dim
        setting = Setting(dim, center, point(center), periods_of(extents), absorbing_walls(walls))
        if callable(f) and not isinstance(f, (Expression, type)):
            f = Expression(at_particle(f, "f"))
        value = setting.formulas(averaged_value(f, "f", setting))
        if any(part.op in ("delay", "elapsed") for part in ordered(value.flat, lambda _: True)):
            raise ValueError(
                "f holds a delay, but a Simulation keeps only some times; put the earlier ones in "
                "`times`, and read them there"
            )
        domain, is_stacked = [*map(core_extent, extents)], self.x.ndim == 4
        functionals = ParticleFunctionals(
            setting.averager, value.flat, domain, is_stacked=is_stacked
        )
        functionals.check_cost(particles)
        program = functionals.of_scalars(functionals.formulas)
        layout = _core.ParticleSystems(particles, systems, is_stacked)
        values = np.empty((systems, kept, value.size))
        for k, time in enumerate(self.times):
            arrivals = self._arrivals[k] if len(self._arrivals) == kept else (0.0, [])
            x = self._replicas[:, k].reshape(-1, dim)
            values[:, k] = _core.empirical_values(
                functionals.core, program, layout, time, x, arrivals
            ).T
        return values.reshape(*self.x.shape[:-2], *value.shape)

    def law(self, t: float) -> Law:
        """Return the empirical law of the particles, those of all replicas together.

        Parameters
        ----------
        t : float
            One of `times`.
        """
        misses = np.abs(self.times - checks.number(t, "t"))
        if not misses.min(initial=np.inf) <= SAME_TIME * self.t[-1]:
            raise ValueError(
                f"t = {t:g} is not among the times {checks.brief(self.times)} at which the "
                "particles were kept; put it in simulate's `times`"
            )
        x = self._replicas[:, misses.argmin()].reshape(-1, self.x.shape[-1])
        law = ParticleSample(x, [*map(core_extent, self._extents or [None] * x.shape[1])])
        vars(law).update(_names=self._names)
        return law

    def plot(self, ax: Any = None) -> Any:
        """Draw the particles, those of all replicas together.

        Parameters
        ----------
        ax : matplotlib axes, optional
            By default, up to two in a new figure. The first shows histograms at up to four of
            `times`, or for d > 1 the last cloud in the first two coordinates. With more times than
            that, the second shows quantiles and some paths.

        Returns
        -------
        The axes drawn on.
        """
        from .plot_particles import plot_particles

        if not len(self.times):
            raise ValueError("no particles were kept; give simulate some `times`")
        order, (_, kept, _, dim) = np.argsort(self.times), self._replicas.shape
        x = self._replicas.swapaxes(0, 1).reshape(kept, -1, dim)
        return plot_particles(self.times[order], x[order], self._names, self._extents, ax)

    def to_pandas(self) -> Any:
        """Tabulate the particles, for saving with ``to_csv`` and for further work. It needs pandas.

        Returns
        -------
        pandas.DataFrame
            It has a row for each particle at each of `times`. The columns are any `replica`, `t`,
            `particle` and the coordinates, which are ``x``, or ``x0``, ``x1`` and so on, or the
            model's `names`.
        """
        dim = self.x.shape[-1]
        replica, kept, particle = np.indices(self._replicas.shape[:3]).reshape(3, -1)
        columns: dict[str, Any] = {"replica": replica} if self.x.ndim == 4 else {}
        columns |= {"t": self.times[kept], "particle": particle}
        places = zip(column_names(self._names, dim), self.x.reshape(-1, dim).T, strict=True)
        return optional_module("pandas", "to_pandas").DataFrame(columns | dict(places))

    def __repr__(self) -> str:
        systems, kept, particles, dim = self._replicas.shape
        replicas = f"{systems:,} replicas of " if self.x.ndim == 4 else ""
        return (
            f"<Simulation on [0, {self.t[-1]:g}] in d = {dim}: {replicas}{particles:,} particles, "
            f"{len(self.t) - 1:,} steps, kept at {kept} times>"
        )
