"""Functions of z = w.x + shift. Their means need the law of z alone, so any dimension is cheap."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from typing import TYPE_CHECKING, Any

import numpy as np

from .. import _checks, _core
from .._checks import Array
from ._algebra import Term
from ._linear import CoreLeaf, Linear, Setting
from ._sampled import UserFunction

if TYPE_CHECKING:
    from numpy.typing import ArrayLike


class _RidgeTerm(Term):
    def __init__(self, w: ArrayLike = 1.0, shift: ArrayLike = 0.0) -> None:
        self._w = _checks.finite_array(w, "w")
        self._shift = _checks.finite_array(shift, "shift", 1)
        self._shown: dict[str, object] = {}
        if self._w.ndim:
            self._dims, self._shape = frozenset(self._w.shape[-1:]), self._w.shape[:-1]
            values = len(np.atleast_2d(self._w))
            if self._shift.size not in (1, values):
                raise ValueError(
                    f"shift has length {self._shift.size}, but w gives {values} values"
                )
        elif self._shift.size > 1:
            self._dims = frozenset(self._shift.shape)

    def _profile(self, setting: Setting, z: Array) -> tuple[Hashable, _core.Function]:
        """The function of z, and a key for it. A user's function is tried out near `z`."""
        name = type(self).__name__.lower()
        return name, _core.Function.ridge(name)

    def _bind(self, setting: Setting) -> Linear:
        rows = np.atleast_2d(self._w) if self._w.ndim else self._w * np.eye(setting.dim)
        shifts = self._shift + np.zeros(len(rows))
        key, profile = self._profile(setting, rows[:1] @ setting.center + shifts[0])
        terms = [_core.Term(profile, rows[i : i + 1], shifts[i : i + 1]) for i in range(len(rows))]
        shape = () if self._w.ndim == 1 else (len(rows),)
        return Linear.of(CoreLeaf((key, rows.tobytes(), shifts.tobytes()), shape, terms))

    def __repr__(self) -> str:
        shown = dict(self._shown)
        if self._w.ndim or self._w != 1:
            shown["w"] = self._w
        if self._shift.any():
            shown["shift"] = self._shift
        return _checks.call_text(type(self).__name__, **shown)


class Cos(_RidgeTerm):
    """cos z. Its mean is one value of the characteristic function.

    Parameters
    ----------
    w : float, vector or matrix
        z = w.x + shift. A vector gives one value, a k x d matrix k, and a number one a coordinate.
    shift : float or vector
    """


class Sin(_RidgeTerm):
    """sin z. Its mean is one value of the characteristic function.

    Parameters
    ----------
    w, shift
        z = w.x + shift, as for `Cos`.
    """


class Tanh(_RidgeTerm):
    """tanh z.

    Parameters
    ----------
    w, shift
        z = w.x + shift, as for `Cos`.
    """


class Arctan(_RidgeTerm):
    """arctan z.

    Parameters
    ----------
    w, shift
        z = w.x + shift, as for `Cos`.
    """


class Lorentzian(_RidgeTerm):
    """1 / (1 + z^2).

    Parameters
    ----------
    w, shift
        z = w.x + shift, as for `Cos`.
    """


class Step(_RidgeTerm):
    """1 if z > 0, and otherwise 0.

    Parameters
    ----------
    w, shift
        z = w.x + shift, as for `Cos`.
    """


class Power(_RidgeTerm):
    """z^k. Its mean is exact, from cumulants, and is refused where the moment is infinite.

    Parameters
    ----------
    w, shift
        z = w.x + shift, as for `Cos`.
    k : int
        The power, from 0 to 16.
    """

    def __init__(self, w: ArrayLike = 1.0, shift: ArrayLike = 0.0, k: int = 1) -> None:
        super().__init__(w, shift)
        self._k = self._shown["k"] = _checks.integer(k, "k", 0, _core.MAX_ORDER)

    def _profile(self, setting: Setting, z: Array) -> tuple[Hashable, _core.Function]:
        return ("power", self._k), _core.Function.power(max(self._k, 1))

    def _bind(self, setting: Setting) -> Linear:
        linear = super()._bind(setting)
        return linear if self._k else Linear(np.ones(linear.shape))


class Ridge(_RidgeTerm):
    """f(z) for a Python function of one variable, in any dimension.

    Parameters
    ----------
    f : callable
        Takes z of shape (n,) and returns shape (n,). It must be finite on the whole line.
    w, shift
        z = w.x + shift, as for `Cos`.
    breaks : sequence of float
        The z at which f jumps or has a kink. Declaring them saves searching for them.
    """

    def __init__(
        self,
        f: Callable[..., Any],
        w: ArrayLike = 1.0,
        shift: ArrayLike = 0.0,
        breaks: ArrayLike = (),
    ) -> None:
        super().__init__(w, shift)
        self._f = self._shown["f"] = _checks.function(f, "f")
        self._breaks = _checks.breaks(breaks)

    def _profile(self, setting: Setting, z: Array) -> tuple[Hashable, _core.Function]:
        sample = UserFunction(self._f, setting.name, z, flat=True)
        return (id(self._f), self._breaks), _core.Function.sampled(1, 1, sample, list(self._breaks))
