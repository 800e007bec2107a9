"""Terms, and the arithmetic that combines them before the dimension is known."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NoReturn

import numpy as np

from .. import _checks
from .._checks import Array, brief
from ._linear import Linear, Setting

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

_AMBIGUOUS = (
    "adding a scalar to a matrix is ambiguous; multiply the scalar by np.eye(d) or np.ones((d, d))"
)


class Term:
    """A function of the state x in R^d, with a scalar, vector or matrix value.

    Terms combine with ``+``, ``-``, ``array * term``, ``term / number`` and ``matrix @ term``.
    """

    __array_ufunc__ = None
    __pandas_priority__ = 5000

    #: The dimensions of the state that its parameters demand.
    _dims: frozenset[int] = frozenset()
    #: The shape of its value, where that does not depend on the dimension.
    _shape: tuple[int, ...] | None = None
    #: The length of its value's first axis, and of the state, as far as its arrays suggest them.
    _length = 1
    _likely_dim = 1

    def _bind(self, setting: Setting) -> Linear:
        raise NotImplementedError

    def __call__(self, x: ArrayLike) -> Array:
        """Evaluate the function.

        Parameters
        ----------
        x : array_like
            Points, with a last axis of length d, or of any shape for d = 1. If the term does not
            fix d, an array with two or more axes gives it by its last.
        """
        from ._signals import Expectation

        given = _checks.real_array(x, "x")
        free = given.shape[-1] if given.ndim > 1 else self._likely_dim
        dim = _checks.integer(max(self._dims, default=free), "the last axis of x", 1, 10**4)
        rows, shape = _checks.finite_points(given, "x", dim)
        values = Expectation(self, dim, rows[0] if len(rows) else np.zeros(dim)).at(rows)
        return values.reshape(shape + values.shape[1:])[()]

    def __array__(self, *_: object, **__: object) -> NoReturn:
        # pandas asks for this before it gives way in `frame @ term`.
        raise TypeError("a term is not an array; write frame.to_numpy() @ term")

    def __add__(self, other: Term | ArrayLike | Callable[..., Any]) -> Term:
        return _Sum(self, as_term(other, "the summand"))

    def __radd__(self, other: ArrayLike | Callable[..., Any]) -> Term:
        return _Sum(as_term(other, "the summand"), self)

    def __sub__(self, other: Term | ArrayLike | Callable[..., Any]) -> Term:
        return self + -as_term(other, "the subtrahend")

    def __rsub__(self, other: ArrayLike | Callable[..., Any]) -> Term:
        return (-self).__radd__(other)

    def __neg__(self) -> Term:
        return self * -1.0

    def __pos__(self) -> Term:
        return self

    def __mul__(self, factor: ArrayLike) -> Term:
        if callable(factor):
            raise TypeError(
                "two terms cannot be multiplied; use Feedback for a product of means, or a "
                "callable for the mean of a product"
            )
        return _Scaled(_checks.finite_array(factor, "the factor"), self)

    __rmul__ = __mul__

    def __truediv__(self, divisor: ArrayLike) -> Term:
        array = _checks.finite_array(divisor, "the divisor")
        if not array.all():
            raise ValueError("the divisor must not be zero")
        return self * (1 / array)

    def __rmatmul__(self, matrix: ArrayLike) -> Term:
        return _Mapped(_checks.finite_array(matrix, "matrix"), self)


def as_term(value: object, name: str) -> Term:
    if isinstance(value, Term):
        return value
    if isinstance(value, type) and issubclass(value, Term):
        raise TypeError(f"{name} is a class; call it, as in coef.{value.__name__}()")
    if not callable(value):
        return Constant(_checks.finite_array(value, name))
    from ._ridge import Ridge
    from ._sampled import Function

    # A ufunc acts on each coordinate alone, which works in any dimension.
    return Ridge(value) if isinstance(value, np.ufunc) else Function(value)


def _broadcast(name: str, left: tuple[int, ...], right: tuple[int, ...]) -> tuple[int, ...]:
    try:
        return np.broadcast_shapes(left, right)
    except ValueError:
        raise ValueError(f"{name} combines shapes {left} and {right}, which do not match") from None


class Constant(Term):
    def __init__(self, value: Array) -> None:
        self._value, self._shape = value, value.shape
        self._length = len(value) if value.ndim else 1

    def _bind(self, setting: Setting) -> Linear:
        return Linear(self._value)

    def __neg__(self) -> Term:
        return Constant(np.asarray(-self._value))

    def __repr__(self) -> str:
        return brief(self._value)


class _Sum(Term):
    def __init__(self, *summands: Term) -> None:
        # Flat, so that a long sum does not nest deeply.
        self._terms: tuple[Term, ...] = tuple(
            term for s in summands for term in (s._terms if isinstance(s, _Sum) else (s,))
        )
        self._dims = frozenset().union(*(term._dims for term in summands))
        self._length = max(term._length for term in summands)
        self._likely_dim = max(term._likely_dim for term in summands)
        shapes = [term._shape for term in summands if term._shape is not None]
        if len(shapes) == len(summands):
            self._shape = self._common_shape("the sum", summands, shapes)

    @staticmethod
    def _common_shape(
        name: str, terms: tuple[Term, ...], shapes: list[tuple[int, ...]]
    ) -> tuple[int, ...]:
        common: tuple[int, ...] = ()
        for shape in shapes:
            common = _broadcast(name, common, shape)
        for term, shape in zip(terms, shapes, strict=True):
            zero = isinstance(term, Constant) and not term._value.any()
            if len(common) == 2 and common != (1, 1) and shape in ((), (1,)) and not zero:
                raise ValueError(f"in {name}, {_AMBIGUOUS}")
        return common

    def _bind(self, setting: Setting) -> Linear:
        bound = [term._bind(setting) for term in self._terms]
        zero = np.zeros(self._common_shape(setting.name, self._terms, [b.shape for b in bound]))
        full = [b if b.shape == zero.shape else b.mapped(lambda value: value + zero) for b in bound]
        return Linear(sum((b.constant for b in full), zero), sum((b.parts for b in full), ()))

    def __repr__(self) -> str:
        return " + ".join(map(repr, self._terms)).replace("+ -", "- ")


class _Applied(Term):
    """An array applied to a term."""

    _symbol: str

    def __init__(self, array: Array, term: Term) -> None:
        self._array, self._term, self._dims = array, term, term._dims
        self._length, self._likely_dim = term._length, term._likely_dim

    def __repr__(self) -> str:
        inner = f"({self._term!r})" if isinstance(self._term, _Sum) else repr(self._term)
        return f"{brief(self._array)} {self._symbol} {inner}"


class _Scaled(_Applied):
    _symbol = "*"

    def __init__(self, factor: Array, term: Term) -> None:
        super().__init__(factor, term)
        self._length = max((term._length, *factor.shape[:1]))
        if term._shape is not None:
            self._shape = _broadcast("the product", factor.shape, term._shape)

    def _bind(self, setting: Setting) -> Linear:
        inner = self._term._bind(setting)
        _broadcast(setting.name, self._array.shape, inner.shape)
        return inner.mapped(lambda value: self._array * value)


class _Mapped(_Applied):
    _symbol = "@"

    def __init__(self, matrix: Array, term: Term) -> None:
        if matrix.ndim == 0:
            raise ValueError("matrix is a single number; use * instead of @")
        super().__init__(matrix, term)
        self._length = len(matrix) if matrix.ndim == 2 else 1
        self._likely_dim = max(term._likely_dim, matrix.shape[-1] if term._shape is None else 1)
        if term._shape is not None:
            self._shape = matrix.shape[:-1] + term._shape[1:]

    def _bind(self, setting: Setting) -> Linear:
        inner = self._term._bind(setting)
        if (inner.shape or (1,))[0] != self._array.shape[-1]:
            raise ValueError(
                f"{setting.name} applies a matrix of shape {self._array.shape} to a term of shape "
                f"{inner.shape}; give the matrix a column for each of the term's values"
            )
        return inner.mapped(lambda value: self._array @ np.atleast_1d(value))
