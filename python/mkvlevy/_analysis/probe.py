"""A model's coefficients under laws of a few points, which show its structure to rounding."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property, partial

import numpy as np

from .. import _core
from .._compiler.dynamics import Dynamics
from .._compiler.grid_functionals import GridFunctionals
from .._formulas.arrays import Formulas, array_of, entrywise, matrix_product
from .._formulas.graph import LAW, LOCAL, OTHER, STATE, TIME, Formula, rewritten, substituted
from .._formulas.leaves import Linear
from .._formulas.local import axes_of
from .._formulas.program import Program
from .._model.model import Model, equation_of
from .._support.checks import Array, Flags
from .._support.described import built
from .._support.silence import ignoring


def _like_diffusion(dynamics: Dynamics) -> tuple[list[Formula], Formulas]:
    """A drift and a sigma that also have the mean and the spread of the jumps at a rate."""
    algebra, drift, columns = dynamics.averager.algebra, array_of(dynamics.drift), [dynamics.sigma]
    for term in dynamics.events.jumps:
        move = array_of(term.move)
        root = algebra.apply("sqrt", algebra.apply("maximum", term.rate, 0.0))
        if term.law:
            scale, has_mean = np.array(term.scale), term.law.tail_index > 1
            center = term.law.mean() if has_mean else term.law.center
            move = move + matrix_product(algebra, scale, Linear(center))
            spread = np.diag(np.sqrt(np.diag(term.law.spread())))
            columns.append(entrywise(root.__mul__, matrix_product(algebra, scale, Linear(spread))))
        drift = drift + entrywise(term.rate.__mul__, move)
        if not term.is_process:
            columns.append(entrywise(root.__mul__, move[:, None]))
    return list(drift), np.hstack(columns)


def _smoothed(part: Formula, domain: Sequence[_core.Extent]) -> Formula:
    """A mean over Y that stands for a density or a conditional mean. It has the same symmetries,
    and keeps the mean of the latter."""
    algebra, squares = part.algebra, part.algebra.one
    for i in axes_of(part):
        gap, extent = algebra.y[i] - algebra.x[i], domain[i]
        if extent.periodic:
            gap = algebra.apply("sin", math.pi / (extent.hi - extent.lo) * gap)
        squares += gap * gap
    if part.op == "density":
        return algebra.node("pair", (1 / squares,))
    own = part.args[0]
    (other,) = substituted([own], dict(zip(algebra.x, algebra.y, strict=True)))
    return own + algebra.node("pair", ((other - own) / squares,))


def _at_rest(dynamics: Dynamics, _: Formula, formula: Formula) -> Formula:
    """The past is the present, and a unit flux has the law itself."""
    if formula.op == "delay":
        if formula.uses & (STATE | OTHER):
            raise ValueError("the model holds a delay of X itself, which needs paths; use simulate")
        return formula.args[0]
    if formula.op == "flux":
        return dynamics.averager.over_x(formula.args[0])
    if formula.op in LOCAL:
        return _smoothed(formula, dynamics.domain)
    return formula.algebra.one if formula.op == "elapsed" else formula


class _ProbeFunctionals(GridFunctionals):
    """The scalars differ from one law to the next, so here they are variables like any other."""

    steps: list[tuple[bool, Program]]

    def __init__(self, model: Model) -> None:
        dynamics = equation_of(model).coefficients.dynamics()
        averager, events = dynamics.averager, dynamics.events
        drift, sigma = _like_diffusion(dynamics)
        #: The entries of sigma that are not zero, and whether each coordinate has a drift.
        self.noisy = sigma != averager.algebra.zero
        self.has_drift = np.array([entry is not averager.algebra.zero for entry in drift])
        self.steps = []
        walls = [wall for own in events.walls.values() for wall in own]
        given = [*drift, *sigma[self.noisy], *events.formulas(), *walls]
        super().__init__(
            averager, rewritten(given, partial(_at_rest, dynamics), lambda part: part.uses & LAW)
        )
        self.last = Program(self.formulas, [*self.scalars, *self.variables])

    def _add_means(self, integrands: list[Formula], scalars: bool, fields: bool) -> None:
        self.steps.append((False, Program(integrands, [*self.scalars, *self.variables])))

    def _add_fields(
        self, slots: list[Formula], kernels: list[Formula], scalars: bool, fields: bool
    ) -> list[Formula]:
        variables = [*self.scalars, *self.variables, *self.algebra.y]
        self.steps.append((True, Program(kernels, variables)))
        return slots


def _at(program: Program, *parts: Array) -> Array:
    """With the variables along the last axes of the parts, whose others broadcast."""
    shape = np.broadcast_shapes(*(part.shape[:-1] for part in parts))
    table = np.concatenate([np.broadcast_to(p, (*shape, p.shape[-1])) for p in parts], axis=-1)
    return program.at(table.reshape(-1, table.shape[-1])).reshape(*shape, -1)


class Probe:
    """Each law is the empirical one of a few points. Together they have shape (laws, points, d)."""

    def __init__(self, model: Model) -> None:
        equation = equation_of(model)
        self._functionals, self.dim, self.jumps = (
            _ProbeFunctionals(model),
            model.dim,
            equation.jumps,
        )
        events = equation.coefficients.dynamics().events
        self.has_events = bool(events.terms)
        #: The coordinates that a reset moves.
        self.is_reset = np.array(
            [any(own.jump.moves(i) for own in events.resets) for i in range(model.dim)]
        )
        extents = equation.domain
        self.lo, self.hi = np.array([(extent.lo, extent.hi) for extent in extents]).T
        self.is_circle = np.array([extent.periodic for extent in extents])
        self.is_line = np.isinf(self.lo) & np.isinf(self.hi)
        self.center = self.confined(built(model.initial).center)

    @property
    def reads_time(self) -> bool:
        return any(
            f.uses & TIME for f in (*self._functionals.formulas, *self._functionals.integrands)
        )

    @property
    def reads_law(self) -> bool:
        return bool(self._functionals.integrands)

    @cached_property
    def has_jumps(self) -> Flags:
        """For each coordinate."""
        return np.asarray(self.jumps.exponent(0.737 * np.eye(self.dim)) != 0)

    @property
    def has_noise(self) -> Flags:
        return np.asarray(self._functionals.noisy.any(axis=1) | self.has_jumps | self.is_reset)

    @property
    def is_frozen(self) -> Flags:
        return np.asarray(~(self.has_noise | self._functionals.has_drift))

    @cached_property
    def jump_mean(self) -> Array | None:
        try:
            return self.jumps.mean()
        except ValueError:
            return None

    def confined(self, x: Array) -> Array:
        """Wrapped round any circle, and reflected at any wall."""
        if self.is_line.all():
            return x
        lo, hi = self.lo, self.hi
        with np.errstate(invalid="ignore"):
            length = hi - lo
            between = hi - np.abs((x - lo) % (2 * length) - length)
            beside = np.where(np.isinf(lo), hi - np.abs(hi - x), lo + np.abs(x - lo))
            walled = np.where(np.isinf(length), beside, between)
            return np.where(
                self.is_circle, lo + (x - lo) % length, np.where(self.is_line, x, walled)
            )

    def coefficients(self, x: Array) -> Array:
        """The drift, the entries of sigma, and those of any events at each point. They are NaN
        where a formula is not defined, and everywhere if a user's function refuses these points."""
        try:
            with np.errstate(all="ignore"), ignoring():
                return self._evaluated(x)
        except (ValueError, ArithmeticError, IndexError):
            return np.full((*x.shape[:2], len(self._functionals.formulas)), np.nan)

    def _evaluated(self, x: Array) -> Array:
        scalars, columns, own = np.zeros((len(x), 1, 1)), x, np.arange(x.shape[1])
        for is_field, program in self._functionals.steps:
            if is_field:
                pairs = _at(program, scalars[:, None], columns[:, :, None], x[:, None])
                pairs[:, own, own] = np.nan_to_num(pairs[:, own, own], posinf=0, neginf=0)
                columns = np.concatenate([columns, pairs.mean(axis=2)], axis=-1)
            else:
                means = _at(program, scalars, columns).mean(axis=1, keepdims=True)
                scalars = np.concatenate([scalars, means], axis=-1)
        return _at(self._functionals.last, scalars, columns)

    def sigma(self, coefficients: Array) -> Array:
        """As matrices."""
        noisy = self._functionals.noisy
        matrices = np.zeros((*coefficients.shape[:-1], *noisy.shape))
        matrices[..., noisy] = coefficients[..., self.dim : self.dim + noisy.sum()]
        return matrices
