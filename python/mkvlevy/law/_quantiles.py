"""Quantiles from a distribution function."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.optimize.elementwise import find_root

from .._checks import Array
from .._errors import warn_accuracy

#: Closer than this to 0 or 1, the absolute error of the distribution function shows in a quantile.
_FAR_TAIL = 1e-11
#: Roots are bracketed on a grid at these octaves of the width: sparse inside, where cdf is linear.
_OCTAVES = np.concatenate([[-50, -30, -20, -10], np.arange(-5, 200, 0.5)])
#: A root is found to this share of the width, or until the probability is right to an ulp.
_PLACE_ERROR, _LEVEL_ERROR = 1e-18, 2e-16


def invert_cdf(cdf: Callable[[Array], Array], q: Array, center: float, width: float) -> Array:
    if width == 0:
        return np.full(q.shape, center)
    inner = (q > 0) & (q < 1)
    levels = q[inner]
    if (np.minimum(levels, 1 - levels) < _FAR_TAIL).any():
        warn_accuracy(
            f"ppf is inexact for q within {_FAR_TAIL:g} of 0 or 1, because the distribution "
            "function has an absolute error near 1e-14"
        )
    offsets = width * 2.0**_OCTAVES
    grid = center + np.concatenate([-offsets[::-1], [0], offsets])
    known = cdf(grid)
    upper = np.searchsorted(np.maximum.accumulate(known), levels).clip(1, len(grid) - 1)
    quantiles = np.where(q == 0, -np.inf, np.inf)

    def excess(x: Array, /, *level: Any, **_: Any) -> Array:
        return np.asarray(cdf(x.ravel()).reshape(x.shape) - level[0])

    if levels.size:
        found = find_root(
            excess,
            (grid[upper - 1], grid[upper]),
            args=(levels,),
            tolerances={"xatol": _PLACE_ERROR * width, "fatol": _LEVEL_ERROR},
        )
        quantiles[inner] = np.where(np.isfinite(found.x), found.x, grid[upper])
    return quantiles
