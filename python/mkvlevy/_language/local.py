"""Densities and conditional means, which read the law at the particle's own place."""

from __future__ import annotations

from collections.abc import Hashable

from .._formulas.arrays import Value, array_of
from .._formulas.graph import Formula
from .._formulas.local import as_coordinate
from .node import Node, Setting
from .operations import Operation
from .printing import Text, call_text

#: A kernel estimate and a grid both stop at this many coordinates.
_MOST_COORDINATES = 3


def _coordinates(node: Node, setting: Setting, value: Value, name: str) -> list[Formula]:
    entries = list(setting.formulas(value).flat)
    found = [as_coordinate(entry) for entry in entries]
    axes = {own[0] for own in found if own}
    if len(axes) < len(entries):
        raise ValueError(
            f"{setting.name} holds {node!r}, whose {name} must be X or different coordinates of "
            "it, as X[0] or [X[0], X[2]]; make any other function a coordinate of the model"
        )
    if len(axes) > _MOST_COORDINATES and (name == "z" or len(axes) < setting.dim):
        raise ValueError(
            f"{setting.name} holds {node!r}, whose {name} has {len(axes)} coordinates; "
            f"give at most {_MOST_COORDINATES}"
        )
    return entries


class Density(Operation):
    def __init__(self, place: Node) -> None:
        self._adopt(place)

    def signature(self) -> Hashable:
        return ()

    def lower(self, setting: Setting, values: list[Value]) -> Value:
        place = _coordinates(self, setting, values[0], "z")
        return array_of([setting.algebra.density(place)], ())

    def text(self, parts: list[Text], latex: bool) -> Text:
        return call_text("density", parts, latex)


class ConditionalMean(Operation):
    def __init__(self, f: Node, given: Node) -> None:
        if f.holds_other or given.holds_other:
            raise ValueError("a mean with given is over X, so it cannot hold Y; write X for it")
        self._adopt(f, given)
        self.length = f.length

    def signature(self) -> Hashable:
        return ()

    def lower(self, setting: Setting, values: list[Value]) -> Value:
        place = _coordinates(self, setting, values[1], "given")

        def mean(f: Formula) -> Formula:
            return setting.averager.given(f, place)

        return setting.entrywise(mean, values[0])

    def text(self, parts: list[Text], latex: bool) -> Text:
        return call_text("E", [parts[0], Text(f"given={parts[1].string}")], latex)
