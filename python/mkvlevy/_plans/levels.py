"""Orders the means in formulas into the levels in which the grid takes them."""

from __future__ import annotations

from collections.abc import Iterable

from .. import _core
from .._formulas.arrays import leaf_at
from .._formulas.graph import LAW, OTHER, STATE, Formula, ordered, rewritten
from .._formulas.means import Averager
from .._formulas.program import Program


def _has_means(formula: Formula) -> int:
    return formula.uses & LAW


def with_plain_means(averager: Averager, formulas: Iterable[Formula]) -> list[Formula]:
    """Each term becomes the mean of its function."""
    algebra = averager.algebra

    def plain(_: Formula, formula: Formula) -> Formula:
        if formula.op != "signal":
            return formula
        leaf, index = formula.data
        return averager.over_x(leaf_at(algebra, leaf, algebra.x)[index])

    return rewritten(formulas, plain, _has_means)


class Levels:
    """Each mean and each field gets a slot, which stands for it in `formulas` and in later ones."""

    def __init__(self, averager: Averager, formulas: Iterable[Formula]) -> None:
        self._algebra = algebra = averager.algebra
        self._gaps = [algebra.node("slot", (), ("gap", i), OTHER) for i in range(algebra.dim)]
        self._programs: list[Program] = []
        self.known, self._columns = [algebra.t], [*algebra.x]
        #: The means as they were written, in the order of `known`; and what is integrated.
        self.means: list[Formula] = []
        self.integrands: list[Formula] = []

        groups: dict[tuple[int, str, bool, bool, bool], list[tuple[Formula, Formula, Formula]]] = {}
        depths: dict[Formula, int] = {}

        def slotted(written: Formula, formula: Formula) -> Formula:
            if formula.op not in ("mean", "pair"):
                return formula
            slot, integrand = algebra.node("slot", (), written, written.uses), formula.args[0]
            parts = ordered([integrand])
            depths[slot] = 1 + max(depths.get(part, 0) for part in parts)
            # What may be kept from one evaluation to the next is not mixed with what may not.
            is_rough = any(part.op == "call" and part.data.lent for part in parts)
            key = depths[slot], formula.op, *self._reads(parts), is_rough
            groups.setdefault(key, []).append((written, slot, integrand))
            return slot

        self.formulas = rewritten(with_plain_means(averager, formulas), slotted, _has_means)
        for (_, kind, known, fields, _), group in sorted(groups.items()):
            written, slots, integrands = map(list, zip(*group, strict=True))
            self.integrands += integrands
            if kind == "pair":
                self._columns += self._add_fields(slots, integrands, known, fields)
            else:
                self._add_means(integrands, known, fields)
                self.known += slots
                self.means += written

    def labels(self) -> list[str]:
        """For the means. One expression may give several."""
        texts = [repr(mean.origin[1]) if mean.origin else "a mean" for mean in self.means]
        return [
            text if texts.count(text) == 1 else f"{text}, part {texts[: k + 1].count(text)}"
            for k, text in enumerate(texts)
        ]

    def at_nodes(self, outputs: Iterable[Formula]) -> _core.Program:
        return self._program(outputs, self._columns)

    def of_known(self, outputs: Iterable[Formula]) -> _core.Program:
        return self._program(outputs, [])

    @staticmethod
    def _reads(parts: list[Formula]) -> tuple[bool, bool]:
        """Whether they hold what is known, and whether they hold fields."""
        inputs = [part.uses for part in parts if part.op in ("slot", "t")]
        return any(not uses & STATE for uses in inputs), any(uses & STATE for uses in inputs)

    def _program(self, outputs: Iterable[Formula], variables: list[Formula]) -> _core.Program:
        self._programs.append(Program(outputs, variables, self.known))
        return self._programs[-1].core

    def _by_gaps(self, kernels: list[Formula]) -> list[Formula]:
        """With Y - X as a variable of its own, wherever the two meet."""
        algebra = self._algebra
        coordinates = list(zip(algebra.x, algebra.y, self._gaps, strict=True))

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

    def _add_means(self, integrands: list[Formula], known: bool, fields: bool) -> None:
        raise NotImplementedError

    def _add_fields(
        self, slots: list[Formula], kernels: list[Formula], known: bool, fields: bool
    ) -> list[Formula]:
        """Returns the slots in the order in which they are filled."""
        raise NotImplementedError
