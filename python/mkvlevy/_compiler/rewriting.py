"""Other forms of the means and kernels of a formula, which all engines use."""

from __future__ import annotations

from collections.abc import Iterable

from .._formulas.algebra import Algebra
from .._formulas.arrays import leaf_at
from .._formulas.graph import OTHER, Formula, rewritten
from .._formulas.means import Averager
from .functionals import has_means


def with_plain_means(averager: Averager, formulas: Iterable[Formula]) -> list[Formula]:
    """Each term becomes the mean of its function."""
    algebra = averager.algebra

    def plain(_: Formula, formula: Formula) -> Formula:
        if formula.op != "leaf":
            return formula
        leaf, index = formula.data
        return averager.over_x(leaf_at(algebra, leaf, algebra.x)[index])

    return rewritten(formulas, plain, has_means)


def gaps_of(algebra: Algebra) -> list[Formula]:
    """The variables that stand for Y - X."""
    return [algebra.node("slot", (), ("gap", i), OTHER) for i in range(algebra.dim)]


def by_gaps(algebra: Algebra, kernels: list[Formula]) -> list[Formula]:
    """With Y - X as a variable of its own, wherever the two meet."""
    coordinates = list(zip(algebra.x, algebra.y, gaps_of(algebra), strict=True))

    def by_gap(_: Formula, formula: Formula) -> Formula:
        if formula.op == "wrap":
            return formula.args[0]
        for x, y, gap in coordinates:
            if formula.op in ("less", "less_equal", "equal") and {x, y} == set(formula.args):
                sides = (gap, 0.0) if formula.args[0] is y else (0.0, gap)
                return algebra.apply(formula.op, *sides)
            if formula.op == "sum" and x in formula.args and y in formula.args:
                formula += float(formula.data[1][formula.args.index(y)]) * (x + gap - y)
        return formula

    return rewritten(kernels, by_gap)
