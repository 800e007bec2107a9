"""The base of all jump processes, and the ways to combine them."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, NoReturn

import numpy as np

from .. import _core
from .._compiler.dynamics import JumpTerm
from .._formulas.arrays import Formulas
from .._formulas.graph import Formula, ordered
from .._language.expression import Expression, holds_expression, node_of
from .._language.node import Node, Setting
from .._language.operations import Listed
from .._support import checks
from .._support.checks import Array, ComplexArray
from .._support.described import Described, built, listed

if TYPE_CHECKING:
    from numpy.typing import ArrayLike


class Jumps(Described):
    """A Lévy process J in R^d, with E exp(i u.J_t) = exp(t psi(u)).

    ``j1 + j2`` is the sum of independent processes, ``g * j`` a multiple, and ``matrix @ j`` a
    linear image. The factor or the matrix may be an expression, which is taken just before each
    jump. The result is then no Lévy process, and has no exponent. A one-dimensional process stands
    for independent copies wherever more dimensions are needed.
    """

    __array_ufunc__ = None
    __pandas_priority__ = 5000
    #: Whether it holds no expression and no `Jump`.
    _is_levy = True

    def exponent(self, u: ArrayLike) -> ComplexArray:
        """Evaluate psi.

        Parameters
        ----------
        u : array_like
            Frequencies, with a last axis of length d, or of any shape for d = 1.
        """
        if not self._is_levy:
            raise TypeError(f"{self!r} is no Lévy process, so it has no exponent; use its parts")
        rows, shape = checks.finite_points(u, "u", self.dim)
        return self._built.exponent(rows).reshape(shape)[()]

    def __array__(self, *_: object, **__: object) -> NoReturn:
        # pandas asks for this before it gives way in `frame @ jumps`.
        raise TypeError("a process is not an array; write frame.to_numpy() @ jumps")

    def __add__(self, other: Jumps) -> Jumps:
        return _Sum(self, other) if isinstance(other, Jumps) else NotImplemented

    def __radd__(self, other: int) -> Jumps:
        # For the zero that sum() starts from.
        return self if isinstance(other, int) and other == 0 else NotImplemented

    def __rmatmul__(self, matrix: ArrayLike) -> Jumps:
        if holds_expression(matrix):
            return _Scaled(Expression(node_of(matrix, "matrix")), self, is_matrix=True)
        return _Image(np.atleast_2d(checks.finite_array(matrix, "matrix")), self)

    def __mul__(self, factor: Any) -> Jumps:
        if holds_expression(factor):
            return _Scaled(Expression(node_of(factor, "the factor")), self, is_matrix=False)
        return _Multiple(checks.finite_array(factor, "the factor", 1), self)

    __rmul__ = __mul__

    def __truediv__(self, divisor: Any) -> Jumps:
        if holds_expression(divisor):
            return self * (1 / Expression(node_of(divisor, "the divisor")))
        if not (numbers := checks.finite_array(divisor, "the divisor", 1)).all():
            raise ValueError("the divisor must not be zero")
        return self * (1 / numbers)

    def __neg__(self) -> Jumps:
        return self * -1.0

    def __sub__(self, other: Jumps) -> Jumps:
        return self + -other if isinstance(other, Jumps) else NotImplemented

    def _nodes(self) -> list[Node]:
        """The expressions in it, which may show the dimension."""
        return []

    def _terms(self, setting: Setting, x: list[Formula]) -> list[JumpTerm]:
        """Its jumps of these coordinates."""
        algebra, unit = setting.algebra, identity(setting, len(x))
        if self.dim not in (1, len(x)):
            raise ValueError(f"jumps has dimension {self.dim}, where {len(x)} is needed")
        scales = [unit] if self.dim == len(x) else [[[entry] for entry in row] for row in unit]
        return [self._term(JumpTerm(algebra.one, [algebra.zero] * len(x), own)) for own in scales]

    def _term(self, term: JumpTerm) -> JumpTerm:
        return term._replace(law=self._built, described=self, is_process=True)


def is_levy(jumps: Jumps | None) -> bool:
    return jumps is None or jumps._is_levy  # noqa: SLF001


def nodes_of(jumps: Jumps | None) -> list[Node]:
    return [] if jumps is None else jumps._nodes()  # noqa: SLF001


def terms_of(jumps: Jumps, setting: Setting, x: list[Formula]) -> list[JumpTerm]:
    return jumps._terms(setting, x)  # noqa: SLF001


def identity(setting: Setting, size: int) -> list[list[Formula]]:
    return [[setting.algebra.lift(entry) for entry in row] for row in np.eye(size).tolist()]


def _lowered(setting: Setting, value: object, name: str) -> Formulas:
    return setting.formulas(setting.value_of(node_of(value, name), name))


def lowered_vector(setting: Setting, value: object, name: str, size: int) -> list[Formula]:
    """A scalar stands for each entry."""
    formulas = _lowered(setting, value, name)
    if formulas.size != 1 and formulas.shape != (size,):
        wanted = "a scalar" if size == 1 else f"a scalar or a vector of length {size}"
        raise ValueError(f"{name} has shape {formulas.shape}; give {wanted}")
    return list(np.broadcast_to(formulas.ravel(), size))


def _multiplied(factor: object, jumps: Jumps, setting: Setting, x: list[Formula]) -> list[JumpTerm]:
    matrix = np.full((len(x), len(x)), setting.algebra.zero)
    np.fill_diagonal(matrix, lowered_vector(setting, factor, "the factor of jumps", len(x)))
    return [term.mapped(matrix) for term in terms_of(jumps, setting, x)]


def _mapped(given: object, jumps: Jumps, setting: Setting, x: list[Formula]) -> list[JumpTerm]:
    matrix = np.atleast_2d(_lowered(setting, given, "the matrix of jumps"))
    if matrix.ndim > 2 or len(matrix) not in (1, len(x)):
        raise ValueError(f"the matrix of jumps has shape {matrix.shape}; give it {len(x)} rows")
    # A jump to a place needs the coordinates that it acts on, which only a square matrix keeps.
    unknown = setting.algebra.node("slot", (), "unmapped", x[0].uses)
    inner = terms_of(
        jumps, setting, x if matrix.shape[1] == len(x) else [unknown] * matrix.shape[1]
    )
    if any(unknown in ordered(term.move) for term in inner):
        raise ValueError("the matrix of jumps must be square for a Jump with `to`; give `size`")
    terms = [term.mapped(matrix) for term in inner]
    if len(matrix) == len(x):
        return terms
    return [
        term.mapped(np.array(row)[:, None]) for row in identity(setting, len(x)) for term in terms
    ]


def built_in(jumps: Jumps, dim: int) -> _core.Law:
    """A one-dimensional process stands for independent copies."""
    return built(jumps) if jumps.dim == dim else _core.Law.independent([built(jumps)] * dim)


def as_jumps(value: object, name: str) -> Jumps:
    if not isinstance(value, Jumps):
        raise TypeError(f"{name} must be a process from mkvlevy.levy, not {type(value).__name__}")
    return value


class _Sum(Jumps):
    def __init__(self, left: Jumps, right: Jumps) -> None:
        if 1 != left.dim != right.dim != 1:
            sizes = f"{left.dim} and {right.dim}"
            raise ValueError(f"jumps of dimensions {sizes} cannot be added; map one with matrix @")
        super().__init__(max(left.dim, right.dim))
        self._left, self._right = left, right
        self._is_levy = is_levy(left) and is_levy(right)

    def _nodes(self) -> list[Node]:
        return nodes_of(self._left) + nodes_of(self._right)

    def _terms(self, setting: Setting, x: list[Formula]) -> list[JumpTerm]:
        return terms_of(self._left, setting, x) + terms_of(self._right, setting, x)

    def _build(self) -> _core.Law:
        return built_in(self._left, self.dim).plus(built_in(self._right, self.dim))

    def __repr__(self) -> str:
        return f"({self._left!r} + {self._right!r})"


class _Image(Jumps):
    def __init__(self, matrix: Array, jumps: Jumps) -> None:
        if jumps.dim not in (1, matrix.shape[1]) or matrix.shape[1] > checks.MAX_DIM:
            raise ValueError(f"matrix has shape {matrix.shape}; give it {jumps.dim} columns")
        super().__init__(len(matrix))
        self._matrix, self._jumps, self._is_levy = matrix, jumps, is_levy(jumps)

    def _nodes(self) -> list[Node]:
        return nodes_of(self._jumps)

    def _terms(self, setting: Setting, x: list[Formula]) -> list[JumpTerm]:
        return _mapped(self._matrix, self._jumps, setting, x)

    def _build(self) -> _core.Law:
        return built_in(self._jumps, self._matrix.shape[1]).mapped(self._matrix)

    def __repr__(self) -> str:
        return f"{checks.brief(self._matrix)} @ {self._jumps!r}"


class _Multiple(Jumps):
    def __init__(self, factor: Array, jumps: Jumps) -> None:
        if 1 != factor.size != jumps.dim != 1 or not factor.size:
            raise ValueError(f"the factor has {factor.size} entries; give 1 or {jumps.dim}")
        super().__init__(max(factor.size, jumps.dim))
        self._factor, self._jumps, self._is_levy = factor, jumps, is_levy(jumps)

    def _build(self) -> _core.Law:
        return built_in(self._jumps, self.dim).mapped(self._factor * np.eye(self.dim))

    def _nodes(self) -> list[Node]:
        return nodes_of(self._jumps)

    def _terms(self, setting: Setting, x: list[Formula]) -> list[JumpTerm]:
        return _multiplied(self._factor, self._jumps, setting, x)

    def __repr__(self) -> str:
        return f"{checks.brief(self._factor)} * {self._jumps!r}"


class _Scaled(Jumps):
    """Its dimension is a guess, as the shape of an expression may depend on the model's."""

    _is_levy = False

    def __init__(self, factor: Expression, jumps: Jumps, *, is_matrix: bool) -> None:
        node = node_of(factor, "the factor")
        has_rows = any(row.length > 1 or isinstance(row, Listed) for row in node.children)
        super().__init__(
            (node.length if has_rows else 1) if is_matrix else max(node.length, jumps.dim)
        )
        self._factor, self._jumps, self._is_matrix = factor, jumps, is_matrix

    def _nodes(self) -> list[Node]:
        return [node_of(self._factor, "the factor"), *nodes_of(self._jumps)]

    def _terms(self, setting: Setting, x: list[Formula]) -> list[JumpTerm]:
        return (_mapped if self._is_matrix else _multiplied)(self._factor, self._jumps, setting, x)

    def __repr__(self) -> str:
        return f"({self._factor!r}) {'@' if self._is_matrix else '*'} {self._jumps!r}"


