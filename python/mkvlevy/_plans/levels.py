"""Orders the means in formulas of one coordinate into the levels in which the grid takes them."""

from __future__ import annotations

from collections.abc import Iterable

from .. import _core
from .._formulas.arrays import leaf_at
from .._formulas.breaks import breaks_of
from .._formulas.graph import LAW, OTHER, STATE, Formula, ordered, rewritten, substituted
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
        self._gap = algebra.node("slot", (), "gap", OTHER)
        self._programs: list[Program] = []
        self.core: list[_core.GridLevel] = []
        self.known, self._columns = [algebra.t], [*algebra.x]
        #: The means as they were written, in the order of `known`; and what is integrated.
        self.means: list[Formula] = []
        self.integrands: list[Formula] = []
        #: Whether a kernel depends on more than the two particles' difference.
        self.kernel_reads_place = False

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
                self._add_fields(integrands, known, fields)
                self._columns += slots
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

    def _add_means(self, integrands: list[Formula], known: bool, fields: bool) -> None:
        values = self._program(integrands, self._columns if fields else self._algebra.x)
        places = [p for p in breaks_of(integrands, self._algebra.x[0]) if not p.uses & STATE]
        self.core.append(_core.GridLevel(values, self.of_known(places), False, known, fields, True))

    def _add_fields(self, kernels: list[Formula], known: bool, fields: bool) -> None:
        algebra, gap = self._algebra, self._gap
        (x,), (y,) = algebra.x, algebra.y

        def by_gap(_: Formula, formula: Formula) -> Formula:
            if formula.op == "wrap":
                return formula.args[0]
            both = formula.op == "sum" and x in formula.args and y in formula.args
            if formula.op in ("less", "less_equal", "equal") and {x, y} == set(formula.args):
                return algebra.apply(
                    formula.op, *((gap, 0.0) if formula.args[0] is y else (0.0, gap))
                )
            if not both:
                return formula
            return formula + float(formula.data[1][formula.args.index(y)]) * (x + gap - y)

        kernels = rewritten(kernels, by_gap)
        reads_place = bool({x, y} & set(ordered(kernels)))
        self.kernel_reads_place |= reads_place
        # A narrow kernel lies about zero.
        places = [algebra.zero, *breaks_of(substituted(kernels, {y: x + gap}), gap)]
        places += [place - x for place in breaks_of(kernels, y)]
        variables = [gap, y, *self._columns] if reads_place or fields else [gap]
        programs = self._program(kernels, variables), self.at_nodes(dict.fromkeys(places))
        self.core.append(_core.GridLevel(*programs, True, known, fields, reads_place))
