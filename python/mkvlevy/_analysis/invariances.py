"""The symmetries and the conserved means of a model, found by trying them on clouds of points."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from .. import _core
from .._checks import Array, Flags
from .clouds import Clouds

#: Clouds have this many points, and these sizes in turn.
_POINTS, _SCALES = 5, (3.0, 0.3, 1e-3, 100.0)
#: Each is moved by these many of its sizes: a weak confinement shows only far away.
_SHIFTS = (1.37, 1e3)
#: Coefficients are the same to this share of their size. A direction that is found by differences
#: has the next share as its error, and entries below the last are zeros.
_SAME, _SLANTED, _NULL = 1e-10, 1e-6, 1e-6
_DIFFERENCE = 1e-5
#: Rotations of planes are tried up to this dimension, by the next angle.
_HIGHEST_SPUN_DIM, _ANGLE = 4, 0.83


#: Directions along which a force holds the law's mean, and the places of that mean.
Held: TypeAlias = Sequence[tuple[Array, float]]


class Invariances(NamedTuple):
    """Directions are rows."""

    translations: Array
    conserved: Array
    #: Matrices [spin direction] of the motions x' = spin x + direction.
    rotations: tuple[Array, ...]

    @property
    def counts(self) -> tuple[int, int, int]:
        return len(self.translations), len(self.conserved), len(self.rotations)

    def pins(self) -> list[tuple[Array, Array]]:
        """The weights of each mean that is held, and the translation that goes with it."""
        moves, kept = self.translations, self.conserved
        if not len(moves) or not len(kept):
            return [(w, w) for w in moves] + [(w, 0 * w) for w in kept]
        left, overlaps, right = np.linalg.svd(kept @ moves.T)
        kept, moves, paired = left.T @ kept, right @ moves, int((overlaps > _NULL).sum())
        return [
            *zip(kept[:paired], moves[:paired], strict=True),
            *((w, w) for w in moves[paired:]),
            *((w, 0 * w) for w in kept[paired:]),
        ]

    def for_core(self, initial: _core.Law, jumps: _core.Law, held: Held = ()) -> _core.Invariances:
        pins, dim = [], len(initial.center)
        for weights, move, place in [
            *((*pin, None) for pin in self.pins()),
            *((w, w, at) for w, at in held),
        ]:
            if place is None:
                start = initial.mapped(weights[None])
                place = start.mean()[0] if start.tail_index > 1 else start.center[0]
            reach = np.inf if jumps.mapped(weights[None]).tail_index > 1 else 1.0
            pins.append(_core.Pin(weights, place, reach, np.c_[np.zeros((dim, dim)), move]))
        # A mean that is held leaves no plane to rotate.
        rotations = [own for own in self.rotations if not held or own[:, -1].any()]
        return _core.Invariances(pins, rotations)


def _null_rows(matrix: Array, columns: Flags) -> Array:
    """A basis, in echelon form, of the null vectors that vanish outside those columns. The matrix's
    rows must be of size one."""
    own = matrix[np.isfinite(matrix).all(axis=1)][:, columns]
    if not own.size:
        return np.zeros((0, len(columns)))
    _, sizes, right = np.linalg.svd(own, full_matrices=len(own) < own.shape[1])
    null = right[int((sizes > _NULL).sum()) :]
    for k in range(len(null)):
        pivot = np.abs(null[k]).argmax()
        row = null[k] / null[k, pivot]
        null -= np.outer(null[:, pivot], row)
        null[k] = row
    rounded, rows = null.round(6), np.zeros((len(null), len(columns)))
    rows[:, columns] = np.where(np.abs(null - rounded) < _SLANTED / 100, rounded, null)
    return rows


class _Trials:
    def __init__(self, clouds: Clouds) -> None:
        self.clouds, dim = clouds, clouds.dim
        random = np.random.default_rng(0)
        self.scales = np.resize(_SCALES, 2 * len(_SCALES) + dim)[:, None, None]
        spread = random.standard_normal((len(self.scales), _POINTS, dim))
        self.x = clouds.confined(clouds.center + self.scales * (spread + spread[::-1, :1]))
        self.values = clouds.coefficients(self.x)
        sizes = np.abs(self.values).max(axis=1, keepdims=True)
        self.sizes = sizes + _SAME * np.nan_to_num(sizes[:1]) + 1e-300
        #: How many digits the places lose beside the clouds' sizes.
        self.rounding = 1 + np.abs(clouds.center).max() / (_SHIFTS[-1] * self.scales)

    def vanishes(self, differences: Array, share: float = _SAME) -> bool:
        """For differences over their sizes, of which some must be numbers."""
        excess = np.abs(differences) / self.rounding
        return bool(np.isfinite(excess).any() and not (excess > share).any())

    def _changes(self, moved: Array) -> Array:
        values = self.clouds.coefficients(self.clouds.confined(moved))
        # A formula that is defined on one side of a shift alone has changed.
        values[np.isnan(values) & np.isfinite(self.values)] = np.inf
        return np.asarray((values - self.values) / self.sizes)

    def shifts(self, columns: Flags) -> Array:
        """The directions within these coordinates that change no coefficient."""
        if columns.sum() < 2:
            candidates = np.eye(len(columns))[columns]
        else:
            steps = _DIFFERENCE * np.eye(len(columns))
            both = self.clouds.confined(
                self.x[:2, None, None] + np.stack([steps, -steps])[..., None, :]
            )
            values = self.clouds.coefficients(both.reshape(-1, *self.x.shape[1:]))
            values = values.reshape(*both.shape[:-1], -1) / self.sizes[:2, None, None]
            slopes = np.moveaxis(values[:, 0] - values[:, 1], 1, -1) / (2 * _DIFFERENCE)
            candidates = _null_rows(slopes.reshape(-1, len(columns)), columns)
        kept = [
            all(
                self.vanishes(
                    self._changes(self.x + shift * self.scales * w),
                    _SAME if np.array_equal(w, w.round(6)) else _SLANTED,
                )
                for shift in _SHIFTS
            )
            for w in candidates
        ]
        return np.compress(kept, candidates, axis=0)

    def _is_quiet_at_walls(self, i: int) -> bool:
        clouds, x = self.clouds, self.x[:1].copy()
        walls = [wall for wall in (clouds.lo[i], clouds.hi[i]) if np.isfinite(wall)]
        x[0, : len(walls), i] = walls
        noise = clouds.sigma(clouds.coefficients(x))[0, : len(walls), i]
        return not clouds.has_jumps[i] and not noise.any()

    def conserved(self, columns: Flags) -> Array:
        """The combinations of these coordinates whose mean drift is zero under any law."""
        clouds, dim = self.clouds, self.clouds.dim
        columns = columns & ~clouds.is_circle
        for i in np.flatnonzero(columns & ~clouds.is_line).tolist():
            columns[i] = self._is_quiet_at_walls(i)
        if clouds.jump_mean is None:
            columns &= ~clouds.has_jumps
        pushes = clouds.jump_mean if clouds.jump_mean is not None else np.zeros(dim)
        sizes = (self.sizes[..., :dim] + np.abs(pushes)).max(axis=-1, keepdims=True)
        drifts = (self.values[..., :dim].mean(axis=1, keepdims=True) + pushes) / sizes
        candidates = _null_rows(drifts[:, 0], columns)
        return np.compress([self.vanishes(drifts @ w[:, None]) for w in candidates], candidates, 0)

    def spins(self, i: int, j: int) -> bool:
        """Whether the model commutes with rotations of this plane about the origin."""
        clouds, dim = self.clouds, self.clouds.dim
        turn, (cos, sin) = np.eye(dim), (np.cos(_ANGLE), np.sin(_ANGLE))
        turn[np.ix_([i, j], [i, j])] = [[cos, -sin], [sin, cos]]
        u = self.x[0] - clouds.center
        exponents = clouds.jumps.exponent(u)
        if (
            np.abs(clouds.jumps.exponent(u @ turn) - exponents).max()
            > _SAME * np.abs(exponents).max()
        ):
            return False
        values = clouds.coefficients(self.x @ turn.T)
        before, after = turn @ clouds.sigma(self.values), clouds.sigma(values)
        pairs = [
            (self.values[..., :dim] @ turn.T, values[..., :dim]),
            tuple((s @ s.swapaxes(-1, -2)).reshape(*s.shape[:2], -1) for s in (before, after)),
        ]
        return all(
            self.vanishes((new - old) / (np.abs(old).max(axis=(1, 2), keepdims=True) + 1e-300))
            for old, new in pairs
        )


def invariances_of(clouds: Clouds, frozen: Flags) -> Invariances:
    """Frozen coordinates keep their law by other means."""
    dim, free = clouds.dim, ~frozen
    with np.errstate(all="ignore"):
        trials = _Trials(clouds)
        rotations = [np.c_[np.zeros((dim, dim)), w] for w in trials.shifts(clouds.is_circle & free)]
        lines = np.flatnonzero(clouds.is_line & free & (dim <= _HIGHEST_SPUN_DIM)).tolist()
        translations = trials.shifts(clouds.is_line & free)
        for i, j in itertools.combinations(lines, 2):
            if trials.spins(i, j):
                rotations.append(np.zeros((dim, dim + 1)))
                rotations[-1][[i, j], [j, i]] = -1, 1
        return Invariances(translations, trials.conserved(free), tuple(rotations))
