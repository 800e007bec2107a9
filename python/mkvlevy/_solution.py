"""What the solvers return."""

from __future__ import annotations

import math
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from . import _checks, _core
from ._checks import Array, ComplexArray
from ._model import Model
from .law._base import ACCURACY, Law

if TYPE_CHECKING:
    from numpy.typing import ArrayLike


class Stats(NamedTuple):
    """The work behind a solution.

    Attributes
    ----------
    windows : int
        Intervals in the mesh.
    rejected : int
        Windows that were tried and shortened.
    marches : int
        Passes over [0, T]: at least two for `solve`, and the iterations for `picard`.
    nodes : int
        The most frequencies that the terms' rules had together.
    sweeps : int
        Picard sweeps in all.
    residuals : ndarray
        The relative change that each sweep made.
    """

    windows: int
    rejected: int
    marches: int
    nodes: int
    sweeps: int
    residuals: Array

    def __repr__(self) -> str:
        return _checks.call_text("Stats", **self._asdict())


class Solution:
    """The coefficients alpha_t = E[a(X_t)] and beta_t = E[b(X_t)] on [0, T], and the law they give.

    `solve`, `picard` and `solve_many` make these.
    """

    def __init__(self, model: Model, path: _core.Path, error: float, stats: Stats) -> None:
        self._model, self._path, self._error, self._stats = model, path, error, stats

    @property
    def model(self) -> Model:
        """The model that was solved."""
        return self._model

    @cached_property
    def t(self) -> Array:
        """The mesh, from 0 to T."""
        mesh = self._path.mesh
        mesh.flags.writeable = False
        return mesh

    @property
    def error(self) -> float:
        """The estimated error of alpha and beta, each relative to max(1, its largest entry).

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
        times = self._times(t)
        values = self._model._alpha(self._path.at(times.ravel()))
        return values.reshape(times.shape + values.shape[1:])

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
        times = self._times(t)
        values = self._model._beta(self._path.at(times.ravel()))
        return values.reshape(times.shape + values.shape[1:])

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
        return self._gaussian_part(t, 0, 2).swapaxes(-1, -2)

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
        return self._gaussian_part(t, 1, 1)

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
        return self._gaussian_part(t, 2, 2)

    def law(self, t: float) -> Law:
        """Return the law of X_t. It can be the initial law of another model.

        Parameters
        ----------
        t : float
            One time in [0, T].
        """
        time = float(self._times(_checks.number(t, "t")))
        return _LawAt(self, time) if time > 0 else self._model.initial

    def plot(self, ax: Any = None) -> Any:
        """Draw alpha and beta against time, and how the law evolves.

        Parameters
        ----------
        ax : matplotlib axes, optional
            Three axes for alpha, beta and the law; two for the coefficients together and the law;
            or one for the coefficients alone. By default, three in a new figure.

        Returns
        -------
        The axes drawn on.
        """
        from ._plot import plot_solution

        return plot_solution(self, ax)

    def _times(self, t: ArrayLike) -> Array:
        return _checks.times_within(t, "t", float(self.t[-1]))

    def _gaussian_part(self, t: ArrayLike, which: int, axes: int) -> Array:
        times = self._times(t)
        ordered, places = np.unique(times.ravel(), return_inverse=True)
        values = _core.gaussian_parts(self._model._compiled, self._path, ordered)[which]
        return values.T[places].reshape(times.shape + (self._model.dim,) * axes)

    def __repr__(self) -> str:
        return (
            f"<Solution on [0, {self.t[-1]:g}] in d = {self._model.dim}: error {self._error:.1e}, "
            f"{self._stats.windows} windows, {self._stats.sweeps} sweeps>"
        )


class _LawAt(Law):
    def __init__(self, solution: Solution, time: float) -> None:
        super().__init__(solution.model.dim)
        self._solution, self._time = solution, time

    def _replay(self, highest: float | None) -> tuple[_core.Law, float]:
        solution = self._solution
        return _core.law_at(solution.model._compiled, solution._path, self._time, highest)

    @cached_property
    def _replayed(self) -> tuple[_core.Law, float]:
        return self._replay(None)

    def _build(self) -> _core.Law:
        return self._replayed[0]

    def _inherited_error(self) -> float:
        return self._replayed[1]

    def _cf(self, u: Array) -> ComplexArray:
        law, error = self._replayed
        if error > 1e-3 * ACCURACY and len(u):
            # Jumps that cannot be resolved at every frequency still can at these.
            law, error = self._replay(float(np.linalg.norm(u, axis=1).max()) + 1e-100)
            self._check_inversion("cf", error - self._inherited_error())
        return law.cf(u)

    def __repr__(self) -> str:
        return f"<law of X at t = {self._time:g} in d = {self.dim}>"
