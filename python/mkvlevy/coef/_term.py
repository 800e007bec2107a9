"""What users see of a term, and everything that is accepted where one is."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NoReturn

import numpy as np

from .. import _checks
from .._checks import Array
from ._callables import FunctionNode
from ._nodes import Constant, Mapped, Node, Scaled, Sum
from ._profiles import RidgeNode, UserProfile
from ._signals import Expectation

if TYPE_CHECKING:
    from numpy.typing import ArrayLike


class Term:
    """A function of the state x in R^d, with a scalar, vector or matrix value.

    Terms combine with ``+``, ``-``, ``array * term``, ``term / number`` and ``matrix @ term``.
    """

    __array_ufunc__ = None
    __pandas_priority__ = 5000

    def __init__(self, node: Node) -> None:
        self._node = node

    def __repr__(self) -> str:
        return repr(self._node)

    def __call__(self, x: ArrayLike) -> Array:
        """Evaluate the function.

        Parameters
        ----------
        x : array_like
            Points, with a last axis of length d, or of any shape for d = 1. If the term does not
            fix d, an array with two or more axes gives it by its last.
        """
        given = _checks.real_array(x, "x")
        free = given.shape[-1] if given.ndim > 1 else self._node.likely_dim
        dim = _checks.integer(max(self._node.dims, default=free), "the last axis of x", 1, 10**4)
        rows, shape = _checks.finite_points(given, "x", dim)
        values = Expectation(self._node, dim, rows[0] if len(rows) else np.zeros(dim)).at(rows)
        return values.reshape(shape + values.shape[1:])[()]

    def __array__(self, *_: object, **__: object) -> NoReturn:
        # pandas asks for this before it gives way in `frame @ term`.
        raise TypeError("a term is not an array; write frame.to_numpy() @ term")

    def __add__(self, other: Term | ArrayLike | Callable[..., Any]) -> Term:
        return Term(Sum(self._node, as_node(other, "the summand")))

    def __radd__(self, other: ArrayLike | Callable[..., Any]) -> Term:
        return Term(Sum(as_node(other, "the summand"), self._node))

    def __sub__(self, other: Term | ArrayLike | Callable[..., Any]) -> Term:
        return Term(Sum(self._node, as_node(other, "the subtrahend").negated()))

    def __rsub__(self, other: ArrayLike | Callable[..., Any]) -> Term:
        return (-self).__radd__(other)

    def __neg__(self) -> Term:
        return Term(self._node.negated())

    def __pos__(self) -> Term:
        return self

    def __mul__(self, factor: ArrayLike) -> Term:
        if callable(factor):
            raise TypeError(
                "two terms cannot be multiplied; use Feedback for a product of means, or a "
                "callable for the mean of a product"
            )
        return Term(Scaled(_checks.finite_array(factor, "the factor"), self._node))

    __rmul__ = __mul__

    def __truediv__(self, divisor: ArrayLike) -> Term:
        array = _checks.finite_array(divisor, "the divisor")
        if not array.all():
            raise ValueError("the divisor must not be zero")
        return self * (1 / array)

    def __rmatmul__(self, matrix: ArrayLike) -> Term:
        return Term(Mapped(_checks.finite_array(matrix, "matrix"), self._node))


class Function(Term):
    """A Python function of the state, for d <= 3. A bare callable stands for one of these.

    Parameters
    ----------
    f : callable
        Takes x of shape (n, d) and returns shape (n,), (n, d) or (n, d, d). It must be finite
        everywhere. It need not decay.
    breaks : sequence of float
        For d = 1, the x at which f jumps or has a kink. Declaring them saves searching for them.
    """

    def __init__(self, f: Callable[..., Any], breaks: ArrayLike = ()) -> None:
        super().__init__(FunctionNode(_checks.function(f, "f"), _checks.breaks(breaks)))


def as_node(value: object, name: str) -> Node:
    if isinstance(value, Term):
        return value._node  # noqa: SLF001
    if isinstance(value, type) and issubclass(value, Term):
        raise TypeError(f"{name} is a class; call it, as in coef.{value.__name__}()")
    if not callable(value):
        return Constant(_checks.finite_array(value, name))
    if isinstance(value, np.ufunc):
        # A ufunc acts on each coordinate alone, which works in any dimension.
        return RidgeNode("Ridge", UserProfile(value, ()), 1.0, 0.0)
    return FunctionNode(value, ())
