"""The nodes that are not terms: numbers, variables, means, and NumPy's operations."""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterator
from contextlib import contextmanager
from typing import Any, TypeGuard

import numpy as np

from .._formulas.arrays import Formulas, Value, array_of, entrywise, matrix_product
from .._formulas.graph import Formula
from .._formulas.leaves import Linear
from .._formulas.ufuncs import Rule, rule_for
from .._support.checks import Array
from .node import Node, Setting
from .printing import ATOM, Text, call_text, list_text, number_text
from .thresholds import (
    ARITHMETIC,
    COMPARISONS,
    STAIRCASES,
    Written,
    compared,
    with_divisions,
    written,
)

#: Under a threshold, this many levels of arithmetic are read as they were written.
_WRITTEN_DEPTH = 4


@contextmanager
def blaming(node: Node, setting: Setting) -> Iterator[None]:
    """NumPy's complaints about shapes, with the place where they arose."""
    try:
        yield
    except (ValueError, IndexError) as error:
        if "is too large" in str(error):
            raise
        raise ValueError(
            f"{setting.name} holds {node!r}, whose shapes do not fit for d = {setting.dim}: "
            f"{str(error).rstrip('. ')}; correct it, or give dim"
        ) from None


class Constant(Node):
    def __init__(self, value: Array) -> None:
        self.value, self.shape = value, value.shape
        self.length = len(value) if value.ndim else 1

    def signature(self) -> Hashable:
        return self.shape

    def lower(self, setting: Setting, values: list[Value]) -> Value:
        return Linear(self.value)

    def text(self, parts: list[Text], latex: bool) -> Text:
        return number_text(self.value, latex)


class Operation(Node):
    """Its length is a guess, since its shape may depend on the dimension."""

    claims_length = False


class Variable(Operation):
    def __init__(self, name: str) -> None:
        self._name, self.holds_other = name, name == "Y"

    def least_entries(self, dim: int, operands: list[int]) -> int:
        return 1 if self._name == "t" else dim

    def signature(self) -> Hashable:
        return self._name

    def lower(self, setting: Setting, values: list[Value]) -> Value:
        algebra = setting.algebra
        if self._name == "t":
            if setting.initial is None:
                raise ValueError(
                    f"{setting.name} holds mk.t, but a law has no time; use a Solution's expect"
                )
            return array_of([algebra.t], ())
        coordinates = algebra.x
        if self._name == "Y":
            coordinates = [
                x + algebra.node("wrap", (y - x,), period) if period else y
                for x, y, period in zip(algebra.x, algebra.y, setting.periods, strict=True)
            ]
        return array_of(coordinates, (setting.dim,) if setting.dim > 1 else ())

    def text(self, parts: list[Text], latex: bool) -> Text:
        return Text(self._name)


class Mean(Operation):
    def __init__(self, child: Node) -> None:
        self._adopt(child)
        self.length, self.holds_other = child.length, False

    def signature(self) -> Hashable:
        return ()

    def lower(self, setting: Setting, values: list[Value]) -> Value:
        if self.children[0].holds_other:
            return setting.entrywise(setting.averager.over_y, values[0])
        return setting.averaged(values[0])

    def text(self, parts: list[Text], latex: bool) -> Text:
        return call_text("E", parts, latex)


class Entrywise(Operation):
    is_entrywise = True

    def __init__(self, ufunc: np.ufunc, children: list[Node], output: int = 0) -> None:
        self._adopt(*children)
        self.ufunc, self._output = ufunc, output
        self.length = max(child.length for child in children)
        # An array times X shows the dimension, even if a sum then hides it.
        if self.length > 1 and any(isinstance(child, Variable) for child in children):
            self.likely_dim = max(self.likely_dim, self.length)

    def signature(self) -> Hashable:
        return self.ufunc, self._output

    def lower(self, setting: Setting, values: list[Value]) -> Value:
        rule = rule_for(setting.algebra, self.ufunc, self._output)
        try:
            with blaming(self, setting):
                if self.ufunc in COMPARISONS + STAIRCASES and any(
                    map(_is_arithmetic, self.children)
                ):
                    return self._as_written(setting, rule, values)
                return setting.entrywise(rule, *values)
        except TypeError as error:
            raise TypeError(
                f"{setting.name} holds {self!r}, which does not work on reals: {error}"
            ) from None

    def _written(self, setting: Setting, depth: int) -> Formulas:
        operands = [
            child._written(setting, depth - 1)  # noqa: SLF001
            if depth and _is_arithmetic(child)
            else setting.formulas(setting.known_value(child))
            for child in self.children
        ]
        return written(self.ufunc, operands)

    def _as_written(self, setting: Setting, rule: Rule, values: list[Value]) -> Formulas:
        def lowered(own: Written, *operands: Formula) -> Formula:
            if self.ufunc in STAIRCASES:
                return rule(with_divisions(own.operands[0]))
            return compared(own, operands[0] - operands[1]) or rule(*operands)

        own = self._written(setting, _WRITTEN_DEPTH)
        return entrywise(lowered, own, *map(setting.formulas, values))

    def text(self, parts: list[Text], latex: bool) -> Text:
        call = call_text(self.ufunc.__name__, parts, latex)
        return Text(f"{call.string}[{self._output}]") if self.ufunc.nout > 1 else call


