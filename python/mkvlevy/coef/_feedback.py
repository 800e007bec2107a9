"""Coefficients that are any function of time and of expectations."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from .. import _checks
from ._linear import FeedbackLeaf, Linear, Setting
from ._nodes import Node
from ._signals import Signals, feedback_values
from ._term import Term, as_node

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

#: The trial call only finds the shape of the value, so rough means do.
_TRIAL_TOLERANCE = 1e-6


class _FeedbackNode(Node):
    def __init__(
        self, fn: Callable[..., Any], terms: list[Node], breaks: tuple[float, ...]
    ) -> None:
        self._fn, self._terms, self._breaks = fn, terms, breaks
        self.dims = frozenset().union(*(term.dims for term in self._terms))

    def bind(self, setting: Setting) -> Linear:
        if setting.initial is None:
            raise TypeError("Feedback depends on time and on a law, so it only works in a Model")
        arguments = [term.bind(setting).squeezed(setting.dim) for term in self._terms]
        signals = Signals(arguments, setting.dim)
        start = np.zeros(1)
        means = signals.means(setting.initial, _TRIAL_TOLERANCE)[0]
        known = signals.completed(start, means[:, None])
        first = feedback_values(self._fn, start, [signals.value(a, known) for a in arguments])[0]
        if first.ndim > 2 or first.size == 0:
            raise ValueError(f"fn returned shape {first.shape}; return a number, vector or matrix")
        return Linear.of(FeedbackLeaf(id(self), first.shape, self._fn, arguments, self._breaks))

    def __repr__(self) -> str:
        return _checks.call_text("Feedback", self._fn, *self._terms)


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
        checked, times = _checks.function(fn, "fn"), _checks.breaks(breaks)
        super().__init__(_FeedbackNode(checked, [as_node(t, "terms") for t in terms], times))
