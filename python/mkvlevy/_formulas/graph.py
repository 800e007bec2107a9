"""One scalar formula, and ways through a graph of them that do not recurse."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from operator import attrgetter
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .algebra import Algebra

#: What a formula can depend on: the particle, another particle, the time and the law.
STATE, OTHER, TIME, LAW = 1, 2, 4, 8
#: What reads the law at the particle's own place.
LOCAL = frozenset({"density", "given"})
#: What is a function of X through the law.
FIELDS = LOCAL | {"pair"}
#: Means bind the variables in their arguments, so that most ways through a graph stop at them.
BINDERS = frozenset({"mean", "pair", "rank", "flux"}) | LOCAL
#: What the law at one time does not give.
EVENTS = frozenset({"flux", "delay", "elapsed", "input"})


class Formula:
    """Made by an `Algebra`, which gives equal formulas one object.

    `op` is one of the core's operations, or one of these:

    x, y, slot  a coordinate of X or of Y, or a variable that stands for something else
    t           the time
    sum         `data` is a constant and the arguments' weights; with no arguments, a number
    product     `data` is the arguments' whole exponents
    wrap        the argument less the nearest multiple of `data`
    call, pick  an `Opaque` function applied to the arguments, and one of its outputs
    mean, pair  the mean over X, and that over Y at fixed X
    rank        the mean over Y of a weight, where a key is below a threshold
    density     the density of its arguments, which are rising coordinates of X
    given       the mean of its first argument, given the others, which are such coordinates
    leaf        `data` is a `Leaf` and the index of one of its means
    flux        the sum of a weight over the arrivals at a wall, whose axis and side `data` has
    delay       a coordinate, a mean or a flux, a lag of `data` ago
    elapsed     whether the lag `data` has passed, as it always has for a stationary law
    input       zero, or what is fed into the linearised equation of a stationary law
    """

    __slots__ = ("algebra", "args", "data", "is_flag", "number", "op", "origin", "uses")

    def __init__(
        self, algebra: Algebra, op: str, args: tuple[Formula, ...], data: Any, uses: int
    ) -> None:
        self.algebra, self.op, self.args, self.data, self.uses = algebra, op, args, data, uses
        #: Larger than those of its arguments.
        self.number = next(algebra.numbers)
        #: The argument of the model and the part of the expression that it came from.
        self.origin = algebra.origin
        #: Whether it is zero or one.
        self.is_flag: bool = op in ("less", "less_equal", "equal", "elapsed") or (
            self.data in ((0.0, ()), (1.0, ()), (1.0, (-1.0,))) and all(a.is_flag for a in args)
            if op == "sum"
            else op == "product" and min(data) > 0 and all(a.is_flag for a in args)
        )

    @property
    def value(self) -> float | None:
        """The number that it is, if it is one."""
        return self.data[0] if self.op == "sum" and not self.args else None

    def __add__(self, other: Formula | float) -> Formula:
        return self.algebra.sum(0.0, ((1.0, self), (1.0, self.algebra.lift(other))))

    def __sub__(self, other: Formula | float) -> Formula:
        return self.algebra.sum(0.0, ((1.0, self), (-1.0, self.algebra.lift(other))))

    def __rsub__(self, other: float) -> Formula:
        return self.algebra.sum(other, ((-1.0, self),))

    def __neg__(self) -> Formula:
        return self.algebra.sum(0.0, ((-1.0, self),))

    def __mul__(self, other: Formula | float) -> Formula:
        return self.algebra.product(((self, 1), (self.algebra.lift(other), 1)))

    def __truediv__(self, other: Formula | float) -> Formula:
        return self.algebra.product(((self, 1), (self.algebra.lift(other), -1)))

    def __rtruediv__(self, other: float) -> Formula:
        return self.algebra.lift(other) / self

    def __pow__(self, exponent: int) -> Formula:
        return self.algebra.product(((self, exponent),))

    __radd__ = __add__
    __rmul__ = __mul__


def is_open(formula: Formula) -> bool:
    return formula.op not in BINDERS


def factors_of(formula: Formula) -> Iterator[Formula]:
    if formula.op == "product" or (
        formula.op == "sum" and len(formula.args) == 1 and not formula.data[0]
    ):
        for arg in formula.args:
            yield from factors_of(arg)
    else:
        yield formula


def ordered(
    roots: Iterable[Formula], enters: Callable[[Formula], object] = is_open
) -> list[Formula]:
    """The roots and what they are made of, each after its arguments."""
    seen = set(roots)
    pending = list(seen)
    while pending:
        formula = pending.pop()
        if formula.args and enters(formula):
            fresh = [arg for arg in formula.args if arg not in seen]
            seen.update(fresh)
            pending += fresh
    return sorted(seen, key=attrgetter("number"))


def rewritten(
    roots: Iterable[Formula],
    rule: Callable[[Formula, Formula], Formula],
    enters: Callable[[Formula], object] = is_open,
) -> list[Formula]:
    """Replace each part by rule(the part, the same with its arguments replaced)."""
    roots = list(roots)
    new: dict[Formula, Formula] = {}
    for formula in ordered(roots, enters):
        args = tuple(new[arg] for arg in formula.args) if enters(formula) else formula.args
        with formula.algebra.deriving_from(formula):
            new[formula] = rule(formula, formula.algebra.like(formula, args))
    return [new[root] for root in roots]


def substituted(roots: Iterable[Formula], replacements: dict[Formula, Formula]) -> list[Formula]:
    return rewritten(
        roots,
        lambda old, new: replacements.get(old, new),
        lambda formula: is_open(formula) and formula not in replacements,
    )


def copied(
    roots: Iterable[Formula], algebra: Algebra, variable: Callable[[Formula], Formula] | None = None
) -> list[Formula]:
    """The same formulas in another algebra. `variable` gives what takes the place of x or y."""
    roots = list(roots)
    new: dict[Formula, Formula] = {}
    for part in ordered(roots, lambda _: True):
        with algebra.deriving_from(part):
            if part.args:
                new[part] = algebra.like(part, tuple(new[arg] for arg in part.args))
            elif variable and part.op in ("x", "y"):
                new[part] = variable(part)
            else:
                new[part] = algebra.node(part.op, (), part.data, part.uses)
    return [new[root] for root in roots]
