"""One model's stationary equation, in the engine that serves it."""

from __future__ import annotations

import copy
from functools import cached_property
from typing import NamedTuple, cast

import numpy as np

from .. import _core
from .._model.model import Model, compiled, equation_of
from .._support.checks import Array, ComplexArray, Flags
from .._support.described import built
from .._support.errors import ConvergenceError
from ..domain import Interval
from .affine_rates import affine_modes
from .harmonics import highest_harmonic
from .invariances import Held, Invariances, invariances_of
from .probe import Probe
from .transfer import delayed_modes, has_lags

#: The search and the branches hold a law to this tolerance.
ROUGH_TOLERANCE = 1e-5
#: They find its rates to these shares of the rate scale in turn.
_RATE_TOLERANCES = 1e-3, 1e-5, 1e-7
#: They stop once the rates are this many of their errors from the imaginary axis.
_AMBIGUOUS_ERRORS = 30
#: A rate is real if its imaginary part is below this share of the rate scale.
_REAL_SHARE = 1e-4
#: Stands for a smooth start, beside which no jump is large.
_WIDE_VARIANCE = 1e30

NO_CHANGE = np.zeros(0)


class Plan(NamedTuple):
    """What the models of a family share."""

    is_affine: bool
    #: Whether the law changes alpha or sigma.
    reshapes: bool
    invariances: Invariances
    #: The coordinates of a box that never move, and so keep their initial law.
    frozen: Flags
    tol: float
    rough_tolerance: float = ROUGH_TOLERANCE
    #: On a circle, no higher harmonic can grow from the flat law.
    harmonic: int = 0
    #: Whether a box has the density along every frozen coordinate but the labels.
    whole: bool = False


def require_autonomous(probe: Probe, name: str) -> None:
    if probe.reads_time:
        raise ValueError(f"{name} depends on time, so it has no stationary law; use solve")


def plan_for(model: Model, probe: Probe, tol: float, name: str) -> Plan:
    require_autonomous(probe, name)
    equation = equation_of(model)
    is_affine = equation.has_plain_dynamics
    if not is_affine and not equation.fits_grid:
        compiled(model, "stationary laws in more than three dimensions")
        raise ValueError(
            f"{name} has delays or scaled jumps, so its stationary laws need d <= 3; use solve "
            "with a long T"
        )
    if not is_affine and not probe.has_noise.any():
        raise ValueError(
            f"{name} has no noise, so mixtures of its rest points are stationary too, without end; "
            "add sigma or jumps"
        )
    if any(
        isinstance(own, Interval) and all(own.absorbing) and own.hi - own.lo < np.inf and not resets
        for own, resets in zip(equation.extents, probe.is_reset, strict=True)
    ):
        raise ConvergenceError(
            f"{name} has two absorbing walls, so any split of the mass between them is stationary; "
            "use solve with a long T"
        )
    frozen = probe.is_frozen & (not is_affine)
    reshapes = is_affine and compiled(model).reshapes
    invariances, harmonic = invariances_of(probe, frozen), highest_harmonic(probe)
    return Plan(is_affine, reshapes, invariances, frozen, tol, harmonic=harmonic)


class Modes(NamedTuple):
    """By falling real part."""

    rates: ComplexArray
    shapes: ComplexArray
    errors: Array
    rate_scale: float

    @property
    def unstable(self) -> int:
        return int((self.rates.real > 0).sum())

    @property
    def slowest(self) -> float:
        """The least size of a rate, over the rate scale. Errors of the law grow as its inverse."""
        return float(np.abs(self.rates).min(initial=self.rate_scale) / self.rate_scale)

    def is_real(self, k: int) -> bool:
        return bool(abs(self.rates[k].imag) <= _REAL_SHARE * self.rate_scale)

    def span(self, k: int) -> Array:
        """Real columns that span one shape."""
        shape = self.shapes[:, k]
        parts = np.stack([shape.real, shape.imag], axis=1)
        return parts[:, [np.abs(parts).sum(axis=0).argmax()]] if self.is_real(k) else parts


class StationaryProblem:
    def __init__(self, model: Model, plan: Plan, held: Held = ()) -> None:
        self.model, self.plan, equation = model, plan, equation_of(model)
        self.rough = _core.Accuracy(plan.rough_tolerance, False)
        invariances = plan.invariances.for_core(built(model.initial), equation.jumps, held)
        self._invariances = invariances
        self._line: _core.LineSetup | None = None
        self.system: _core.System
        if plan.is_affine:
            self.system = _core.AffineSystem(compiled(model), invariances, plan.reshapes)
        elif model.dim == 1:
            self._line = cast(_core.LineSetup, equation.grid_setup(0))
            self.system = _core.LineSystem(self._line, invariances)
        else:
            wide = _core.Law.normal(np.zeros(model.dim), _WIDE_VARIANCE * np.eye(model.dim))
            setup = _core.BoxSetup(
                equation.grid_core().with_initial(self.admitted(wide)), plan.whole
            )
            self.system = _core.BoxSystem(setup, invariances, plan.tol)
        self.system.highest_harmonic = plan.harmonic

    @cached_property
    def as_quadrature(self) -> StationaryProblem | None:
        """For a diffusion on a line: the same laws, as fixed points of a map of the means."""
        if self._line is None or not self._line.is_diffusion:
            return None
        same = copy.copy(self)
        same.system = _core.QuadratureSystem(self._line, self._invariances)
        return same

    def admitted(self, guess: _core.Law) -> _core.Law:
        """With the initial law in the coordinates that never move."""
        frozen = self.plan.frozen
        if not frozen.any():
            return guess
        kept = built(self.model.initial).mapped(np.diag(frozen * 1.0))
        return guess.mapped(np.diag(~frozen * 1.0)).plus(kept)

    def carried(self, state: _core.StationaryState, space: _core.Space) -> Array:
        return self.system.carried(state.values[:, None], state.space, space)[:, 0]

    def distance(self, state: _core.StationaryState, other: _core.StationaryState) -> float:
        return float(self.system.distances(state, [other])[0])

    def modes(self, state: _core.StationaryState, wanted: int, tol: float) -> Modes:
        if isinstance(self.system, _core.AffineSystem):
            index = equation_of(self.model).jumps.tail_index
            return Modes(*affine_modes(self.system, state, index, tol))
        if has_lags(self.system):
            return Modes(*delayed_modes(self.system, state, wanted, tol))
        return Modes(*self.system.modes(state, wanted, tol, np.zeros((len(state.values), 0)), 0))

    def rough_modes(self, state: _core.StationaryState, wanted: int = 1) -> Modes:
        """Good enough to say which grow."""
        for tolerance in _RATE_TOLERANCES:
            modes = self.modes(state, wanted, tolerance)
            is_ambiguous = np.abs(modes.rates.real) < _AMBIGUOUS_ERRORS * modes.errors
            if not is_ambiguous[: 1 + modes.unstable].any():
                break
        return modes

    def mode_near(
        self, state: _core.StationaryState, target: complex, span: Array, tol: float
    ) -> tuple[Modes, int]:
        """Modes of which one is nearest to the target, and is found to the tolerance."""
        if self.plan.is_affine:
            modes = self.modes(state, 1, tol)
        elif has_lags(self.system):
            modes = Modes(*delayed_modes(self.system, state, 1, tol, target))
        else:
            modes = Modes(*self.system.modes(state, 1, tol, span, target))
        return modes, int(np.abs(modes.rates - target).argmin()) if len(modes.rates) else -1
