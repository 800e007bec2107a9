"""What the Fourier engine finds: a path of signals, from which the linear SDE gives the rest."""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np

from . import _core
from ._checks import Array, ComplexArray
from ._model import Model, alpha_from, beta_from, compiled
from ._solution import AffinePart
from .law._base import ACCURACY, Law

#: A history with a larger error is resolved again for the frequencies that are asked.
_RESOLVED = 1e-3 * ACCURACY


class FourierEvolution(NamedTuple):
    model: Model
    path: _core.Path

    @property
    def mesh(self) -> Array:
        return self.path.mesh

    def law(self, time: float) -> Law:
        return _LawAt(self, time)

    def affine_part(self, name: AffinePart, times: Array) -> Array:
        if name in ("alpha", "beta"):
            return (alpha_from if name == "alpha" else beta_from)(self.model, self.path.at(times))
        ordered, places = np.unique(times, return_inverse=True)
        flow, shift, diffusion = _core.gaussian_parts(compiled(self.model), self.path, ordered)
        if name == "shift":
            return shift.T[places]
        dim = self.model.dim
        matrices = flow if name == "flow" else diffusion
        return matrices.T[places].reshape(-1, dim, dim).swapaxes(1, 2)


class _LawAt(Law):
    def __init__(self, evolution: FourierEvolution, time: float) -> None:
        super().__init__(evolution.model.dim)
        self._evolution, self._time = evolution, time

    def _replay(self, highest: float | None) -> tuple[_core.Law, float]:
        model, path = self._evolution
        return _core.law_at(compiled(model), path, self._time, highest)

    @cached_property
    def _replayed(self) -> tuple[_core.Law, float]:
        return self._replay(None)

    def _build(self) -> _core.Law:
        return self._replayed[0]

    def _inherited_error(self) -> float:
        return self._replayed[1]

    def _cf(self, u: Array) -> ComplexArray:
        law, error = self._replayed
        if error > _RESOLVED and len(u):
            # Jumps that cannot be resolved at every frequency still can at these.
            law, error = self._replay(float(np.linalg.norm(u, axis=1).max()) + 1e-100)
            self._check_inversion("cf", error - self._inherited_error())
        return law.cf(u)

    def __repr__(self) -> str:
        return f"<law of X at t = {self._time:g} in d = {self.dim}>"
