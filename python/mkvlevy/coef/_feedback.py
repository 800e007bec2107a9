"""Coefficients that are any function of time and of expectations."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from .. import _checks
from ._algebra import Term, as_term
from ._linear import FeedbackLeaf, Linear, Setting
from ._signals import Signals, feedback_values

if TYPE_CHECKING:
    from numpy.typing import ArrayLike


class Feedback(Term):
    """The coefficient fn(t, E[term_1], E[term_2], ...), for a, b or sigma.

    A jump in time is located by the solver. A pulse shorter than T / 1000 can be missed: list its
    ends in `breaks`, or pass `max_step` to `solve`.

    Parameters
    ----------
    fn : callable
        Takes one time and the mean of each term, and returns a number, a vector or a matrix.
    *terms : Term or callable
        The functions whose means `fn` takes. For d = 1, a mean of size one arrives as a number.
    breaks : sequence of float
        The times at which `fn` jumps or has a kink.
    """

    def __init__(
        self, fn: Callable[..., Any], *terms: Term | Callable[..., Any], breaks: ArrayLike = ()
    ) -> None:
        self._fn, self._breaks = _checks.function(fn, "fn"), _checks.breaks(breaks)
        self._terms = [as_term(term, "terms") for term in terms]
        self._dims = frozenset().union(*(term._dims for term in self._terms))

    def _bind(self, setting: Setting) -> Linear:
        if setting.initial is None:
            raise TypeError("Feedback depends on time and on a law, so it only works in a Model")
        arguments = [term._bind(setting).squeezed(setting.dim) for term in self._terms]
        signals = Signals(arguments, setting.dim)
        start = np.zeros(1)
        known = signals.completed(start, signals.means(setting.initial, 1e-6)[0][:, None])
        first = feedback_values(self._fn, start, [signals.value(a, known) for a in arguments])[0]
        if first.ndim > 2 or first.size == 0:
            raise ValueError(f"fn returned shape {first.shape}; return a number, vector or matrix")
        return Linear.of(FeedbackLeaf(id(self), first.shape, self._fn, arguments, self._breaks))

    def __repr__(self) -> str:
        return _checks.call_text("Feedback", self._fn, *self._terms)
