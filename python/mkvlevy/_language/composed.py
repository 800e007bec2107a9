"""The mean of a function of a linear image of the state, as a value of the state itself."""

from __future__ import annotations

from collections.abc import Callable, Iterable

import numpy as np

from .._formulas.algebra import Algebra
from .._formulas.arrays import Formulas, Value, array_of
from .._formulas.graph import Formula, copied
from .._support.checks import Array
from .expression import Expression
from .node import Setting
from .operations import Operation
from .printing import Text


def images_of(
    formulas: Iterable[Formula], algebra: Algebra, matrix: Array, shift: Array
) -> list[Formula]:
    """Formulas of matrix @ X + shift, as formulas of X in its own algebra."""

    def image(part: Formula) -> Formula:
        row = np.asarray(matrix[part.data]).tolist()
        terms = zip(row, algebra.x if part.op == "x" else algebra.y, strict=True)
        return algebra.sum(float(shift[part.data]), terms)

    return copied(formulas, algebra, image)


class Composed(Operation):
    def __init__(self, read: Callable[[Setting], Formulas], matrix: Array, shift: Array) -> None:
        """`read` gives formulas of matrix @ X + shift, without terms, in that image's setting."""
        self._read, self._matrix, self._shift = read, matrix, shift

    def lower(self, setting: Setting, values: list[Value]) -> Value:
        center = self._matrix @ setting.center + self._shift
        formulas = self._read(Setting(len(self._matrix), center))
        images = images_of(formulas.flat, setting.algebra, self._matrix, self._shift)
        return array_of(images, formulas.shape)

    def text(self, parts: list[Text], latex: bool) -> Text:
        return Text("a mean under a projection")


def as_expression(formulas: list[Formula]) -> Expression:
    """For formulas without terms."""
    dim, array = formulas[0].algebra.dim, array_of(formulas)
    return Expression(Composed(lambda _: array, np.eye(dim), np.zeros(dim)))
