"""What the Fourier engine finds: the path of the functionals, from which the law follows."""

from __future__ import annotations

from typing import Any, NamedTuple, TypeVar

import numpy as np

from .. import _core
from .._compiler.expectation import Expectation
from .._engines.request import Result
from .._formulas.arrays import Value
from .._formulas.graph import Formula
from .._formulas.leaves import Linear
from .._formulas.local import local_parts
from .._language.node import Setting
from .._model.model import Model, alpha_from, beta_from, compiled, equation_of
from .._support.checks import Array, Flags
from .._support.described import built
from .._support.errors import ConvergenceError
from ..coef._term import averaged_value
from ..law._base import (
    InheritedError,
    Law,
    Projection,
    expectation_under,
    inherited_error_of,
    means_of,
)
from ..law._curves import ACCURACY
from .solution import AffinePart

#: A window below this share of the horizon holds a jump of the means.
_SLIVER = 1e-9
#: Up to this many times, the law at each costs no more than one march along them all.
_FEW_TIMES = 8
#: That march aims at the solution's own error, but not below this, where rounding would stop it.
_TIGHTEST_TOL = 1e-11

_Kind = TypeVar("_Kind", bound="FourierEvolution")


class FourierEvolution(NamedTuple):
    model: Model
    path: _core.Path
    error: float
    #: All that the engine found, unless this evolution is itself the coarse one of a pair.
    output: _core.FourierOutput | None = None
    #: In place of the model's own.
    initial: Law | None = None

    @classmethod
    def of(cls: type[_Kind], model: Model, result: Result) -> _Kind:
        assert isinstance(result.output, _core.FourierOutput)
        return cls(model, result.output.path, result.error, result.output)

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
        value = averaged_value(f, "f", setting)
        if not isinstance(value, Linear) and local_parts(value.flat):
            return self._expect_local(setting, value, times)
        expectation = Expectation(setting.algebra, value)
        values = np.empty((len(times), *expectation.linear.shape))
        done = np.zeros(len(times), bool)
        if (later := times > 0).sum() > _FEW_TIMES:
            tol = min(max(self.error, _TIGHTEST_TOL), ACCURACY)
            values[later], done[later] = self._marched(expectation, times[later], tol)
        worst = 0.0
        for k in np.flatnonzero(~done):
            values[k], error = expectation.under(means_of(self.law(times[k])), ACCURACY, times[k])
            worst = max(worst, error)
        return values, worst

    def _expect_local(self, setting: Setting, value: Value, times: Array) -> tuple[Array, float]:
        """A density is another function at each time."""
        values, worst = np.empty((len(times), *value.shape)), 0.0
        for k, time in enumerate(times.tolist()):
            law = self.law(time)
            own = expectation_under(law, setting, value)
            values[k], error = own.under(means_of(law), ACCURACY, time)
            worst = max(worst, error)
        return values, worst

    def flux(self, weight: Formula, axis: int, upper: bool, times: Array) -> Array:
        """It has no walls."""
        return np.zeros(len(times))

    def _marched(self, expectation: Expectation, times: Array, tol: float) -> tuple[Array, Flags]:
        """A value at many times after zero, in one pass, and whether each is within `tol`."""
        functionals = expectation.functionals
        means, reached = np.zeros((functionals.terms.size, len(times))), np.ones(len(times), bool)
        if functionals.terms.size:
            observable = _core.Observable(
                functionals.terms.core,
                functionals.feedback,
                functionals.time_breaks.until(times[-1]),
                functionals.affine(expectation.linear),
            )
            try:
                path, error = _core.observe(
                    compiled(self.model), self.path, observable, times[-1], tol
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

    def inherited_error(self, time: float) -> InheritedError | None:
        inherited, output = inherited_error_of(self.start), self.output
        if inherited is None and not (output and output.shared_error):
            return None
        start, shared = inherited or (None, 0.0)
        path = output.coarse_path if output and len(output.coarse_path.mesh) > 1 else self.path
        coarse = FourierEvolution(self.model, path, self.error, initial=start)
        return InheritedError(coarse.law(time), max(output.shared_error if output else 0, shared))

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

    def _inherited_error(self) -> InheritedError | None:
        return self._evolution.inherited_error(self._time)

    def __repr__(self) -> str:
        return f"<law of X at t = {self._time:g} in d = {self.dim}>"


class _LawAt(_OfSolution):
    def __init__(self, evolution: FourierEvolution, time: float) -> None:
        super().__init__(evolution.model.dim)
        self._evolution, self._time, self._names = evolution, time, evolution.model.names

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
        self._evolution, self._time, self._names = evolution, time, evolution.model.names
