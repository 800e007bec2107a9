"""Lays the leaves of some terms out as the core's vector of signals."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable
from typing import Any

import numpy as np

from .. import _core
from .._checks import Array, brief
from .._user_calls import unmasked
from ._linear import CoreLeaf, FeedbackLeaf, Leaf, Linear, SampledLeaf, Setting
from ._nodes import Node

#: A mean aims this far below `tol`, since the core's errors are relative to the function's size
#: and not to its mean. On a line the margin is cheap.
_LINE_MARGIN, _SPACE_MARGIN = 1e-5, 1e-2
#: A second try reads far tails one by one, so it aims no lower than it must.
_THOROUGH_MARGIN = 1e-2
#: Tighter tolerances only chase rounding.
_TIGHTEST = 1e-14
#: Stands for an infinite error, which a zero gain would turn into NaN.
_HUGE = 1e200


def feedback_values(fn: Callable[..., Any], times: Array, arguments: list[Array]) -> Array:
    """Call `fn` at each time. The arguments and the result have time as their first axis."""
    with np.errstate(all="ignore"):
        results = [fn(*row) for row in zip(times, *arguments, strict=True)]
    try:
        values = unmasked(results)
    except ValueError:
        raise ValueError(f"fn = {brief(fn)} must return the same shape every time") from None
    if values.dtype.kind not in "biuf":
        raise TypeError(f"fn = {brief(fn)} returned {results[0]!r}; it must return real numbers")
    return np.array(values, dtype=np.float64)


def _side_by_side(leaves: list[SampledLeaf]) -> Callable[[Array], Array]:
    if len(leaves) == 1:
        return leaves[0].sample
    return lambda x: np.concatenate([leaf.sample(x).T for leaf in leaves]).T


class Signals:
    """First the means of the core's functions, then those of the callables, then the feedback."""

    def __init__(self, linears: Iterable[Linear], dim: int) -> None:
        leaves: dict[Hashable, Leaf] = {}
        self._collect(linears, leaves)
        core = [leaf for leaf in leaves.values() if isinstance(leaf, CoreLeaf)]
        sampled = [leaf for leaf in leaves.values() if isinstance(leaf, SampledLeaf)]
        self.feedback = [leaf for leaf in leaves.values() if isinstance(leaf, FeedbackLeaf)]
        self.pointwise = all(leaf.pointwise for leaf in core)
        self.terms = [term for leaf in core for term in leaf.terms]
        # The core only borrows callables, so that the garbage collector sees every reference.
        self._leaves, self._sample = leaves, _side_by_side(sampled)
        if sampled:
            outputs = sum(leaf.size for leaf in sampled)
            breaks = sorted(place for leaf in sampled for place in leaf.breaks)
            function = _core.Function.sampled(dim, outputs, self._sample, breaks)
            self.terms.append(_core.Term(function, np.eye(dim), np.zeros(dim)))
        self._rows: dict[Hashable, slice] = {}
        self.size = 0
        for leaf in (*core, *sampled, *self.feedback):
            self._rows[leaf.key] = slice(self.size, self.size + leaf.size)
            self.size += leaf.size

    def _collect(self, linears: Iterable[Linear], leaves: dict[Hashable, Leaf]) -> None:
        for linear in linears:
            for leaf, _ in linear.parts:
                if isinstance(leaf, FeedbackLeaf):
                    self._collect(leaf.arguments, leaves)
                leaves.setdefault(leaf.key, leaf)

    def slopes(self, linear: Linear) -> Array:
        """The derivative of the value, with the signals as its first axis."""
        slopes = np.zeros((self.size, *linear.shape))
        for leaf, own in linear.parts:
            slopes[self._rows[leaf.key]] += own
        return slopes

    def value(self, linear: Linear, signals: Array) -> Array:
        """The value for each column of signals, along the first axis."""
        flat = np.zeros((signals.shape[1], 1)) + linear.constant.ravel()
        for leaf, own in linear.parts:
            flat += signals[self._rows[leaf.key]].T @ own.reshape(leaf.size, -1)
        return flat.reshape(signals.shape[1], *linear.shape)

    def means(
        self, law: _core.Law, tolerance: float, thorough: bool = False
    ) -> tuple[Array, Array]:
        """The means, and the error of each."""
        return _core.means(self.terms, law, tolerance, thorough)

    def completed(self, times: Array, means: Array) -> Array:
        """The means with the feedback below them."""
        signals = np.empty((self.size, len(times)))
        signals[: len(means)] = means
        for leaf in self.feedback:
            values = feedback_values(
                leaf.fn, times, [self.value(a, signals) for a in leaf.arguments]
            )
            if values[0].size != leaf.size:
                raise ValueError(f"fn = {brief(leaf.fn)} must return the same shape every time")
            signals[self._rows[leaf.key]] = values.reshape(len(times), -1).T
        return signals

    def feedback_alone(self, times: Array, means: Array) -> Array:
        with np.errstate(all="ignore"):
            return self.completed(times, means)[len(means) :]

    def affine(self, linear: Linear) -> _core.Affine:
        """A coefficient for the core, which flattens matrices by columns."""
        columns: dict[int, Array] = {}
        for leaf, own in linear.parts:
            for row, slope in enumerate(own, self._rows[leaf.key].start):
                if slope.any():
                    columns[row] = columns.get(row, 0.0) + slope.ravel(order="F")
        slopes = np.array(list(columns.values())).reshape(len(columns), linear.constant.size)
        return _core.Affine(linear.constant.ravel(order="F"), list(columns), slopes.T)


class Expectation:
    """One term in a known dimension, ready to be evaluated or averaged."""

    def __init__(self, node: Node, dim: int, center: Array) -> None:
        if node.dims - {dim}:
            raise ValueError(f"term is for dimension {max(node.dims - {dim})}, not {dim}")
        self._linear = node.bind(Setting("term", dim, center)).squeezed(dim)
        self._signals, self._dim = Signals([self._linear], dim), dim
        self.pointwise = self._signals.pointwise

    def at(self, x: Array) -> Array:
        values = [term.at(x).T for term in self._signals.terms if len(x)]
        signals = np.concatenate(values) if values else np.zeros((self._signals.size, len(x)))
        return self._signals.value(self._linear, signals)

    def under(self, law: _core.Law, tol: float) -> tuple[Array, float]:
        """The mean, and its absolute error."""
        gains = np.abs(self._signals.slopes(self._linear))
        margin = _LINE_MARGIN if self._dim == 1 else _SPACE_MARGIN

        def attempt(margin: float, thorough: bool) -> tuple[Array, float]:
            means, errors = self._signals.means(law, max(tol * margin, _TIGHTEST), thorough)
            value = np.asarray(self._signals.value(self._linear, means[:, None])[0])
            return value, float(np.tensordot(np.minimum(errors, _HUGE), gains, 1).max())

        value, error = attempt(margin, False)
        on_lines = any(term.dim == 1 for term in self._signals.terms)
        if error <= tol * max(1, np.abs(value).max()) or not on_lines:
            return value, error
        return min(attempt(_THOROUGH_MARGIN, True), (value, error), key=lambda found: found[1])
