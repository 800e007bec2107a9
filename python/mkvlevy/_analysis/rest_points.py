"""Where a law that is one point would stay. Under weak noise, stationary laws lie near these."""

from __future__ import annotations

import numpy as np

from .._checks import Array
from .clouds import Clouds

#: On a line, signs are read at this many places on each side, over these powers of ten.
_PLACES, _DECADES = 250, (-7, 5)
#: Beyond a line, Newton's method takes these many steps from these many starts at each scale.
_STEPS, _STARTS, _SCALES = 25, 16, (0.3, 1.0, 3.0, 30.0)
_DIFFERENCE, _CONVERGED, _SAME = 1e-7, 1e-6, 1e-3
#: Starts thin out beyond this dimension, and only this many of the nearest points are kept.
_CHEAP_DIM, _MOST_POINTS = 8, 24


def _velocities(clouds: Clouds, x: Array) -> Array:
    drift = clouds.coefficients(x[:, None])[:, 0, : clouds.dim]
    return drift if clouds.jump_mean is None else drift + clouds.jump_mean


def _on_line(clouds: Clouds) -> Array:
    (lo,), (hi,), (center,) = clouds.lo, clouds.hi, clouds.center
    if np.isfinite(hi - lo):
        x = lo + (hi - lo) * (np.arange(2 * _PLACES) + 0.5) / (2 * _PLACES)
    else:
        side, even = np.logspace(*_DECADES, _PLACES), np.linspace(-10, 10, _PLACES)
        x = np.unique([center - side, center + side, even])
        x = x[(x > lo) & (x < hi)]
    velocities = _velocities(clouds, x[:, None])[:, 0]
    x, velocities = x[velocities != 0], velocities[velocities != 0]
    k = np.flatnonzero(np.sign(velocities[:-1]) * np.sign(velocities[1:]) < 0)
    share = np.nan_to_num(velocities[k] / (velocities[k] - velocities[k + 1]))
    return np.asarray(x[k] + share * (x[k + 1] - x[k]))[:, None]


def _in_space(clouds: Clouds, free: Array) -> Array:
    dim, random = clouds.dim, np.random.default_rng(0)
    starts = max(_STARTS * _CHEAP_DIM // max(dim, _CHEAP_DIM) // 2, 1)
    steps = random.standard_normal((starts, dim))
    steps[0] = 1
    steps = np.multiply.outer(_SCALES, np.vstack([steps, -steps])).reshape(-1, dim)
    x = clouds.confined(clouds.center + np.vstack([np.zeros(dim), steps]) @ free.T @ free)
    roots: list[Array] = []
    for _ in range(_STEPS):
        sizes = np.abs(x).max(axis=1, keepdims=True) + _SAME
        nudged = x[:, None] + _DIFFERENCE * sizes[:, None] * np.vstack([np.zeros(dim), free])
        values = _velocities(clouds, nudged.reshape(-1, dim)).reshape(nudged.shape)
        slopes = np.nan_to_num(values[:, 1:] - values[:, :1], posinf=0, neginf=0)
        slopes /= np.maximum(np.abs(slopes).max(axis=(1, 2), keepdims=True), 1e-300)
        drifts = values[:, 0] / np.abs(values[:, 1:] - values[:, :1]).max(axis=(1, 2))[:, None]
        gram = slopes @ slopes.swapaxes(1, 2) + _CONVERGED**2 * np.eye(len(free))
        moves = -_DIFFERENCE * np.linalg.solve(gram, slopes @ drifts[..., None])[..., 0] @ free
        lengths = np.abs(moves).max(axis=1, keepdims=True)
        done = _DIFFERENCE * np.abs(drifts).max(axis=1) < _CONVERGED
        roots += list(x[done])
        x = clouds.confined(x + moves * np.minimum(sizes, (sizes + 1) / lengths))
        x = x[~done & np.isfinite(x).all(axis=1)]
        if not len(x):
            break
    distinct: list[Array] = []
    for root in roots:
        if all(np.abs(root - other).max() > _SAME * (np.abs(root).max() + 1) for other in distinct):
            distinct.append(root)
    return np.reshape(distinct, (-1, dim))


def rest_points(clouds: Clouds, free: Array) -> Array:
    """In rows, the nearest to the start first. It moves along the orthonormal rows of `free`."""
    if not len(free):
        return np.zeros((0, clouds.dim))
    with np.errstate(all="ignore"):
        points = _on_line(clouds) if clouds.dim == 1 else _in_space(clouds, free)
    return np.asarray(points[np.abs(points - clouds.center).max(axis=1).argsort()[:_MOST_POINTS]])
