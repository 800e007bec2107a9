"""What the formulas of densities and conditional means are made of."""

from __future__ import annotations

from collections.abc import Iterable

from .graph import LAW, LOCAL, STATE, Formula, ordered


def as_coordinate(formula: Formula) -> tuple[int, float] | None:
    """Its axis and its factor, if it is a multiple of one coordinate of X plus anything free of
    X."""
    terms = (
        zip(formula.data[1], formula.args, strict=True) if formula.op == "sum" else [(1, formula)]
    )
    moving = [(weight, arg) for weight, arg in terms if arg.uses & STATE]
    if len(moving) != 1 or moving[0][1].op != "x":
        return None
    return moving[0][1].data, moving[0][0]


def place_of(part: Formula) -> tuple[Formula, ...]:
    """The arguments of a density or a conditional mean that say where it is taken."""
    return part.args[part.op == "given" :]


def axes_of(part: Formula) -> tuple[int, ...]:
    """The coordinates at which it is taken, in rising order."""
    if any(own.op != "x" for own in place_of(part)):
        raise ValueError(
            "a density or a mean with given needs coordinates of the model's own X, and this "
            "projection mixes them; use the expect of the whole law"
        )
    return tuple(own.data for own in place_of(part))


def local_parts(formulas: Iterable[Formula]) -> list[Formula]:
    """Those within means too."""
    return [part for part in ordered(formulas, lambda own: own.uses & LAW) if part.op in LOCAL]
