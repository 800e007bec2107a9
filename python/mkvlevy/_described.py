"""The common ground of laws and jumps: a description that the core's object is built from."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np

from . import _core
from ._checks import MAX_DIM, Array, call_text


def without_caches(thing: object) -> dict[str, Any]:
    """Its state for a pickle."""
    return {
        name: value
        for name, value in vars(thing).items()
        if not isinstance(getattr(type(thing), name, None), cached_property)
    }


class Described:
    def __init__(self, dim: int, /, *parts: object, **parameters: object) -> None:
        if dim > MAX_DIM:
            name = type(self).__name__
            raise ValueError(f"{name} has dimension {dim:,}, above the limit of {MAX_DIM:,}")
        self._dim, self._parts, self._parameters = dim, parts, parameters

    @property
    def dim(self) -> int:
        """The number of coordinates."""
        return self._dim

    def _build(self) -> _core.Law:
        raise NotImplementedError

    @cached_property
    def _built(self) -> _core.Law:
        return self._build()

    def __getstate__(self) -> dict[str, Any]:
        return without_caches(self)

    def __repr__(self) -> str:
        return call_text(type(self).__name__, *self._parts, **self._parameters)


def built(described: Described) -> _core.Law:
    """The core's form of a law, or of the law of J_1."""
    return described._built  # noqa: SLF001


def point(location: Array) -> _core.Law:
    return _core.Law.normal(location, np.zeros((len(location), len(location))))


def listed(parts: tuple[Any, ...], name: str) -> tuple[Any, ...]:
    """Accept f(a, b) and f([a, b]) alike."""
    if len(parts) == 1 and isinstance(parts[0], (list, tuple)):
        parts = tuple(parts[0])
    if not parts:
        raise ValueError(f"{name} is empty; give at least one")
    return parts
