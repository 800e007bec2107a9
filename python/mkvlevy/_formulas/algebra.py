"""Makes formulas, in a normal form: sums and products are flat, and numbers are worked out."""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Callable, Hashable, Iterable, Iterator
from contextlib import contextmanager
from functools import cached_property
from operator import attrgetter
from typing import TYPE_CHECKING, Any

import numpy as np

from .graph import LAW, LOCAL, OTHER, STATE, TIME, Formula, is_open, rewritten
from .local import as_coordinate
from .traced import Traced, applied, is_finite

if TYPE_CHECKING:
    from .leaves import Leaf, Opaque

#: Operations in one model, and their operands: a gigabyte or so, and room for dense matrices.
MAX_OPERATIONS, MAX_OPERANDS = 10**6, 2 * 10**7
#: Longer sums and products are nested, or a loop that adds one term at a time would be quadratic.
_LONGEST_FLAT = 32
#: Larger exponents are nested too, as their digits would double with each squaring.
_LARGEST_FLAT_EXPONENT = 1024
#: A number is taken out of a product unless it leaves this many binary orders of magnitude.
_LARGEST_FACTORED = 100
#: A frequency this close to a whole number of turns is periodic, as 2 * np.pi is only rounded.
_WHOLE_TURNS = 1e-12

_by_number = attrgetter("number")


@functools.cache
def _operation(op: str) -> Callable[..., float]:
    def worked_out(*values: float) -> float:
        with np.errstate(all="ignore"):
            return float((getattr(np, op, None) or getattr(math, op))(*values))

    return worked_out


def _worked_out(op: str, values: list[Any]) -> Any:
    return applied(_operation(op), *values)


def too_large(name: str) -> ValueError:
    return ValueError(
        f"{name} is too large: the limit is {MAX_OPERATIONS:,} scalar operations with "
        f"{MAX_OPERANDS:,} operands; put a part of it in mk.apply"
    )


