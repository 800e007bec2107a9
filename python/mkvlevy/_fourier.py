"""What the Fourier engine finds: a path of signals, from which the linear SDE gives the rest."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from . import _core
from ._checks import Array, Flags
from ._described import built
from ._errors import ConvergenceError
from ._model import Model, alpha_from, beta_from, compiled
from ._plans.expectation import Expectation
from ._solution import AffinePart
from .law._base import Doubt, Law, Projection, doubt_of
from .law._curves import ACCURACY

#: A window below this share of the horizon holds a jump of the means.
_SLIVER = 1e-9


class FourierEvolution(NamedTuple):
    model: Model
    path: _core.Path
    #: A path that errs more, if there is one, and a bound on the error that the two share.
    rival: _core.Path | None = None
    shared_error: float = 0.0
    #: In place of the model's own.
    initial: Law | None = None

    @property
    def mesh(self) -> Array:
        return self.path.mesh

    @property
    def method(self) -> str:
        return "fourier"

    @property
    def start(self) -> Law:
        return self.initial or self.model.initial

    def law(self, time: float) -> Law:
        return (_Transported if compiled(self.model).is_noiseless else _LawAt)(self, time)

    def means(self, expectation: Expectation, times: Array, tol: float) -> tuple[Array, Flags]:
        signals = expectation.signals
        means, reached = np.zeros((signals.terms.size, len(times))), np.ones(len(times), bool)
        if signals.terms.size:
            observable = signals.terms.core, signals.feedback, signals.affine(expectation.linear)
            try:
                path, error = _core.observe(
                    compiled(self.model), self.path, *observable, times[-1], tol
                )
            except ConvergenceError:
                error = np.inf
            if not error <= ACCURACY:
                return np.zeros((len(times), *expectation.linear.shape)), ~reached
            means, mesh = path.at(times)[: len(means)], path.mesh
            # A march only closes in on a jump, so it cannot place the instant itself.
            sliver = _SLIVER * times[-1]
            edges = mesh[1:][np.diff(mesh) < sliver]
            reached = np.searchsorted(edges, times - sliver) == np.searchsorted(
                edges, times + sliver
            )
        return expectation.from_means(times, means), reached

    def doubt(self, time: float) -> Doubt | None:
        inherited = doubt_of(self.start)
        if inherited is None and self.shared_error == 0:
            return None
        rival = FourierEvolution(
            self.model, self.rival or self.path, initial=inherited and inherited.rival
        )
        return Doubt(
            rival.law(time), max(self.shared_error, inherited.shared_error if inherited else 0)
        )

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


class _OfSolution(Law):
    _evolution: FourierEvolution
    _time: float

    def _doubt(self) -> Doubt | None:
        return self._evolution.doubt(self._time)

    def __repr__(self) -> str:
        return f"<law of X at t = {self._time:g} in d = {self.dim}>"


class _LawAt(_OfSolution):
    def __init__(self, evolution: FourierEvolution, time: float) -> None:
        super().__init__(evolution.model.dim)
        self._evolution, self._time = evolution, time

    def _build(self) -> _core.Law:
        model, path, _, _, initial = self._evolution
        own = compiled(model) if initial is None else compiled(model).with_initial(built(initial))
        return _core.law_at(own, path, self._time)


class _Transported(_OfSolution, Projection):
    """Without noise the flow only moves the start, which keeps all that is known of it."""

    def __init__(self, evolution: FourierEvolution, time: float) -> None:
        dim, (model, path, *_) = evolution.model.dim, evolution
        flow, shift, _ = _core.gaussian_parts(compiled(model), path, np.array([time]))
        super().__init__(evolution.start, flow.reshape(dim, dim).T, shift[:, 0])
        self._evolution, self._time = evolution, time
