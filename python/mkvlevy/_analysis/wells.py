"""A box ends where its law has died out, so it cannot see a well beyond a high barrier.

On a line the core weighs such wells by the drift's potential. Here there is none, so it only warns.
"""

from __future__ import annotations

import itertools

import numpy as np

from .._checks import Array
from .._errors import warn_accuracy
from .clouds import Clouds
from .equilibrium import Equilibrium, parts_of

#: A box reaches no further than this many widths.
_SEEN_WIDTHS = 12
#: A law is stood for by this many points at its centre, beside one that probes the drift.
_CROWD = 100
#: A well is still there if its bottom has moved by less than this share of the distance.
_MOVED_SHARE = 0.15


def _is_well(clouds: Clouds, place: Array, widths: Array, crowd: Array) -> bool:
    """Whether the drift holds a particle near a place, while all others are elsewhere."""
    x = np.tile(crowd, (clouds.dim + 1, _CROWD, 1))
    x[:, 0] = place + np.vstack([np.zeros(clouds.dim), np.diag(widths)])
    drifts = clouds.coefficients(clouds.confined(x))[:, 0, : clouds.dim]
    slopes = (drifts[1:] - drifts[0]).T / widths
    if not np.isfinite(slopes).all() or np.linalg.eigvals(slopes).real.max() >= 0:
        return False
    moved = np.linalg.solve(slopes, drifts[0]) / widths
    return bool(np.linalg.norm(moved) < _MOVED_SHARE * np.linalg.norm((place - crowd) / widths))


def warn_of_other_wells(clouds: Clouds, states: list[Equilibrium]) -> None:
    stable = [parts_of(state) for state in states if state.stable]
    if clouds.dim == 1 or any(own.plan.is_affine for own in stable):
        return
    for own, other in itertools.permutations(stable, 2):
        apart = np.abs(other.centers - own.centers) > _SEEN_WIDTHS * own.widths
        if (apart & ~clouds.is_circle).any() and _is_well(
            clouds, other.centers, other.widths, own.centers
        ):
            warn_accuracy(
                "a state sits in one well while its drift has another, which noise this weak takes "
                "too long to reach, so the state may only be metastable; add noise"
            )
            return
