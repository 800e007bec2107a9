"""What the library raises and warns, beyond ValueError and TypeError."""

from __future__ import annotations

import inspect
import os
import warnings
from types import FrameType
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .._results.solution import Solution


class AccuracyWarning(UserWarning):
    """A result is less accurate than was asked. The message says what was reached, and why."""


class ConvergenceError(RuntimeError):
    """The solution could not be continued.

    Attributes
    ----------
    time : float
        How far it got.
    """

    def __init__(self, message: str, time: float = 0.0) -> None:
        super().__init__(message)
        self.time = time


class SolveManyError(RuntimeError):
    """Some models of a `solve_many` call failed.

    Attributes
    ----------
    solutions : list
        The solutions in order, with None for each model that failed.
    errors : dict
        The exception of each model that failed, by its index.
    """

    def __init__(self, solutions: list[Solution | None], errors: dict[int, BaseException]) -> None:
        shown = [f"model {i}: {type(e).__name__}: {e}" for i, e in list(errors.items())[:5]]
        super().__init__(
            f"{len(errors)} of {len(solutions)} models failed. The others' solutions are in this "
            "error's .solutions, and every failure in its .errors.\n" + "\n".join(shown)
        )
        self.solutions = solutions
        self.errors = errors

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.solutions, self.errors)


class NoDensity(ValueError):
    """A law has atoms, or lies on a set of lower dimension."""


def warn_accuracy(message: str) -> None:
    warn(message, AccuracyWarning)


def warn(message: str, category: type[Warning]) -> None:
    """Warn at the first line outside this package."""
    package = os.path.dirname(os.path.dirname(__file__)) + os.sep
    frame: FrameType | None = inspect.currentframe()
    level = 1
    while frame is not None and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
