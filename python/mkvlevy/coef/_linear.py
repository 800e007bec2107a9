"""A term once the dimension is known: a constant plus arrays times the values of leaves."""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable
from typing import Any, NamedTuple

import numpy as np

from .. import _core
from .._checks import Array


class Setting(NamedTuple):
    """What a term needs to know of the place where it is used."""

    #: The argument that holds it, for messages.
    name: str
    dim: int
    #: A point near which the user's functions are tried out.
    center: Array
    #: The law at time zero, if there is a time: feedback is tried out on its means.
    initial: _core.Law | None = None


class Leaf:
    """A function that is not a combination of others. Leaves with equal keys are the same."""

    def __init__(self, key: Hashable, shape: tuple[int, ...]) -> None:
        self.key, self.shape, self.size = key, shape, math.prod(shape)


class CoreLeaf(Leaf):
    """Functions that the core holds, one for each value."""

    def __init__(
        self,
        key: Hashable,
        shape: tuple[int, ...],
        terms: list[_core.Term],
        pointwise: bool = True,
        lent: object = None,
    ) -> None:
        super().__init__(key, shape)
        self.terms, self.pointwise = terms, pointwise
        #: The callable that the terms have borrowed, which must live as long as they do.
        self.lent = lent


class SampledLeaf(Leaf):
    """A callable of the whole state, with its values flattened. All of them share one rule."""

    def __init__(
        self,
        key: Hashable,
        shape: tuple[int, ...],
        sample: Callable[[Array], Array],
        breaks: tuple[float, ...],
    ) -> None:
        super().__init__(key, shape)
        self.sample, self.breaks = sample, breaks


class FeedbackLeaf(Leaf):
    """A function of time and of the means of its arguments."""

    def __init__(
        self,
        key: Hashable,
        shape: tuple[int, ...],
        fn: Callable[..., Any],
        arguments: list[Linear],
        breaks: tuple[float, ...],
    ) -> None:
        super().__init__(key, shape)
        self.fn, self.arguments, self.breaks = fn, arguments, breaks


class Linear(NamedTuple):
    constant: Array
    #: Each leaf's slopes have the leaf's size as a first axis, and then the constant's shape.
    parts: tuple[tuple[Leaf, Array], ...] = ()

    @classmethod
    def of(cls, leaf: Leaf) -> Linear:
        return cls(np.zeros(leaf.shape), ((leaf, np.eye(leaf.size).reshape(-1, *leaf.shape)),))

    @property
    def shape(self) -> tuple[int, ...]:
        return self.constant.shape

    def mapped(self, operation: Callable[[Array], Any]) -> Linear:
        """Apply a linear operation to the value."""
        return Linear(
            np.asarray(operation(self.constant)),
            tuple((leaf, np.array([operation(s) for s in slopes])) for leaf, slopes in self.parts),
        )

    def squeezed(self, dim: int) -> Linear:
        """For d = 1, anything of size one is a scalar."""
        scalar = dim == 1 and self.constant.size == 1 and self.shape != ()
        return self.mapped(np.squeeze) if scalar else self
