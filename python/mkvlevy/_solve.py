"""The two deterministic solvers."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Literal, NamedTuple, TypeAlias, get_args

import numpy as np

from . import _checks, _core
from ._described import built
from ._errors import warn_accuracy
from ._fourier import FourierEvolution
from ._grid.on_box import BoxEvolution
from ._grid.on_line import LineEvolution
from ._grid.run import GridResult, run_grid, shortfall
from ._model import Model, as_model, compiled, equation_of
from ._progress import Report, progress_bar
from ._shapes import as_matrix, as_vector
from ._solution import Solution, Stats
from .law._base import doubt_of

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

Method: TypeAlias = Literal["auto", "fourier", "grid"]
Result: TypeAlias = "_core.Result | GridResult"

_CUBATURE_ADVICE = (
    "a function or the law is too rough or too heavy-tailed, or d too large, for the limit on "
    "cubature nodes; use ridge terms, declare breaks or add noise"
)


#: A part of the error that is below this share of the whole does not explain it.
_CAUSE_SHARE = 0.1
#: `picard` warns of its means if they err by more than the first, and that share of its own error.
_PICARD_CUBATURE, _PICARD_CUBATURE_SHARE = 1e-9, 1e-2


class Request(NamedTuple):
    """The checked arguments of `solve`."""

    horizon: float
    tol: float
    max_step: float
    method: str

    @classmethod
    def checked(cls, horizon: float, tol: float, max_step: float | None, method: object) -> Request:
        if not isinstance(method, str) or method not in get_args(Method):
            raise ValueError(f"method must be 'auto', 'fourier' or 'grid', not {method!r}")
        end = _checks.horizon(horizon)
        longest = math.inf
        if max_step is not None and not (isinstance(max_step, float) and max_step == math.inf):
            longest = _checks.number(max_step, "max_step", end / _core.MAX_WINDOWS)
        return cls(end, _checks.number(tol, "tol", 1e-13, 0.1), longest, method)


def _takes_grid(model: Model, method: str) -> bool:
    if method == "grid" and model.dim > _core.MAX_GRID_DIM:
        raise ValueError(
            f"method='grid' needs d <= 3, not {model.dim}; use simulate, which takes any model"
        )
    if method == "auto":
        return model.dim <= _core.MAX_GRID_DIM and isinstance(equation_of(model).fourier, str)
    return method == "grid"


def run(model: Model, request: Request, threads: int, report: Report | None) -> Result:
    if _takes_grid(model, request.method):
        return run_grid(model, request[:3], threads, report)
    doubt = doubt_of(model.initial)
    rival = doubt and (built(doubt.rival), doubt.shared_error)
    user = "solve" if request.method == "auto" else "method='fourier'"
    return _core.solve(compiled(model, user), *request[:3], rival, threads, report)


def _packed(model: Model, result: _core.Result) -> Solution:
    path, (error, *_), counts, residuals, (rival, shared_error) = result
    evolution = FourierEvolution(
        model, path, error, rival if len(rival.mesh) > 1 else None, shared_error
    )
    return Solution(model, evolution, error, Stats(*counts, len(residuals), residuals))


def _fourier_shortfall(result: _core.Result) -> str:
    error, cubature, jitter, inherited = result[1]
    if inherited > max(cubature, jitter, _CAUSE_SHARE * error):
        return "the initial law has the error of the solution behind it; tighten that one's tol"
    if max(cubature, jitter) < _CAUSE_SHARE * error:
        return "small errors grow along the path, as near an unstable state; shorten T"
    if jitter > cubature:
        return "the coefficients are noisy at that level; compute them in double precision"
    return _CUBATURE_ADVICE


def finished(model: Model, result: Result, request: Request, name: str = "solve") -> Solution:
    """Wrap the core's result, and warn if it misses the tolerance."""
    if isinstance(result, GridResult):
        evolution = (LineEvolution if model.dim == 1 else BoxEvolution)(
            model, result, request.tol, request.max_step
        )
        stats = Stats(len(evolution.mesh) - 1, *result.counts, np.zeros(0))
        solution = Solution(model, evolution, result.error, stats)
    else:
        solution = _packed(model, result)
    if not solution.error <= request.tol:
        why = (
            shortfall(model, result)
            if isinstance(result, GridResult)
            else _fourier_shortfall(result)
        )
        warn_accuracy(
            f"{name} reached an error of {solution.error:.1e}, not tol = {request.tol:g}: {why}, "
            "or loosen tol"
        )
    return solution


