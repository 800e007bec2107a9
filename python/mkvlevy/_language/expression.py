"""What users hold: expressions, and the names that they start from."""

from __future__ import annotations

import math
import operator
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NoReturn

import numpy as np

from .._support import checks
from .._support.errors import warn
from .black_box import BlackBox
from .functions import FUNCTIONS, JOINS, Call
from .local import ConditionalMean, Density
from .node import Node, flattened, unflattened
from .operations import (
    AsScalar,
    Constant,
    Entrywise,
    Indexed,
    Listed,
    MatrixProduct,
    Mean,
    Variable,
    is_plainly_real,
)

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

_Binary = Callable[["Expression", Any], "Expression"]
#: These reduce over the coordinates, where a mean over the law is far more likely to be meant.
_STATISTICS = frozenset({"mean", "average", "var", "std", "cov", "median"})


def _forward(ufunc: np.ufunc) -> _Binary:
    def method(self: Expression, other: Any) -> Any:
        # By NumPy's convention such an operand, as jumps are, has its own rule.
        gives_way = getattr(other, "__array_ufunc__", True) is None
        return NotImplemented if gives_way else _applied(ufunc, self, other)

    return method


def _reflected(ufunc: np.ufunc) -> _Binary:
    return lambda self, other: _applied(ufunc, other, self)


def _applied(ufunc: np.ufunc, *operands: Any, output: int = 0) -> Expression:
    children = [node_of(operand, f"an operand of {ufunc.__name__}") for operand in operands]
    if ufunc is np.matmul:
        return Expression(MatrixProduct(*children))
    return Expression(Entrywise(ufunc, children, output))


class Expression:
    """A function of the state `X`, of another particle `Y`, of the time `t` and of means `E`.

    Expressions are immutable. They combine by arithmetic, ``@``, comparisons (which give 0 or 1),
    ``&``, ``|``, ``~``, indexing and lists, and go through NumPy's and SciPy's functions.
    """

    __pandas_priority__ = 5000

    def __init__(self, node: Node) -> None:
        self._node = node

    def __repr__(self) -> str:
        return repr(self._node)

    def _repr_latex_(self) -> str:
        return f"${self._node.written(True)}$"

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_node": flattened(self._node)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _node=unflattened(state["_node"]))

    __add__, __radd__ = _forward(np.add), _reflected(np.add)
    __sub__, __rsub__ = _forward(np.subtract), _reflected(np.subtract)
    __mul__, __rmul__ = _forward(np.multiply), _reflected(np.multiply)
    __truediv__, __rtruediv__ = _forward(np.divide), _reflected(np.divide)
    __floordiv__, __rfloordiv__ = _forward(np.floor_divide), _reflected(np.floor_divide)
    __mod__, __rmod__ = _forward(np.remainder), _reflected(np.remainder)
    __pow__, __rpow__ = _forward(np.power), _reflected(np.power)
    __matmul__, __rmatmul__ = _forward(np.matmul), _reflected(np.matmul)
    __and__, __rand__ = _forward(np.bitwise_and), _reflected(np.bitwise_and)
    __or__, __ror__ = _forward(np.bitwise_or), _reflected(np.bitwise_or)
    __xor__, __rxor__ = _forward(np.bitwise_xor), _reflected(np.bitwise_xor)
    __lt__, __le__ = _forward(np.less), _forward(np.less_equal)
    __gt__, __ge__ = _forward(np.greater), _forward(np.greater_equal)

    def __eq__(self, other: object) -> Any:
        return _applied(np.equal, self, other) if _is_operand(other) else NotImplemented

    def __ne__(self, other: object) -> Any:
        return _applied(np.not_equal, self, other) if _is_operand(other) else NotImplemented

    __hash__ = object.__hash__

    def __neg__(self) -> Expression:
        return _applied(np.negative, self)

    def __pos__(self) -> Expression:
        return self

    def __abs__(self) -> Expression:
        return _applied(np.absolute, self)

    def __invert__(self) -> Expression:
        return _applied(np.invert, self)

    def __getitem__(self, index: Any) -> Expression:
        indices = index if isinstance(index, tuple) else (index,)
        return Expression(Indexed(self._node, tuple(map(_checked_index, indices))))

    @property
    def T(self) -> Expression:
        """The transpose."""
        return _called("transpose", (self,), {})

    def sum(self, axis: int | None = None) -> Expression:
        """Return the sum over the coordinates.

        Parameters
        ----------
        axis : int, optional
            By default, over all of them.
        """
        return _called("sum", (self,), {} if axis is None else {"axis": axis})

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        if method != "__call__" or options or (ufunc.signature and ufunc is not np.matmul):
            raise TypeError(
                f"an expression takes only a plain call of {ufunc.__name__}: not in place, with no "
                "options, and entry by entry; use np.sum or @ to reduce"
            )
        results = tuple(_applied(ufunc, *inputs, output=k) for k in range(ufunc.nout))
        return results if ufunc.nout > 1 else results[0]

    def __array_function__(self, function: Any, _: Any, args: Any, options: Any) -> Any:
        return _called(function.__name__, args, options)

    def __array__(self, dtype: Any = None, copy: Any = None) -> Any:
        if dtype is not None and np.dtype(dtype) != object:
            float(self)
        holder = np.empty((), object)
        holder[()] = Expression(AsScalar(self._node))
        return holder

    def __bool__(self) -> bool:
        raise TypeError(
            f"{self!r} has no truth value yet; write np.where(condition, a, b) for an if, "
            "(a < X) & (X < b) for a chain or an `and`, | for `or`, np.maximum for max, and "
            "mk.apply(f, X) for a function that tests its argument, as those of scipy.stats do"
        )

    def __float__(self) -> NoReturn:
        raise TypeError(
            f"{self!r} is an expression, not a number; use np.sin for math.sin and so on, or "
            "mk.apply(f, ...) for any other function"
        )

    def __iter__(self) -> NoReturn:
        raise TypeError(f"the length of {self!r} is not known yet; write X[0], X[1], or np.sum(X)")