def _is_arithmetic(node: Node) -> TypeGuard[Entrywise]:
    return isinstance(node, Entrywise) and node.ufunc in ARITHMETIC


def is_plainly_real(node: Node) -> bool:
    """Whether its form shows that it is no truth value. Sums and products of those may be."""
    if isinstance(node, Indexed):
        return is_plainly_real(node.children[0])
    if isinstance(node, Entrywise):
        gives_truth = "?" in node.ufunc.types[0].partition(">")[2] or node.ufunc is np.heaviside
        is_mixing = node.ufunc in (*ARITHMETIC, np.minimum, np.maximum)
        return any(map(is_plainly_real, node.children)) if is_mixing else not gives_truth
    return isinstance(node, Variable)


class AsScalar(Operation):
    """An expression that NumPy has put in an array as one entry, before its shape was known."""

    def __init__(self, child: Node) -> None:
        self._adopt(child)

    def signature(self) -> Hashable:
        return ()

    def lower(self, setting: Setting, values: list[Value]) -> Value:
        if math.prod(values[0].shape) > 1:
            raise ValueError(
                f"{setting.name} holds a function that took {self!r} for a single number, though "
                f"its shape is {values[0].shape}; wrap that function in mk.apply, or use @"
            )
        return values[0]

    def text(self, parts: list[Text], latex: bool) -> Text:
        return parts[0]


class MatrixProduct(Operation):
    def __init__(self, left: Node, right: Node) -> None:
        self._adopt(left, right)
        if left.shape and right.shape is None:
            self.length = left.shape[0] if len(left.shape) == 2 else 1
            self.likely_dim = (
                right.likely_dim if right.length > 1 else max(self.likely_dim, left.shape[-1])
            )
        elif right.shape and left.shape is None:
            self.length = right.shape[1] if len(right.shape) == 2 else 1
            self.likely_dim = (
                left.likely_dim if left.length > 1 else max(self.likely_dim, right.shape[0])
            )

    def signature(self) -> Hashable:
        return ()

    def lower(self, setting: Setting, values: list[Value]) -> Value:
        with blaming(self, setting):
            return matrix_product(setting.algebra, *values)

    def text(self, parts: list[Text], latex: bool) -> Text:
        return call_text("matmul", parts, latex)


class Listed(Operation):
    def __init__(self, children: list[Node]) -> None:
        self._adopt(*children)
        self.length = len(children)

    def signature(self) -> Hashable:
        return ()

    def lower(self, setting: Setting, values: list[Value]) -> Value:
        with blaming(self, setting):
            return np.stack([setting.formulas(value) for value in values])

    def text(self, parts: list[Text], latex: bool) -> Text:
        return list_text(parts, latex)


def _index_text(index: Any) -> str:
    if isinstance(index, slice):
        ends = (index.start, index.stop, *([] if index.step is None else [index.step]))
        return ":".join("" if end is None else str(end) for end in ends)
    return "..." if index is Ellipsis else str(np.asarray(index).tolist())


class Indexed(Operation):
    def __init__(self, child: Node, indices: tuple[Any, ...]) -> None:
        self._adopt(child)
        self._indices = indices
        first = indices[0] if indices else None
        if isinstance(first, int) and child.length == 1:
            self.likely_dim = max(self.likely_dim, first + 1, -first)

    def signature(self) -> Hashable:
        return tuple(map(_index_text, self._indices))

    def lower(self, setting: Setting, values: list[Value]) -> Value:
        with blaming(self, setting):
            # For d = 1, X[0] is X.
            return np.asarray(np.atleast_1d(setting.formulas(values[0]))[self._indices], object)

    def text(self, parts: list[Text], latex: bool) -> Text:
        base, inner = parts[0].within(ATOM, latex), ", ".join(map(_index_text, self._indices))
        return Text(f"{{{base}}}_{{{inner}}}" if latex else f"{base}[{inner}]")


def lifted(setting: Setting, result: Any) -> Formulas:
    """NumPy fills what it adds to an array of formulas with plain numbers."""
    return entrywise(setting.algebra.lift, np.asarray(result, object))