class Algebra:
    def __init__(self, dim: int) -> None:
        self.dim = dim
        self.numbers = itertools.count()
        self.origin: tuple[str, object] | None = None
        self._known: dict[Hashable, Formula] = {}
        self._operations = self._operands = 0

    @cached_property
    def x(self) -> list[Formula]:
        return [self.node("x", (), i, STATE) for i in range(self.dim)]

    @cached_property
    def y(self) -> list[Formula]:
        return [self.node("y", (), i, OTHER) for i in range(self.dim)]

    @cached_property
    def t(self) -> Formula:
        return self.node("t", (), None, TIME)

    @cached_property
    def zero(self) -> Formula:
        return self.lift(0.0)

    @cached_property
    def one(self) -> Formula:
        return self.lift(1.0)

    @contextmanager
    def deriving_from(self, formula: Formula) -> Iterator[None]:
        """What is made meanwhile is traced to the same part of the user's expression."""
        outer, self.origin = self.origin, formula.origin
        try:
            yield
        finally:
            self.origin = outer

    def node(
        self, op: str, args: tuple[Formula, ...], data: Hashable = None, uses: int | None = None
    ) -> Formula:
        """Without any simplification."""
        key = op, args, data
        if (known := self._known.get(key)) is not None:
            return known
        if uses is None:
            uses = 0
            for arg in args:
                uses |= arg.uses
            if op in ("mean", "pair", "rank", "flux"):
                uses = (uses & ~(STATE if op in ("mean", "flux") else OTHER)) | LAW
            uses |= LAW if op in LOCAL else 0
        self._operations += bool(args)
        self._operands += len(args)
        if self._operations > MAX_OPERATIONS or self._operands > MAX_OPERANDS:
            raise too_large(self.origin[0] if self.origin else "the model")
        return self._known.setdefault(key, Formula(self, op, args, data, uses))

    def lift(self, value: Formula | float) -> Formula:
        if isinstance(value, Formula):
            return value
        return self.node("sum", (), (value if isinstance(value, Traced) else float(value), ()), 0)

    def leaf_mean(self, leaf: Leaf, index: int, uses: int = LAW) -> Formula:
        return self.node("leaf", (), (leaf, index), uses)

    def _plain_place(self, place: Iterable[Formula]) -> tuple[tuple[Formula, ...], float]:
        """The rising coordinates of which these are multiples, and the product of the factors. Any
        other place stays as it is."""
        place = tuple(place)
        factors = dict(own for own in map(as_coordinate, place) if own)
        if len(factors) < len(place):
            return place, 1.0
        return tuple(self.x[i] for i in sorted(factors)), abs(math.prod(factors.values()))

    def density(self, place: Iterable[Formula]) -> Formula:
        coordinates, scale = self._plain_place(place)
        return self.node("density", coordinates) / scale

    def given(self, f: Formula, place: Iterable[Formula]) -> Formula:
        coordinates = self._plain_place(place)[0]
        is_known = not f.uses & STATE or coordinates == tuple(self.x)
        return f if is_known else self.node("given", (f, *coordinates))

    def elapsed(self, lag: float) -> Formula:
        return self.node("elapsed", (), lag, LAW)

    def delayed(self, formula: Formula, lag: float) -> Formula:
        """As it was a lag ago, or at time zero. Only coordinates, means and fluxes have a past."""

        def late(part: Formula, new: Formula) -> Formula:
            if part.op == "t":
                return self.apply("maximum", part - lag, 0.0)
            if part.op == "elapsed":
                return self.elapsed(part.data + lag)
            if (part.args and is_open(part) and part.op != "delay") or not part.uses:
                return new
            source, total = (part.args, part.data + lag) if part.op == "delay" else ((part,), lag)
            return self.node("delay", source, total, part.uses & (STATE | OTHER) | LAW)

        if not lag:
            return formula
        return rewritten([formula], late, lambda part: is_open(part) and part.op != "delay")[0]

    def call(self, opaque: Opaque, args: Iterable[Formula]) -> list[Formula]:
        call = self.node("call", tuple(args), opaque)
        if not call.uses:
            values = opaque.at(np.array([[arg.value for arg in call.args]]))[0]
            return [self.lift(value) for value in values]
        return [self.node("pick", (call,), k) for k in range(opaque.outputs)]

    def sum(self, constant: float, terms: Iterable[tuple[float, Formula]]) -> Formula:
        """The variables in a sum are always among its own arguments, never in a nested one."""
        weights: dict[Formula, float] = {}
        for weight, term in terms:
            if not weight:
                continue
            if term.op != "sum":
                weights[term] = weights.get(term, 0.0) + weight
                continue
            constant += weight * term.data[0] if term.data[0] else 0.0
            for own, arg in self._inlined(term):
                weights[arg] = weights.get(arg, 0.0) + weight * own
        args = tuple(sorted((term for term, weight in weights.items() if weight), key=_by_number))
        if len(args) == 1 and constant == 0 and weights[args[0]] == 1:
            return args[0]
        return self.node("sum", args, (constant, tuple(map(weights.__getitem__, args))))

    def _inlined(self, term: Formula) -> Iterable[tuple[float, Formula]]:
        pairs = zip(term.data[1], term.args, strict=True)
        if len(term.args) <= _LONGEST_FLAT:
            return pairs
        variables: list[tuple[float, Formula]] = []
        rest: list[tuple[float, Formula]] = []
        for pair in pairs:
            (variables if pair[1].op in ("x", "y", "slot") else rest).append(pair)
        if len(rest) > _LONGEST_FLAT:
            weights, args = zip(*rest, strict=True)
            rest = [(1.0, self.node("sum", args, (0.0, weights)))]
        return variables + rest

    def product(self, factors: Iterable[tuple[Formula, int]]) -> Formula:
        scale, exponents = 1.0, dict[Formula, int]()
        for factor, exponent in factors:
            if (value := factor.value) is not None:
                scale *= value if exponent == 1 else _worked_out("power", [value, float(exponent)])
                continue
            if factor.op == "sum" and len(factor.args) == 1 and factor.data[0] == 0:
                (weight,) = factor.data[1]
                bound = 2 ** (_LARGEST_FACTORED / max(abs(exponent), 1))
                if 1 / bound < abs(weight) < bound:
                    scale, factor = scale * weight**exponent, factor.args[0]
            flat = (
                factor.op == "product"
                and len(factor.args) <= _LONGEST_FLAT
                and abs(exponent) * max(map(abs, factor.data)) <= _LARGEST_FLAT_EXPONENT
            )
            for arg, own in zip(factor.args, factor.data, strict=True) if flat else ((factor, 1),):
                exponents[arg] = exponents.get(arg, 0) + exponent * own
        args = tuple(sorted((arg for arg, power in exponents.items() if power), key=_by_number))
        powers = tuple(exponents[arg] for arg in args)
        if not args:
            return self.lift(scale)
        whole = args[0] if powers == (1,) else self.node("product", args, powers)
        return whole if scale == 1 else self.sum(0.0, ((scale, whole),))

    def truth(self, formula: Formula) -> Formula:
        return formula if formula.is_flag else 1 - self.apply("equal", formula, 0.0)

    def apply(self, op: str, *operands: Formula | float) -> Formula:
        """One of the core's operations."""
        args = tuple(map(self.lift, operands))
        values = [arg.value for arg in args]
        if None not in values:
            return self.lift(_worked_out(op, values))
        if op == "where":
            if values[0] is not None or args[1] is args[2]:
                return args[1] if values[0] != 0 else args[2]
            # Exact only if one of the two is zero.
            if (
                None not in values[1:]
                and 0 in values[1:]
                and is_finite(values[1] or values[2] or 0)
            ):
                return args[2] + (args[1] - args[2]) * self.truth(args[0])
        if op == "power" and (exponent := values[1]) is not None:
            if exponent.is_integer() and abs(exponent) <= _LARGEST_FLAT_EXPONENT:
                return args[0] ** int(exponent)
            if exponent == 0.5:
                return self.apply("sqrt", args[0])
        if op in ("sin", "cos", "tan"):
            args = (self._unwrapped(args[0], math.pi if op == "tan" else 2 * math.pi),)
        return self.node(op, args)

    def _unwrapped(self, angle: Formula, turn: float) -> Formula:
        """A function with this period does not see whole turns round a circle."""
        constant, weights = angle.data if angle.op == "sum" else (0.0, (1.0,))
        args = angle.args if angle.op == "sum" else (angle,)
        if all(arg.op != "wrap" for arg in args):
            return angle

        def seen(weight: float, arg: Formula) -> Formula:
            turns = weight * arg.data / turn if arg.op == "wrap" else math.nan
            return arg.args[0] if abs(turns - np.rint(turns)) <= _WHOLE_TURNS * abs(turns) else arg

        return self.sum(constant, ((w, seen(w, arg)) for w, arg in zip(weights, args, strict=True)))

    def like(self, formula: Formula, args: tuple[Formula, ...]) -> Formula:
        """The same operation on other arguments."""
        if args == formula.args:
            return formula
        if formula.op == "sum":
            return self.sum(formula.data[0], zip(formula.data[1], args, strict=True))
        if formula.op == "product":
            return self.product(zip(args, formula.data, strict=True))
        if formula.op == "delay":
            return self.delayed(args[0], formula.data)
        if formula.op in LOCAL:
            return self.density(args) if formula.op == "density" else self.given(args[0], args[1:])
        if formula.op in ("wrap", "call", "pick", "mean", "pair", "rank", "flux"):
            return self.node(formula.op, args, formula.data)
        return self.apply(formula.op, *args)