def _checked_index(index: Any) -> Any:
    if index is None or index is Ellipsis:
        return index
    try:
        if isinstance(index, slice):
            ends = index.start, index.stop, index.step
            return slice(*(end if end is None else operator.index(end) for end in ends))
        if (array := np.array(index)).dtype.kind not in "iub":
            raise TypeError
    except TypeError:
        raise TypeError(
            f"an index must be whole numbers or a slice, not {index!r}; choose with np.where"
        ) from None
    return array if array.ndim else int(array)


def _is_operand(value: object) -> bool:
    return isinstance(value, (Expression, int, float, list, tuple, np.ndarray, np.number))


def _called(name: str, args: tuple[Any, ...], options: dict[str, Any]) -> Expression:
    label, options = f"an argument of {name}", dict(options)
    if name in JOINS:
        if not isinstance(args[0], (list, tuple)):
            raise TypeError(f"np.{name} takes a list of expressions")
        return Expression(Call(name, [node_of(part, label) for part in args[0]], args[1:], options))
    if name in _STATISTICS:
        raise TypeError(
            f"np.{name} is ambiguous here; write E(X) over the law, or np.sum(X) / d over the "
            "coordinates"
        )
    if name not in FUNCTIONS:
        raise TypeError(f"np.{name} does not take expressions; wrap it in mk.apply")
    if name == "clip":
        named = [options.pop(f"a_{end}", options.pop(end, None)) for end in ("min", "max")]
        lo, hi = (*args[1:3], *named[len(args) - 1 :])
        args = args[0], -math.inf if lo is None else lo, math.inf if hi is None else hi
    count = FUNCTIONS[name][0]
    if len(args) < count:
        raise TypeError(f"np.{name} of expressions takes {count} arrays, by position")
    return Expression(
        Call(name, [node_of(arg, label) for arg in args[:count]], args[count:], options)
    )


def holds_expression(value: object) -> bool:
    if isinstance(value, np.ndarray):
        return value.dtype == object and any(map(holds_expression, value.flat))
    if isinstance(value, (list, tuple)):
        return any(not isinstance(part, (float, int)) and holds_expression(part) for part in value)
    return isinstance(value, Expression)


def node_of(value: Any, name: str) -> Node:
    """From an expression, numbers, or lists of both."""
    if isinstance(value, Expression):
        return value._node  # noqa: SLF001
    if holds_expression(value):
        parts = value.tolist() if isinstance(value, np.ndarray) else value
        if isinstance(parts, Expression):
            node = node_of(parts, name)
            # Nothing has been done to this array, so any shape is right.
            return node.children[0] if isinstance(node, AsScalar) else node
        return Listed([node_of(part, name) for part in parts])
    if callable(value):
        raise TypeError(f"{name} is a function; call it on X, or write mk.apply(f, X)")
    array = checks.real_array(value, name)
    if array.size == 0:
        raise ValueError(f"{name} is empty; give at least one number")
    array.flags.writeable = False
    return Constant(array)


#: The state: a scalar for d = 1, and otherwise a vector.
X = Expression(Variable("X"))
#: Another particle: an independent copy of X. It appears only inside `E`.
Y = Expression(Variable("Y"))
#: The time.
t = Expression(Variable("t"))


def E(f: Any, *, given: Any = None) -> Expression:
    """Take a mean over the law: over Y at fixed X if `f` holds Y, and otherwise over X.

    An inner `E` is finished first. So ``E(Y < X)`` is the distribution function at X, and
    ``E(E(abs(X - Y)))`` is a number. ``E(1 / (X - Y))`` is a principal value.

    Parameters
    ----------
    f : expression, or a list of them
    given : expression, or a list of them, optional
        One or more coordinates of X. The mean is then among the particles that share those with
        this one, as in ``E(X[1], given=X[0])``.
    """
    node = node_of(f, "f")
    if given is not None:
        return Expression(ConditionalMean(node, node_of(given, "given")))
    if _has_doubtful_bar(node):
        warn(
            f"the bar in E({node!r}) is a logical or; for a conditional mean write E(f, given=z)",
            UserWarning,
        )
    return Expression(Mean(node))


def _has_doubtful_bar(node: Node) -> bool:
    """Whether it is an or of something that is plainly no truth value."""
    is_bar = isinstance(node, Entrywise) and node.ufunc is np.bitwise_or
    return is_bar and any(map(is_plainly_real, node.children))


def density(z: Any) -> Expression:
    """Take the density of z at the particle's own z.

    ``E(-np.log(mk.density(X)))`` is the entropy, and ``sigma=np.sqrt(2 * mk.density(X))`` a porous
    medium. Along a coordinate that is a label it is the chance of that label.

    Parameters
    ----------
    z : expression, or a list of them
        X, or some of its coordinates.
    """
    return Expression(Density(node_of(z, "z")))


def apply(fn: Callable[..., Any], *args: Any, breaks: ArrayLike = ()) -> Expression:
    """Apply a vectorised black box, such as a SciPy spline, to expressions.

    Parameters
    ----------
    fn : callable
        Takes each argument with an extra first axis for the points, and returns its value so.
    *args : expression or array_like
    breaks : sequence of float
        The values of an argument at which `fn` jumps or has a kink.
    """
    if not args:
        raise TypeError("args is empty; give what fn is applied to, as in mk.apply(fn, X)")
    children = [node_of(arg, "args") for arg in args]
    return Expression(BlackBox(checks.function(fn, "fn"), children, checks.breaks(breaks)))
