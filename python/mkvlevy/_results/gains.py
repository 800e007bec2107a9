"""How far a formula magnifies the errors of its means.

A tolerance is relative to the larger of one and a mean. So the mean of 1e12 (X > 7) must not be
read as 1e12 times a probability, nor a mean given X > 7 as a ratio of two small ones.
"""

from __future__ import annotations

import numpy as np

from .._compiler.grid_functionals import GridFunctionals
from .._compiler.rewriting import with_plain_means
from .._formulas.graph import Formula, substituted
from .._formulas.means import Averager
from .._formulas.program import Program
from .._support.checks import Array

#: The margin of an error estimate covers a gain up to this.
_COVERED_GAIN = 10
#: Slopes are taken over this share of a mean, and over the least step, in case it has read as zero.
_STEP_SHARE, _LEAST_STEP = 1e-3, 1e-9
#: No factor is larger, so that an integrand stays finite.
_LARGEST_GAIN = 1e100
#: The share of a value by which its last few operations may round it.
_ROUNDING = 1e-15


def gains_of(functionals: GridFunctionals, scalars: Array) -> dict[Formula, float]:
    """The small means whose errors are magnified, each with the factor that makes up for that."""
    program, gains = Program(functionals.formulas, functionals.scalars), {}
    values = program.at(scalars.T)
    for k in np.flatnonzero((_COVERED_GAIN * np.abs(scalars[1:]) < 1).any(axis=1)) + 1:
        sizes, slopes = np.abs(scalars[k]), np.zeros(scalars.shape[1])
        with np.errstate(all="ignore"):
            for step in _STEP_SHARE * sizes, np.maximum(_STEP_SHARE * sizes, _LEAST_STEP):
                moved = scalars.T + np.outer(step, np.arange(len(scalars)) == k)
                changes = np.abs(program.at(moved) - values).max(axis=1)
                # A step that is smaller than the values' rounding shows nothing.
                changes -= _ROUNDING * np.abs(values).max(axis=1)
                slopes = np.fmax(slopes, changes / step / np.abs(values).max(axis=1).clip(1))
            # As the logarithm of a mean that has read as zero.
            slopes[~np.isfinite(values).all(axis=1)] = 1 / _LEAST_STEP
            gain = np.minimum(slopes, 1 / sizes).max()
        if gain > _COVERED_GAIN:
            gains[functionals.means[k - 1]] = float(min(gain, _LARGEST_GAIN))
    return gains


def with_gains_inside(
    averager: Averager, formulas: list[Formula], gains: dict[Formula, float]
) -> list[Formula]:
    """The same values, from the means of integrands that have been multiplied by their gains."""
    node = averager.algebra.node
    scaled = {mean: node("mean", (gain * mean.args[0],)) / gain for mean, gain in gains.items()}
    return substituted(with_plain_means(averager, formulas), scaled)
