"""The graph behind a term: leaves, and arithmetic on them before the dimension is known."""

from __future__ import annotations

import numpy as np

from .._checks import Array, brief
from ._linear import Linear, Setting

_AMBIGUOUS = (
    "adding a scalar to a matrix is ambiguous; multiply the scalar by np.eye(d) or np.ones((d, d))"
)


class Node:
    #: The dimensions of the state that its parameters demand.
    dims: frozenset[int] = frozenset()
    #: The shape of its value, where that does not depend on the dimension.
    shape: tuple[int, ...] | None = None
    #: The length of its value's first axis, and of the state, as far as its arrays suggest them.
    length = 1
    likely_dim = 1

    def bind(self, setting: Setting) -> Linear:
        raise NotImplementedError

    def negated(self) -> Node:
        return Scaled(np.array(-1.0), self)


def _broadcast(name: str, left: tuple[int, ...], right: tuple[int, ...]) -> tuple[int, ...]:
    try:
        return np.broadcast_shapes(left, right)
    except ValueError:
        raise ValueError(f"{name} combines shapes {left} and {right}, which do not match") from None


class Constant(Node):
    def __init__(self, value: Array) -> None:
        self.value, self.shape = value, value.shape
        self.length = len(value) if value.ndim else 1

    def bind(self, setting: Setting) -> Linear:
        return Linear(self.value)

    def negated(self) -> Node:
        return Constant(np.asarray(-self.value))

    def __repr__(self) -> str:
        return brief(self.value)


class Sum(Node):
    def __init__(self, *summands: Node) -> None:
        # Flat, so that a long sum does not nest deeply.
        self.terms: tuple[Node, ...] = tuple(
            term for s in summands for term in (s.terms if isinstance(s, Sum) else (s,))
        )
        self.dims = frozenset().union(*(term.dims for term in summands))
        self.length = max(term.length for term in summands)
        self.likely_dim = max(term.likely_dim for term in summands)
        shapes = [term.shape for term in summands if term.shape is not None]
        if len(shapes) == len(summands):
            self.shape = self._common_shape("the sum", summands, shapes)

    @staticmethod
    def _common_shape(
        name: str, terms: tuple[Node, ...], shapes: list[tuple[int, ...]]
    ) -> tuple[int, ...]:
        common: tuple[int, ...] = ()
        for shape in shapes:
            common = _broadcast(name, common, shape)
        for term, shape in zip(terms, shapes, strict=True):
            zero = isinstance(term, Constant) and not term.value.any()
            if len(common) == 2 and common != (1, 1) and shape in ((), (1,)) and not zero:
                raise ValueError(f"in {name}, {_AMBIGUOUS}")
        return common

    def bind(self, setting: Setting) -> Linear:
        bound = [term.bind(setting) for term in self.terms]
        zero = np.zeros(self._common_shape(setting.name, self.terms, [b.shape for b in bound]))
        full = [b if b.shape == zero.shape else b.mapped(lambda value: value + zero) for b in bound]
        return Linear(sum((b.constant for b in full), zero), sum((b.parts for b in full), ()))

    def __repr__(self) -> str:
        return " + ".join(map(repr, self.terms)).replace("+ -", "- ")


class _Applied(Node):
    """An array applied to a term."""

    _symbol: str

    def __init__(self, array: Array, term: Node) -> None:
        self._array, self._term, self.dims = array, term, term.dims
        self.length, self.likely_dim = term.length, term.likely_dim

    def __repr__(self) -> str:
        inner = f"({self._term!r})" if isinstance(self._term, Sum) else repr(self._term)
        return f"{brief(self._array)} {self._symbol} {inner}"


class Scaled(_Applied):
    _symbol = "*"

    def __init__(self, factor: Array, term: Node) -> None:
        super().__init__(factor, term)
        self.length = max((term.length, *factor.shape[:1]))
        if term.shape is not None:
            self.shape = _broadcast("the product", factor.shape, term.shape)

    def bind(self, setting: Setting) -> Linear:
        inner = self._term.bind(setting)
        _broadcast(setting.name, self._array.shape, inner.shape)
        return inner.mapped(lambda value: self._array * value)


class Mapped(_Applied):
    _symbol = "@"

    def __init__(self, matrix: Array, term: Node) -> None:
        if matrix.ndim == 0:
            raise ValueError("matrix is a single number; use * instead of @")
        super().__init__(matrix, term)
        self.length = len(matrix) if matrix.ndim == 2 else 1
        self.likely_dim = max(term.likely_dim, matrix.shape[-1] if term.shape is None else 1)
        if term.shape is not None:
            self.shape = matrix.shape[:-1] + term.shape[1:]

    def bind(self, setting: Setting) -> Linear:
        inner = self._term.bind(setting)
        if (inner.shape or (1,))[0] != self._array.shape[-1]:
            raise ValueError(
                f"{setting.name} applies a matrix of shape {self._array.shape} to a term of shape "
                f"{inner.shape}; give the matrix a column for each of the term's values"
            )
        return inner.mapped(lambda value: self._array @ np.atleast_1d(value))