class Independent(Jumps):
    """Independent processes on consecutive blocks of coordinates: psi is the sum of theirs.

    Parameters
    ----------
    *jumps : Jumps or None
        The blocks, in order. None is a coordinate without jumps.
    """

    def __init__(self, *jumps: Jumps | None) -> None:
        self._blocks = [j if j is None else as_jumps(j, "jumps") for j in listed(jumps, "jumps")]
        super().__init__(sum(1 if j is None else j.dim for j in self._blocks), *self._blocks)
        self._is_levy = all(map(is_levy, self._blocks))

    def _nodes(self) -> list[Node]:
        return [node for block in self._blocks for node in nodes_of(block)]

    def _terms(self, setting: Setting, x: list[Formula]) -> list[JumpTerm]:
        if self.dim == 1 < len(x) and self._blocks[0]:
            return terms_of(self._blocks[0], setting, x)
        if self.dim != len(x):
            return super()._terms(setting, x)
        unit, first, terms = np.array(identity(setting, len(x))), 0, []
        for block in self._blocks:
            own = slice(first, first := first + (block.dim if block else 1))
            terms += [
                t.mapped(unit[:, own]) for t in (terms_of(block, setting, x[own]) if block else [])
            ]
        return terms

    def _build(self) -> _core.Law:
        zero = _core.Law.normal(np.zeros(1), np.zeros((1, 1)))
        return _core.Law.independent([zero if j is None else built(j) for j in self._blocks])
