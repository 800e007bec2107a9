"""The node of a ridge term, and the functions of one variable that it applies."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol

import numpy as np

from .. import _checks, _core
from .._checks import Array
from ._callables import UserFunction
from ._linear import CoreLeaf, Linear, Setting
from ._nodes import Node

if TYPE_CHECKING:
    from numpy.typing import ArrayLike


class Compiled(NamedTuple):
    key: Hashable
    function: _core.Function
    lent: object = None


class Profile(Protocol):
    def compiled(self, setting: Setting, z: Array) -> Compiled:
        """The core's form of the function. A user's is tried out near `z`."""

    def shown(self) -> dict[str, object]:
        """The arguments that a repr names."""


class NamedProfile(NamedTuple):
    name: str

    def compiled(self, setting: Setting, z: Array) -> Compiled:
        return Compiled(self.name, _core.Function.ridge(self.name))

    def shown(self) -> dict[str, object]:
        return {}


class PowerProfile(NamedTuple):
    k: int

    def compiled(self, setting: Setting, z: Array) -> Compiled:
        return Compiled(("power", self.k), _core.Function.power(max(self.k, 1)))

    def shown(self) -> dict[str, object]:
        return {"k": self.k}


class UserProfile(NamedTuple):
    f: Callable[..., Any]
    breaks: tuple[float, ...]

    def compiled(self, setting: Setting, z: Array) -> Compiled:
        sample = UserFunction(self.f, setting.name, z, flat=True)
        function = _core.Function.sampled(1, 1, sample, list(self.breaks))
        return Compiled((id(self.f), self.breaks), function, sample)

    def shown(self) -> dict[str, object]:
        return {"f": self.f}


class RidgeNode(Node):
    def __init__(self, name: str, profile: Profile, w: ArrayLike, shift: ArrayLike) -> None:
        self._name, self._profile = name, profile
        self._w = _checks.finite_array(w, "w")
        self._shift = _checks.finite_array(shift, "shift", 1)
        if self._w.ndim:
            self.dims, self.shape = frozenset(self._w.shape[-1:]), self._w.shape[:-1]
            values = len(np.atleast_2d(self._w))
            if self._shift.size not in (1, values):
                raise ValueError(
                    f"shift has length {self._shift.size}, but w gives {values} values"
                )
        elif self._shift.size > 1:
            self.dims = frozenset(self._shift.shape)

    def bind(self, setting: Setting) -> Linear:
        rows = np.atleast_2d(self._w) if self._w.ndim else self._w * np.eye(setting.dim)
        shifts = self._shift + np.zeros(len(rows))
        key, profile, lent = self._profile.compiled(setting, rows[:1] @ setting.center + shifts[0])
        terms = [_core.Term(profile, rows[i : i + 1], shifts[i : i + 1]) for i in range(len(rows))]
        shape = () if self._w.ndim == 1 else (len(rows),)
        if self._profile == PowerProfile(0):
            return Linear(np.ones(shape))
        return Linear.of(CoreLeaf((key, rows.tobytes(), shifts.tobytes()), shape, terms, lent=lent))

    def __repr__(self) -> str:
        shown = self._profile.shown()
        if self._w.ndim or self._w != 1:
            shown["w"] = self._w
        if self._shift.any():
            shown["shift"] = self._shift
        return _checks.call_text(self._name, **shown)
