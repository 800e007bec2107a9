"""The interacting particle system."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from . import _checks, _core
from ._checks import Array
from ._model import Model, alpha_from, as_model, beta_from, compiled
from ._progress import progress_bar

if TYPE_CHECKING:
    from numpy.typing import ArrayLike


#: A time within this share of a step from the mesh is on it, and differs by rounding.
_ON_MESH = 1e-9


class Simulation(NamedTuple):
    """What `simulate` returns.

    Attributes
    ----------
    t : ndarray
        The mesh, from 0 to T.
    alpha, beta : ndarray
        The particles' means of a and b on the mesh, of shapes (len(t), d, d) and (len(t), d).
    times : ndarray
        The times at which the particles were kept.
    x : ndarray
        The particles at those times, of shape (len(times), particles, d).
    """

    t: Array
    alpha: Array
    beta: Array
    times: Array
    x: Array

    def __repr__(self) -> str:
        kept, particles, dim = self.x.shape
        return (
            f"<Simulation on [0, {self.t[-1]:g}] in d = {dim}: {particles:,} particles, "
            f"{len(self.t) - 1:,} steps, kept at {kept} times>"
        )


def simulate(
    model: Model,
    T: float,
    *,
    particles: int,
    steps: int,
    rng: Any = None,
    times: ArrayLike | None = None,
    threads: int | None = None,
    progress: bool = False,
) -> Simulation:
    """Simulate particles that interact through their empirical means.

    The coefficients are frozen over each step and the linear equation is then solved exactly, so
    the error is of order 1 / steps + 1 / sqrt(particles).

    Parameters
    ----------
    model : Model
    T : float
        The horizon.
    particles : int
    steps : int
        Equal steps in [0, T].
    rng : int or numpy.random.Generator, optional
        The seed. It gives the same result on any number of threads.
    times : array_like, optional
        When to keep the particles; by default at T alone. Any that is not on the mesh is added.
    threads : int, optional
        By default OpenMP's setting.
    progress : bool
        Show a progress bar.

    Returns
    -------
    Simulation
    """
    dim, end = as_model(model).dim, _checks.horizon(T)
    steps = _checks.integer(steps, "steps", 1, min(_checks.MAX_STEPS, _checks.MAX_VALUES // dim**2))
    kept = np.array([end]) if times is None else _checks.times_within(times, "times", end).ravel()
    most = _checks.MAX_VALUES // (dim * (len(kept) + 1))
    particles = _checks.integer(particles, "particles", 1, most)
    key, workers = _checks.random_key(rng), _checks.thread_count(threads)

    even = np.linspace(0, end, steps + 1)
    nearest = even[np.rint(kept / end * steps).astype(int)]
    snapped = np.where(np.abs(nearest - kept) <= _ON_MESH * end / steps, nearest, kept)
    mesh = np.union1d(even, snapped)
    recorded = np.searchsorted(mesh, snapped).tolist()
    x = np.empty((len(kept), particles, dim))
    with progress_bar(progress, "simulate") as report:
        signals = _core.simulate(
            compiled(model), mesh, particles, key, recorded, x.reshape(-1, dim), workers, report
        )
    return Simulation(mesh, alpha_from(model, signals), beta_from(model, signals), kept, x)
