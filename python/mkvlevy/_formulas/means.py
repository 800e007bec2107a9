"""E of a formula. What does not depend on the averaged particle comes out of the mean, and a kernel
of finite rank becomes means of Y alone."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property

from .algebra import Algebra
from .expansion import Expander, Expansion, as_factor, collected, whole
from .graph import LAW, OTHER, STATE, Formula, is_open, ordered, substituted
from .local import as_coordinate

#: A kernel of higher rank or degree costs more than it saves, and loses digits.
_HIGHEST_RANK, _HIGHEST_DEGREE = 512, 16


def is_mixed(formula: Formula) -> bool:
    return formula.uses & (STATE | OTHER) == STATE | OTHER


def sides_of(formula: Formula) -> tuple[Formula, Formula] | None:
    """For a sum of a part without Y and one with Y but without X: those two."""
    if formula.op != "sum" or any(map(is_mixed, formula.args)):
        return None
    pairs = list(zip(formula.data[1], formula.args, strict=True))
    own = formula.algebra.sum(formula.data[0], (p for p in pairs if not p[1].uses & OTHER))
    return own, formula.algebra.sum(0.0, (p for p in pairs if p[1].uses & OTHER))


def _is_never_positive(formula: Formula) -> bool:
    """Whether it is a number less squares and absolute values, as far as its form shows."""
    return formula.op == "sum" and all(
        weight < 0
        and (arg.op == "absolute" or (arg.op == "product" and not any(k % 2 for k in arg.data)))
        for weight, arg in zip(formula.data[1], formula.args, strict=True)
    )


class Separator(Expander):
    """Expands in Y, also through products, powers, waves and exponentials that hold X too."""

    def __init__(self, algebra: Algebra, mean_over_y: Callable[[Formula], Formula]) -> None:
        super().__init__(algebra, OTHER)
        self._mean_over_y = mean_over_y

    def _opens(self, formula: Formula) -> bool:
        if formula.op == "product" and is_mixed(formula):
            return True
        return is_mixed(formula) and super()._opens(formula)

    def _centred(self, own: Formula, other: Formula) -> tuple[Formula, Formula]:
        """Centres both on the mean, so that a law far from the origin loses no digits."""
        middle = self._mean_over_y(other)
        return own + middle, other - middle

    def _of_product(self, factors: list[tuple[Formula, int]]) -> Expansion:
        algebra, one = self.algebra, self.algebra.one
        mixed = [(factor, k) for factor, k in factors if is_mixed(factor)]
        degree = sum(k for _, k in mixed)
        if len(factors) == degree == 1 and mixed:
            return self(mixed[0][0])
        unseparated = {algebra.product(factors): (1.0, one)}
        if degree > _HIGHEST_DEGREE or any(k < 0 or any(map(is_mixed, self(f))) for f, k in mixed):
            return unseparated
        result = {algebra.product(pair for pair in factors if not is_mixed(pair[0])): (1.0, one)}
        for factor, exponent in mixed:
            expansion = self(factor)
            if degree > 1 and (sides := sides_of(factor)):
                own, other = self._centred(*sides)
                expansion = {one: as_factor(own), other: (1.0, one)}
            for _ in range(exponent):
                if len(result) * len(expansion) > _HIGHEST_RANK * _HIGHEST_DEGREE:
                    return unseparated
                result = collected(
                    algebra,
                    (
                        (p * q, a * b, f * g)
                        for p, (a, f) in result.items()
                        for q, (b, g) in expansion.items()
                    ),
                )
        return result if len(result) <= _HIGHEST_RANK else unseparated

    def _of_function(self, formula: Formula) -> Expansion:
        splits = formula.op in ("sin", "cos", "exp", "sinh", "cosh") and is_mixed(formula)
        if not splits or (sides := sides_of(formula.args[0])) is None:
            return super()._of_function(formula)
        own, other = sides
        # The factors of an exponential must not overflow where it does not. Centring sees to that
        # if they are linear, and there is no need if neither exponent can be positive.
        if formula.op not in ("sin", "cos"):
            if other.op == "y" or (other.op == "sum" and all(a.op == "y" for a in other.args)):
                own, other = self._centred(own, other)
            elif formula.op != "exp" or not (_is_never_positive(own) and _is_never_positive(other)):
                return super()._of_function(formula)
        # The function of the other, and the sign and the function of the particle that go with it.
        terms = {
            "sin": [("sin", 1, "cos"), ("cos", 1, "sin")],
            "cos": [("cos", 1, "cos"), ("sin", -1, "sin")],
            "exp": [("exp", 1, "exp")],
            "sinh": [("sinh", 1, "cosh"), ("cosh", 1, "sinh")],
            "cosh": [("cosh", 1, "cosh"), ("sinh", 1, "sinh")],
        }[formula.op]
        apply = self.algebra.apply
        return {apply(g, other): (float(sign), apply(f, own)) for g, sign, f in terms}


def _is_pointwise(formula: Formula) -> bool:
    """Whether it reads its operands only at this particle and this time."""
    return is_open(formula) and formula.op != "delay"


class Averager:
    def __init__(self, algebra: Algebra) -> None:
        self.algebra = algebra
        self.in_x = Expander(algebra, STATE)
        self.in_y = Separator(algebra, self._over_y_alone)

    @cached_property
    def _renaming(self) -> dict[Formula, Formula]:
        return dict(zip(self.algebra.y, self.algebra.x, strict=True))

    def _combined(self, expansion: Expansion, mean: Callable[[Formula], Formula]) -> Formula:
        one = self.algebra.one
        terms = (
            (part if part is one else mean(part), factor) for part, factor in expansion.items()
        )
        return self.algebra.sum(
            0.0, ((f[0], m) if f[1] is one else (1.0, whole(f) * m) for m, f in terms)
        )

    def over_x(self, formula: Formula) -> Formula:
        return self._combined(self.in_x(formula), self._mean)

    def _mean(self, part: Formula) -> Formula:
        """The mean of a function of the particle's own past is an earlier mean."""
        if part.uses & LAW:
            inner = ordered([part], _is_pointwise)
            inputs = [own for own in inner if own.uses and not (own.args and _is_pointwise(own))]
            if all(own.op == "delay" and own.data == inputs[0].data for own in inputs):
                (earlier,) = substituted([part], {own: own.args[0] for own in inputs})
                return self.algebra.delayed(self.over_x(earlier), inputs[0].data)
        return self.algebra.node("mean", (part,))

    def given(self, formula: Formula, place: Sequence[Formula]) -> Formula:
        """What the place alone decides comes out of the mean."""
        algebra = self.algebra
        known = {algebra.x[own[0]] for own in map(as_coordinate, place) if own}

        def is_decided(part: Formula) -> bool:
            inner = ordered([part], _is_pointwise)
            return all(
                own in known or (own.args and _is_pointwise(own))
                for own in inner
                if own.uses & STATE
            )

        terms = (
            (1.0, whole(factor) * (part if is_decided(part) else algebra.given(part, place)))
            for part, factor in self.in_x(formula).items()
        )
        return algebra.sum(0.0, terms)

    def flux(self, weight: Formula, axis: int, upper: bool) -> Formula:
        parts = self.in_x(weight).items()
        terms = (
            (1.0, whole(f) * self.algebra.node("flux", (part,), (axis, upper))) for part, f in parts
        )
        return self.algebra.sum(0.0, terms)

    def _over_y_alone(self, formula: Formula) -> Formula:
        return self.over_x(substituted([formula], self._renaming)[0])

    def over_y(self, formula: Formula) -> Formula:
        def mean(part: Formula) -> Formula:
            return (
                self.algebra.node("pair", (part,)) if is_mixed(part) else self._over_y_alone(part)
            )

        return self._combined(self.in_y(formula), mean)
