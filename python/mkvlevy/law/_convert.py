"""Everything that is accepted where a law is."""

from __future__ import annotations

from .. import _checks
from ._base import Law
from ._discrete import Dirac


def as_law(value: object, name: str) -> Law:
    if isinstance(value, Law):
        return value
    if any(kind.__module__.startswith("scipy.stats") for kind in type(value).__mro__):
        from ._scipy import from_scipy

        return from_scipy(value, name)
    try:
        return Dirac(_checks.finite_array(value, name, 1))
    except TypeError as error:
        raise TypeError(f"{error}; give a law, a frozen scipy.stats law or a point") from None
