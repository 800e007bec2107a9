"""A user's function of expressions, which the core calls back."""

from __future__ import annotations

import itertools
from collections.abc import Callable
from typing import Any

import numpy as np

from .._formulas.arrays import Value, array_of, leaf_at
from .._formulas.graph import Formula, rewritten
from .._formulas.leaves import Opaque
from .._formulas.program import Program
from .._support.checks import Array, brief
from .._support.user_calls import called, with_output_type
from .node import Node, Setting
from .operations import Operation
from .printing import Text, call_text

#: Seven points, so that no axis of the value is mistaken for that of the points. They lie this
#: close together, as the function may be defined on a small range only.
_TRIAL_POINTS, _TRIAL_SPREAD = 7, 1e-3
#: A function may work in single precision, where the size of a batch can change this many digits.
SAME_VALUE = 1e-5


class _Batched:
    """Takes the entries of all arguments as columns, and returns those of the value."""

    def __init__(
        self, fn: Callable[..., Any], shapes: list[tuple[int, ...]], label: str, point: Array
    ) -> None:
        self._fn, self._shapes, self._label = with_output_type(fn, "d"), shapes, label
        trial = np.tile(point, (_TRIAL_POINTS, 1))
        try:
            self.shape = np.shape(self._raw(trial))[1:]
        except (TypeError, ValueError) as error:
            raise type(error)(
                f"{label} fails on an array of points near the start: {error}; it must be "
                "vectorised"
            ) from error
        self(trial)
        trial += _TRIAL_SPREAD * np.sin(np.arange(trial.size)).reshape(trial.shape) ** 2
        try:
            every, fewer = self(trial)[:2], self(trial[:2])
        except ValueError:
            return
        size = np.abs(np.nan_to_num(every)).max()
        if not np.allclose(fewer, every, SAME_VALUE, SAME_VALUE * size, equal_nan=True):
            raise ValueError(
                f"{label} is not vectorised: its value at a point depends on the other points, or "
                "is random; write a mean over the particles with E"
            )

    def _on_columns(self, points: Array) -> Any:
        ends = itertools.accumulate(int(np.prod(shape)) for shape in self._shapes[:-1])
        blocks = zip(np.split(points, list(ends), axis=1), self._shapes, strict=True)
        return self._fn(*(block.reshape(len(points), *shape) for block, shape in blocks))

    def _raw(self, points: Array) -> Any:
        return called(self._on_columns, points, self._label)

    def __call__(self, points: Array) -> Array:
        values = self._raw(points)
        if values.dtype.kind not in "biuf":
            raise TypeError(f"{self._label} returned {values.dtype} values; it must return reals")
        if values.shape != (len(points), *self.shape) or values.size == 0:
            raise ValueError(
                f"{self._label} returned shape {values.shape} for {len(points)} points; it must be "
                "vectorised, with the points along the first axis"
            )
        return np.array(values.reshape(len(points), -1), dtype=np.float64)


def _near_start(setting: Setting, formulas: list[Formula]) -> Array:
    """Their values at time zero, if every particle were at the centre."""
    algebra = setting.algebra

    def rule(_: Formula, formula: Formula) -> Formula:
        if formula.op == "density":
            return algebra.one
        if formula.op in ("mean", "pair", "given"):
            return formula.args[0]
        if formula.op == "leaf":
            return leaf_at(algebra, formula.data[0], algebra.x)[int(formula.data[1])]
        return algebra.x[int(formula.data)] if formula.op == "y" else formula

    program = Program(rewritten(formulas, rule, lambda _: True), [*algebra.x, algebra.t])
    values: Array = program.at(np.append(setting.center, 0.0)[None])[0]
    return np.nan_to_num(values, posinf=1.0, neginf=-1.0)


class BlackBox(Operation):
    def __init__(
        self,
        fn: Callable[..., Any],
        children: list[Node],
        breaks: tuple[float, ...],
        *,
        rows: bool = False,
    ) -> None:
        """With `rows`, the one argument arrives with shape (n, d) even for d = 1."""
        self._adopt(*children)
        self._fn, self._breaks, self._rows = fn, breaks, rows

    def lower(self, setting: Setting, values: list[Value]) -> Value:
        arrays = [setting.formulas(value) for value in values]
        shapes = [(array.size,) if self._rows else array.shape for array in arrays]
        args = [formula for array in arrays for formula in array.flat]
        label = f"{setting.name} holds the function {self._name}, which"
        batched = _Batched(self._fn, shapes, label, _near_start(setting, args))
        opaque = Opaque.sampled(
            batched, len(args), int(np.prod(batched.shape)), self._breaks, has_mean=False
        )
        return array_of(setting.algebra.call(opaque, args), batched.shape)

    @property
    def _name(self) -> str:
        return brief(self._fn) if hasattr(self._fn, "__name__") else type(self._fn).__name__

    def text(self, parts: list[Text], latex: bool) -> Text:
        if latex:
            return call_text(f" {self._name}".strip("<> "), parts, latex)
        return call_text("apply", [Text(self._name), *parts], latex)
