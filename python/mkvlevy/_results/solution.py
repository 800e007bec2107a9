"""What the solvers return."""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal, NamedTuple, Protocol, TypeAlias

import numpy as np

from .._compiler.rewriting import with_plain_means
from .._formulas.arrays import array_of
from .._language.expression import node_of
from .._model.model import Model, equation_of
from .._support import checks
from .._support.checks import Array
from ..law._base import FieldsOf, Law
from ..law._curves import ACCURACY, check_mean
from ..law._pointwise import NeedsGrid, evaluated
from .events import Source, at_instant, expect_with_events, holds_event

if TYPE_CHECKING:
    from numpy.typing import ArrayLike


AffinePart: TypeAlias = Literal["alpha", "beta", "flow", "shift", "diffusion_cov"]


class Evolution(Source, Protocol):
    """What an engine found. It takes times that have been checked."""

    @property
    def mesh(self) -> Array: ...

    @property
    def method(self) -> str: ...

    def law(self, time: float) -> Law:
        """The law at one time."""

    def affine_part(self, name: AffinePart, times: Array) -> Array:
        """Its values, with time as the first axis."""

    def own_means(self, times: Array) -> dict[str, Array] | None:
        """The model's own means, by their formulas; or None, if alpha and beta say it all."""


class Stats(NamedTuple):
    """The work behind a solution.

    Attributes
    ----------
    windows : int
        Intervals in the mesh.
    rejected : int
        Windows that were tried, and then shortened or given a finer mesh.
    marches : int
        Passes over [0, T]: at least two for `solve`, and the iterations for `picard`.
    nodes : int
        The most frequencies that the terms' rules had together, or the most unknowns of a grid, or
        the particles of all systems.
    sweeps : int
        Sweeps of the iteration in all.
    residuals : ndarray
        The relative change that each sweep made. The grid does not keep them.
    """

    windows: int
    rejected: int
    marches: int
    nodes: int
    sweeps: int
    residuals: Array

    def __repr__(self) -> str:
        return checks.call_text("Stats", **self._asdict())


