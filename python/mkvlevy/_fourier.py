"""What the Fourier engine finds: a path of signals, from which the linear SDE gives the rest."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from . import _core
from ._checks import Array, Flags
from ._described import built
from ._errors import ConvergenceError
from ._model import Model, alpha_from, beta_from, compiled, equation_of
from ._plans.expectation import Expectation
from ._solution import AffinePart
from .coef._term import averaged_value
from .law._base import Doubt, Law, Projection, doubt_of, means_of
from .law._curves import ACCURACY

#: A window below this share of the horizon holds a jump of the means.
_SLIVER = 1e-9
#: Up to this many times, the law at each costs no more than one march along them all.
_FEW_TIMES = 8
#: That march aims at the solution's own error, but not below this, where rounding would stop it.
_TIGHTEST_AIM = 1e-11


class FourierEvolution(NamedTuple):
    model: Model
    path: _core.Path
    error: float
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
        if time == 0:
            return self.start
        return (_Transported if compiled(self.model).is_noiseless else _LawAt)(self, time)

    def expect(self, f: Any, times: Array) -> tuple[Array, float]:
        setting = equation_of(self.model).new_setting(timed=True)
        expectation = Expectation(setting.algebra, averaged_value(f, "f", setting))
        values = np.empty((len(times), *expectation.linear.shape))
        done = np.zeros(len(times), bool)
        if (later := times > 0).sum() > _FEW_TIMES:
            aim = min(max(self.error, _TIGHTEST_AIM), ACCURACY)
            values[later], done[later] = self._marched(expectation, times[later], aim)
        worst = 0.0
        for k in np.flatnonzero(~done):
            values[k], error = expectation.under(means_of(self.law(times[k])), ACCURACY, times[k])
            worst = max(worst, error)
        return values, worst

    def _marched(self, expectation: Expectation, times: Array, tol: float) -> tuple[Array, Flags]:
        """A value at many times after zero, in one pass, and whether each is within `tol`."""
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
            self.model, self.rival or self.path, self.error, initial=inherited and inherited.rival
        )
        return Doubt(
            rival.law(time), max(self.shared_error, inherited.shared_error if inherited else 0)
        )

    def own_means(self, times: Array) -> None:
        return None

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
        model, path, *_, initial = self._evolution
        own = compiled(model) if initial is None else compiled(model).with_initial(built(initial))
        return _core.law_at(own, path, self._time)


class _Transported(_OfSolution, Projection):
    """Without noise the flow only moves the start, which keeps all that is known of it."""

    def __init__(self, evolution: FourierEvolution, time: float) -> None:
        dim, (model, path, *_) = evolution.model.dim, evolution
        flow, shift, _ = _core.gaussian_parts(compiled(model), path, np.array([time]))
        super().__init__(evolution.start, flow.reshape(dim, dim).T, shift[:, 0])
        self._evolution, self._time = evolution, time
