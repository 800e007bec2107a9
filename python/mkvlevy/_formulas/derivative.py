"""The derivatives of formulas: by one variable, or along a motion of the particles."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence

from .graph import FIELDS, LAW, LOCAL, OTHER, STATE, Formula, is_open, ordered, substituted
from .local import place_of
from .means import Averager

#: A black box is differenced over this step, to the fourth order. For a function that changes over
#: a hundredth or more, that is right to ten digits.
_STEP = 1e-4
_STENCIL = (-2, 1 / 12), (-1, -2 / 3), (1, 2 / 3), (2, -1 / 12)
#: Their values only change by steps.
STAIRCASES = frozenset({"less", "less_equal", "equal", "sign", "floor", "rint"})


class NotDifferentiable(ValueError):
    """Its text says why, as a sentence without its subject."""


def _of(op: str, *args: Formula) -> Formula:
    return args[0].algebra.apply(op, *args)


#: The partial derivatives of each operation, from its value and its arguments.
_PARTIALS: dict[str, Callable[..., tuple[Formula | float, ...]]] = {
    "absolute": lambda _, u: (_of("sign", u),),
    "arccos": lambda _, u: (-1 / _of("sqrt", 1 - u * u),),
    "arccosh": lambda _, u: (1 / _of("sqrt", u * u - 1),),
    "arcsin": lambda _, u: (1 / _of("sqrt", 1 - u * u),),
    "arcsinh": lambda _, u: (1 / _of("sqrt", 1 + u * u),),
    "arctan": lambda _, u: (1 / (1 + u * u),),
    "arctan2": lambda _, u, v: (v / (u * u + v * v), -u / (u * u + v * v)),
    "arctanh": lambda _, u: (1 / (1 - u * u),),
    "cbrt": lambda f, _: (1 / (3 * f * f),),
    "cos": lambda _, u: (-_of("sin", u),),
    "cosh": lambda _, u: (_of("sinh", u),),
    "divide": lambda f, _, v: (1 / v, -f / v),
    "erf": lambda _, u: (2 / math.sqrt(math.pi) * _of("exp", -u * u),),
    "erfc": lambda _, u: (-2 / math.sqrt(math.pi) * _of("exp", -u * u),),
    "exp": lambda f, _: (f,),
    "expm1": lambda f, _: (f + 1,),
    "fmod": lambda f, u, v: (1.0, (f - u) / v),
    "log": lambda _, u: (1 / u,),
    "log1p": lambda _, u: (1 / (1 + u),),
    "power": lambda f, u, v: (v * _of("power", u, v - 1), f * _of("log", u)),
    "sin": lambda _, u: (_of("cos", u),),
    "sinh": lambda _, u: (_of("cosh", u),),
    "sqrt": lambda f, _: (0.5 / f,),
    "tan": lambda f, _: (1 + f * f,),
    "tanh": lambda f, _: (1 - f * f,),
    "wrap": lambda *_: (1.0,),
}


def _differenced(part: Formula, operation: Formula, k: int) -> Formula:
    """By the k-th argument of an operation, which is the part itself or the call that it picks."""
    algebra, args = part.algebra, operation.args

    def at(shift: float) -> Formula:
        moved = algebra.like(operation, (*args[:k], args[k] + shift, *args[k + 1 :]))
        return moved if operation is part else algebra.like(part, (moved,))

    return algebra.sum(0.0, ((weight / _STEP, at(n * _STEP)) for n, weight in _STENCIL))


def _slope(part: Formula, slopes: dict[Formula, Formula]) -> Formula:
    algebra, op, zero = part.algebra, part.op, part.algebra.zero
    operation = part.args[0] if op == "pick" else part
    inner = [slopes.get(arg, zero) for arg in operation.args]
    if op == "call" or op in STAIRCASES or all(own is zero for own in inner):
        return zero
    if op == "where":
        return algebra.apply("where", part.args[0], *inner[1:])
    if op in ("minimum", "maximum"):
        sides = inner if op == "minimum" else inner[::-1]
        return algebra.apply("where", algebra.apply("less", *part.args), *sides)

    def partial(k: int) -> Formula | float:
        if op == "sum":
            return float(part.data[1][k])
        if op == "product":
            lowered = [n - (j == k) for j, n in enumerate(part.data)]
            return int(part.data[k]) * algebra.product(zip(part.args, lowered, strict=True))
        return (
            _PARTIALS[op](part, *part.args)[k]
            if op in _PARTIALS
            else _differenced(part, operation, k)
        )

    return algebra.sum(
        0.0, ((1.0, own * partial(k)) for k, own in enumerate(inner) if own is not zero)
    )


def derivative(formula: Formula, variable: Formula) -> Formula:
    """Means count as constants, and so does a step away from its place."""
    slopes = {variable: variable.algebra.one}
    for part in ordered([formula]):
        if part is not variable and part.uses & variable.uses and is_open(part):
            with part.algebra.deriving_from(part):
                slopes[part] = _slope(part, slopes)
    return slopes.get(formula, variable.algebra.zero)


def derivatives_along(
    averager: Averager,
    formulas: Sequence[Formula],
    velocity: Sequence[Formula],
    *,
    moves_law: bool,
    ignores_steps: bool = False,
) -> list[Formula]:
    """As the particle moves with this velocity. With `moves_law` all others do too, and then the
    formulas must hold no terms. The past stays as it was."""
    algebra, zero = averager.algebra, averager.algebra.zero
    slopes = dict(zip(algebra.x, velocity, strict=True))
    moving = STATE | OTHER | LAW if moves_law else STATE
    parts = ordered(formulas, lambda part: part.uses & moving and part.op != "delay")
    if moves_law and any(part.op == "y" for part in parts):
        if any(part.op in FIELDS for part in ordered(velocity)):
            raise NotDifferentiable("holds a kernel that does not separate, or a local term")
        of_others = substituted(velocity, dict(zip(algebra.x, algebra.y, strict=True)))
        slopes |= zip(algebra.y, of_others, strict=True)
    for part in parts:
        inner = part.args[0].args if part.op == "pick" else part.args
        if part.op == "delay" or all(slopes.get(arg, zero) is zero for arg in inner):
            continue
        if part.op in STAIRCASES and not ignores_steps and not _compares_gap(part, slopes):
            raise NotDifferentiable("holds a comparison or a step")
        with algebra.deriving_from(part):
            if part.op == "flux":
                slopes[part] = averager.flux(slopes[inner[0]], *part.data) if moves_law else zero
            elif part.op == "mean":
                slopes[part] = averager.over_x(slopes[inner[0]]) if moves_law else zero
            elif part.op == "pair":
                slopes[part] = averager.over_y(slopes[inner[0]])
            elif part.op in LOCAL:
                slopes[part] = _local_slope(part, slopes, moves_law)
            else:
                slopes[part] = _slope(part, slopes)
    return [slopes.get(formula, zero) for formula in formulas]


def _local_slope(part: Formula, slopes: dict[Formula, Formula], moves_law: bool) -> Formula:
    """It has a formula if its place rests, or if all particles' places move alike."""
    algebra = part.algebra
    speeds = [slopes.get(own, algebra.zero) for own in place_of(part)]
    if any(own.uses & STATE if moves_law else own is not algebra.zero for own in speeds):
        raise NotDifferentiable("holds a density or a mean with given")
    if part.op == "density" or not moves_law:
        return algebra.zero
    return algebra.given(slopes.get(part.args[0], algebra.zero), place_of(part))


def _compares_gap(step: Formula, slopes: dict[Formula, Formula]) -> bool:
    """Whether it compares two things that move alike."""
    return len(step.args) == 2 and slopes.get(step.args[0]) is slopes.get(step.args[1])
