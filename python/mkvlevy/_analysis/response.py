"""How a mean of a stationary law answers a small oscillation of the drift or of sigma."""

from __future__ import annotations

from typing import Any

import numpy as np

from .. import _core
from .._compiler.problem import GridProblem
from .._formulas.program import Program
from .._model.model import Model, equation_of, perturbed
from .._support.checks import Array, ComplexArray
from .._support.described import built
from .._support.errors import ConvergenceError, warn_accuracy
from ..law._base import Law
from .problem import NO_CHANGE, Plan, StationaryProblem
from .transfer import channels_of, reductions
from .verification import FINER_SHARE, TIGHTEST, is_solved

#: A response aims at this many tolerances, and warns beyond _PROMISED_TOLERANCES.
_AIMED_TOLERANCES, _PROMISED_TOLERANCES = 10, 100
#: Differences of the equation give it no better than this.
_TIGHTEST_AIM = 1e-9
#: A finer space holds this share of each response's shape to its tolerance.
_SHAPE_SHARE = 0.1
#: It holds those at this many of the frequencies.
_HELD_SHAPES = 4
_MOST_SPACES = 7
#: The slopes of f by the means are taken over this share of each.
_STEP = 1e-4


def _slopes(problem: GridProblem, scalars: Array) -> Array:
    """Those of the watched formulas, with a row for each scalar."""
    program = Program(problem.watched, problem.functionals.scalars)
    scalars = scalars[: len(problem.functionals.scalars)]
    steps = _STEP * np.where(np.abs(scalars) > _STEP**2, np.abs(scalars), 1)

    def central(size: float) -> Array:
        ahead, behind = (
            program.at(scalars + side * np.diag(steps), finite=True) for side in (size, -size)
        )
        return np.asarray((ahead - behind) / (2 * size * steps[:, None]))

    return (4 * central(1) - central(2)) / 3


def _on_space(
    problem: StationaryProblem, state: _core.StationaryState, s: ComplexArray, aim: float
) -> tuple[ComplexArray, Array]:
    """The response with a row for each s, and a change of the law for a finer space to hold."""
    grid, channels = equation_of(problem.model).grid_in(()), channels_of(problem.system)
    slopes = _slopes(grid, problem.system.outputs(state))
    values = None
    for reduced in reductions(
        problem.system, state, float(np.abs(s).max()), aim / 10, explores=False
    ):
        outputs, states = reduced.response(s, channels, grid.functionals.input_channel)
        values, before = outputs[:, : len(slopes)] @ slopes, values
        if before is not None and _gap(values, before) <= aim / 3:
            break
    assert values is not None
    chosen = np.argsort(np.abs(s))[np.linspace(0, len(s) - 1, _HELD_SHAPES).astype(int)]
    shapes = states[chosen] / (np.linalg.norm(states[chosen], axis=1, keepdims=True) + 1e-300)
    return values, _SHAPE_SHARE * reduced.basis @ (shapes.real + shapes.imag / 2).mean(axis=0)


def _gap(values: ComplexArray, others: ComplexArray) -> float:
    return float((np.abs(values - others) / np.abs(values).clip(1)).max())


def response_of(
    model: Model,
    plan: Plan,
    start: _core.StationaryState | Law,
    f: Any,
    omega: Array,
    drift: Any,
    sigma: Any,
) -> ComplexArray:
    """With a row for each frequency. `start` is the stationary law, on a grid or otherwise."""
    if not equation_of(model).fits_grid:
        raise ValueError(
            f"response needs d <= 3, not {model.dim}; solve the model with a small oscillation"
        )
    varied, shape = perturbed(model, f, drift, sigma)
    problem = StationaryProblem(varied, plan._replace(is_affine=False))
    if not len(omega) or equation_of(varied).grid_in(()).functionals.input_channel < 0:
        return np.zeros((len(omega), *shape), complex)
    state = problem.system.start(built(start), problem.rough) if isinstance(start, Law) else start
    aim = max(_AIMED_TOLERANCES * plan.tol, _TIGHTEST_AIM)
    values, change, gap, tolerance = None, NO_CHANGE, np.inf, plan.tol
    for k in range(_MOST_SPACES):
        accuracy = _core.Accuracy(max(tolerance, TIGHTEST), k > 0)
        outcome = problem.system.resolve(state, accuracy, False, change)
        if not is_solved(outcome):
            break
        state, before = outcome.state, values
        values, change = _on_space(problem, state, 1j * omega.astype(complex), aim)
        if before is not None and (gap := _gap(values, before)) <= aim:
            break
        tolerance *= FINER_SHARE
    if values is None:
        raise ConvergenceError(
            "the grid cannot hold this stationary law, so it has no response; add noise"
        )
    if not gap <= _PROMISED_TOLERANCES / _AIMED_TOLERANCES * aim:
        warn_accuracy(
            f"response may be off by {gap:.1e}: lower omega, smooth the input or loosen tol"
        )
    return values.reshape(len(omega), *shape)