def solve(
    model: Model,
    T: float,
    *,
    tol: float = 1e-8,
    method: Method = "auto",
    max_step: float | None = None,
    threads: int | None = None,
    progress: bool = False,
) -> Solution:
    """Solve a model on [0, T] to a tolerance.

    Parameters
    ----------
    model : Model
    T : float
        The horizon.
    tol : float
        A bound on the largest error over (0, T], relative to max(1, the largest value). For the
        Fourier engine it is that of alpha, beta and sigma. For the grid it is that of each mean in
        the model and of the mean of any function that is smooth on the law's scale, and the cdf is
        within ten times it. It covers every source of error together, and what an initial law
        inherits from an earlier solution.
    method : {"auto", "fourier", "grid"}
        The Fourier engine serves every model that is affine in X, with sigma free of X and no
        domain, however it was written. The grid serves any model with d <= 3. "auto" takes the
        first of them that can. For any other model, use `simulate`.
    max_step : float, optional
        The longest window, so that a short pulse is not stepped over.
    threads : int, optional
        By default OpenMP's setting, within any CPU quota. The result does not depend on it.
    progress : bool
        Show a progress bar.

    Returns
    -------
    Solution
        With ``error <= tol``, unless there was a warning.

    Warns
    -----
    AccuracyWarning
        If the tolerance was not reached.

    Raises
    ------
    ConvergenceError
        If the solution cannot be continued to T, as when mass escapes to infinity.
    """
    model, request = as_model(model), Request.checked(T, tol, max_step, method)
    workers = _checks.thread_count(threads)
    with progress_bar(progress, "solve") as report:
        result = run(model, request, workers, report)
    return finished(model, result, request)


def picard(
    model: Model,
    T: float,
    steps: int,
    iterations: int | None = None,
    *,
    start: tuple[ArrayLike, ArrayLike] | None = None,
    threads: int | None = None,
    progress: bool = False,
) -> Solution:
    """Run the first-order scheme of Agarwal and Pagliarani, exactly as their paper defines it.

    Parameters
    ----------
    model : Model
    T : float
        The horizon.
    steps : int
        Equal steps in [0, T].
    iterations : int, optional
        By default ceil(log2(steps)), and at least one.
    start : (alpha0, beta0), optional
        The constant coefficients to iterate from; by default their values under the initial law.
    threads : int, optional
        By default OpenMP's setting, within any CPU quota. The result does not depend on it.
    progress : bool
        Show a progress bar.

    Returns
    -------
    Solution
        Its alpha and beta are step functions: the value computed at t_i holds on [t_{i-1}, t_i).
    """
    dim, end = as_model(model).dim, _checks.horizon(T)
    steps = _checks.integer(steps, "steps", 1, _checks.MAX_STEPS)
    if iterations is None:
        iterations = max(math.ceil(math.log2(steps)), 1)
    iterations = _checks.integer(iterations, "iterations", 1, 10_000)
    first = None
    if start is not None:
        if not isinstance(start, (tuple, list)) or len(start) != 2:
            raise TypeError("start must be a pair (alpha0, beta0)")
        alpha, beta = (_checks.finite_array(value, "start") for value in start)
        first = as_matrix(alpha, "start[0]", dim), as_vector(beta, "start[1]", dim)
    workers = _checks.thread_count(threads)
    with progress_bar(progress, "picard") as report:
        result = _core.picard(
            compiled(model, "picard"), end, steps, iterations, first, workers, report
        )
    error, cubature, *_ = result[1]
    if cubature > max(_PICARD_CUBATURE, _PICARD_CUBATURE_SHARE * error):
        warn_accuracy(f"picard's means may be off by {cubature:.1e}: {_CUBATURE_ADVICE}")
    return _packed(model, result)