class Solution:
    """The law of X_t on [0, T].

    `solve`, `picard` and `solve_many` make these. Only an affine model has the coefficients
    alpha_t = E[a(X_t)] and beta_t = E[b(X_t)], and `flow`, `shift` and `diffusion_cov`.
    """

    def __init__(self, model: Model, evolution: Evolution, error: float, stats: Stats) -> None:
        self._model, self._evolution, self._error, self._stats = model, evolution, error, stats

    @property
    def model(self) -> Model:
        """The model that was solved."""
        return self._model

    @cached_property
    def t(self) -> Array:
        """The mesh, from 0 to T."""
        mesh = self._evolution.mesh
        mesh.flags.writeable = False
        return mesh

    @property
    def T(self) -> float:
        """The horizon."""
        return float(self.t[-1])

    @property
    def method(self) -> str:
        """The engine that ran."""
        return self._evolution.method

    @property
    def error(self) -> float:
        """The estimated error, in the sense of `tol` for the engine that ran.

        From `picard` it is only a first-order indicator: the largest step plus the last change.
        """
        return self._error

    @property
    def stats(self) -> Stats:
        """The work that was done."""
        return self._stats

    def alpha(self, t: ArrayLike) -> Array:
        """Evaluate E[a(X_t)].

        Parameters
        ----------
        t : array_like
            Times in [0, T].

        Returns
        -------
        ndarray
            Of shape ``np.shape(t) + (d, d)``.
        """
        return self._affine_part("alpha", t)

    def beta(self, t: ArrayLike) -> Array:
        """Evaluate E[b(X_t)].

        Parameters
        ----------
        t : array_like
            Times in [0, T].

        Returns
        -------
        ndarray
            Of shape ``np.shape(t) + (d,)``.
        """
        return self._affine_part("beta", t)

    def flow(self, t: ArrayLike) -> Array:
        """Evaluate Phi_{0,t}, which solves Phi' = alpha Phi from the identity.

        Parameters
        ----------
        t : array_like
            Times in [0, T].

        Returns
        -------
        ndarray
            Of shape ``np.shape(t) + (d, d)``.
        """
        return self._affine_part("flow", t)

    def shift(self, t: ArrayLike) -> Array:
        """Evaluate m_t, which solves m' = alpha m + beta from zero.

        It leaves out the initial law and the jumps. The mean of X_t is ``law(t).mean()``.

        Parameters
        ----------
        t : array_like
            Times in [0, T].

        Returns
        -------
        ndarray
            Of shape ``np.shape(t) + (d,)``.
        """
        return self._affine_part("shift", t)

    def diffusion_cov(self, t: ArrayLike) -> Array:
        """Evaluate C_t, which solves C' = alpha C + C alpha' + sigma sigma' from zero.

        It leaves out the initial law and the jumps. The covariance of X_t is ``law(t).cov()``.

        Parameters
        ----------
        t : array_like
            Times in [0, T].

        Returns
        -------
        ndarray
            Of shape ``np.shape(t) + (d, d)``.
        """
        return self._affine_part("diffusion_cov", t)

    def law(self, t: float) -> Law:
        """Return the law of X_t. It can be the initial law of another model.

        Parameters
        ----------
        t : float
            One time in [0, T].
        """
        return self._evolution.law(float(self._times(checks.number(t, "t"))))

    def expect(self, f: Any, t: ArrayLike) -> Array:
        """Take the mean of a function of X_t, at any number of times in one pass.

        It warns if its error, beyond that of the solution, may exceed 1e-8 of max(1, its size).

        Parameters
        ----------
        f : expression, coef.Term or callable
            It may hold `mk.t` and other means, as in ``(X - E(X))**2``, and fluxes and delays. A
            flux is within ten times `tol` of its largest value, or there is a warning.
        t : array_like
            Times in [0, T].

        Returns
        -------
        ndarray
            Of shape ``np.shape(t)`` and then that of `f`.
        """
        given = self._times(t)
        times, places = np.unique(given.ravel(), return_inverse=True)
        if holds_event(f):
            values, worst = expect_with_events(self._evolution, self._model, f, times)
        else:
            values, worst = self._evolution.expect(f, times)
        check_mean(values, worst, ACCURACY)
        return values[places].reshape(given.shape + values.shape[1:])[()]

    def evaluate(self, f: Any, t: ArrayLike, *x: ArrayLike | None) -> Array:
        """Evaluate an expression at given times and places, with its means from this solution.

        That gives a drift, a mean field or a leverage function, as in
        ``sol.evaluate(E(X[1], given=X[0]), 0.5, spots)``. A mean with `given` warns where the
        density of its place is within ten times that density's own error.

        Parameters
        ----------
        f : expression
            It may hold `mk.t`, means, densities, fluxes and delays.
        t : array_like
            Times in [0, T].
        *x : array_like or None
            The places of each coordinate in turn, which broadcast. One that `f` does not read may
            be None, or left out at the end.

        Returns
        -------
        ndarray
            Of shape ``np.shape(t)``, then that of the places, and then that of `f`.
        """
        times, evolution = self._times(t), self._evolution
        setting = equation_of(self._model).new_setting(timed=True, with_events=True)
        formulas = setting.formulas(setting.value_of(node_of(f, "f"), "f"))
        plain = with_plain_means(setting.averager, formulas.flat)

        def at(time: float) -> Array:
            now = array_of(at_instant(evolution, plain, time), formulas.shape)
            try:
                return evaluated(FieldsOf(evolution.law(time)), now, x)
            except NeedsGrid:
                if (on_grid := getattr(evolution, "law_on_grid", None)) is None:
                    raise
                return evaluated(FieldsOf(on_grid(time)), now, x)

        values = np.array([at(time) for time in times.ravel().tolist() or [self.T]])
        return values[: times.size].reshape(times.shape + values.shape[1:])[()]

    def plot(self, ax: Any = None) -> Any:
        """Draw the model's means against time, and how the law evolves.

        Parameters
        ----------
        ax : matplotlib axes, optional
            By default, three in a new figure. From the Fourier engine, three show alpha, beta and
            the law; two the coefficients together and the law; and one the coefficients alone.
            From the grid, they show the density over time, the means, and the law at four times,
            as far as there are axes. Where a wall absorbs, they show the particles that it has not
            taken, the flux, and the share that it holds. From particles there are two, as for a
            `Simulation`.

        Returns
        -------
        The axes drawn on.
        """
        from .plot import plot_solution

        return plot_solution(self, self._evolution, ax)

    def to_xarray(self, t: ArrayLike | None = None, x: Any = None) -> Any:
        """Tabulate the law, for saving with ``to_netcdf`` and for further work. It needs xarray.

        Parameters
        ----------
        t : array_like, optional
            Times in [0, T]. By default they are even, and leave out zero.
        x : array_like or list of array_like, optional
            The places along each coordinate, or one array for all. By default they span the law at
            those times.

        Returns
        -------
        xarray.Dataset
            It has `pdf` over `t` and the coordinates, which are ``x``, or ``x0``, ``x1`` and so on,
            or the model's `names`. It also has `mean` and `cov`. What does not exist is left out,
            and so is `pdf` for d > 3.
        """
        from .dataset import dataset_of

        return dataset_of(self, None if t is None else self._times(t), x)

    def _times(self, t: ArrayLike) -> Array:
        return checks.times_within(t, "t", self.T)

    def _affine_part(self, name: AffinePart, t: ArrayLike) -> Array:
        times = self._times(t)
        values = self._evolution.affine_part(name, times.ravel())
        return values.reshape(times.shape + values.shape[1:])

    def __repr__(self) -> str:
        return (
            f"<Solution on [0, {self.t[-1]:g}] in d = {self._model.dim}: error {self._error:.1e}, "
            f"{self._stats.windows} windows, {self._stats.sweeps} sweeps>"
        )


def evolution_of(solution: Solution) -> Evolution:
    return solution._evolution  # noqa: SLF001
