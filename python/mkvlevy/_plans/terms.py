"""Lays leaves out as the core's terms."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable
from typing import Any

import numpy as np

from .. import _core
from .._checks import Array
from .._formulas.algebra import Algebra
from .._formulas.graph import LAW, STATE, TIME, Formula, ordered
from .._formulas.leaves import Box, Leaf, Step
from .._formulas.program import Program


def leaves_in(formulas: Iterable[Formula]) -> list[Leaf]:
    return [part.data[0] for part in ordered(formulas) if part.op == "signal"]


def _formulas_of(step: Step) -> list[Formula]:
    own = [*step.moves, *step.breaks, *([step.integrand] if step.integrand else [])]
    return own + [f for leaf in step.inner for inner in leaf.steps for f in _formulas_of(inner)]


def _is_fixed(leaf: Leaf, dim: int) -> bool:
    """Whether it is the mean of the same function at every time and under every law."""
    step = leaf.steps[0]
    varies = step.integrand is not None and step.integrand.uses & (TIME | LAW)
    return step.matrix.shape[1] == dim and not step.moves and not varies


def _side_by_side(samplers: list[Any]) -> Callable[[Array], Array]:
    return lambda x: np.concatenate([sample(x).T for sample in samplers]).T


class Terms:
    """Fixed functions come first. Then one term takes, in order, all means that need others."""

    def __init__(self, algebra: Algebra, leaves: Iterable[Leaf]) -> None:
        self._algebra, dim = algebra, algebra.dim
        self.core: list[_core.Term] = []
        self.rows: dict[Leaf, slice] = {}
        self.size = 0
        #: What the core has borrowed.
        self._lent: list[object] = []

        wanted = dict.fromkeys(leaves)
        nested = self._with_needs([leaf for leaf in wanted if not _is_fixed(leaf, dim)])
        fixed = [leaf for leaf in wanted if leaf not in nested]
        self.is_nested = bool(nested)
        self.pointwise = not nested and all(
            step.box is None or step.box.pointwise for leaf in fixed for step in leaf.steps[:1]
        )
        integrands: dict[Hashable, list[Leaf]] = {}
        for leaf in fixed:
            step = leaf.steps[0]
            if step.integrand:
                integrands.setdefault((step.matrix.tobytes(), step.shift.tobytes()), []).append(
                    leaf
                )
            elif not leaf.joins:
                self._place([leaf])
                self.core += [
                    _core.Term(s.box.function, s.matrix, s.shift) for s in leaf.steps if s.box
                ]
        self._add_callables([leaf for leaf in fixed if leaf.joins])
        for group in integrands.values():
            self._add_integrands(group)
        if nested:
            self._place(nested)
            function = _core.nested_means(dim, self._steps(nested, [algebra.t], LAW))
            self.core.append(_core.Term(function, np.eye(dim), np.zeros(dim)))

    def signals(self) -> list[Formula]:
        return [self._algebra.signal(leaf, k) for leaf in self.rows for k in range(leaf.size)]

    def _place(self, leaves: Iterable[Leaf]) -> None:
        for leaf in leaves:
            self.rows[leaf] = slice(self.size, self.size + leaf.size)
            self.size += leaf.size

    def _with_needs(self, leaves: list[Leaf]) -> dict[Leaf, None]:
        """These and the leaves that their steps hold, each after those that it needs."""
        found: dict[Leaf, int] = {}
        while leaves:
            leaf = leaves.pop()
            if leaf not in found:
                parts = ordered(f for step in leaf.steps for f in _formulas_of(step))
                signals = [p for p in parts if p.op == "signal" and not p.uses & STATE]
                found[leaf] = max((p.number for p in signals), default=-1)
                leaves += [signal.data[0] for signal in signals]
        return dict.fromkeys(sorted(found, key=found.__getitem__))

    def _add_callables(self, leaves: list[Leaf]) -> None:
        boxes = [step.box for leaf in leaves for step in leaf.steps if step.box]
        if not boxes:
            return
        box, dim = boxes[0], self._algebra.dim
        if len(boxes) > 1:
            breaks = tuple(sorted(place for own in boxes for place in own.breaks))
            sample = _side_by_side([own.lent for own in boxes])
            box = Box.sampled(sample, dim, sum(own.outputs for own in boxes), breaks)
            self._lent.append(box)
        self._place(leaves)
        self.core.append(_core.Term(box.function, np.eye(dim), np.zeros(dim)))

    def _add_integrands(self, leaves: list[Leaf]) -> None:
        steps = [leaf.steps[0] for leaf in leaves]
        program = self._program(
            [s.integrand for s in steps if s.integrand], list(steps[0].slots), []
        )
        function = program.function([place.value or 0.0 for step in steps for place in step.breaks])
        self._place(leaves)
        self.core.append(_core.Term(function, steps[0].matrix, steps[0].shift))

    def _program(
        self, outputs: list[Formula], variables: list[Formula], known: list[Formula]
    ) -> _core.Program:
        program = Program(outputs, variables, known)
        self._lent.append(program)
        return program.core

    def _steps(
        self, leaves: Iterable[Leaf], known: list[Formula], uses: int
    ) -> list[_core.MeanStep]:
        algebra, steps, known = self._algebra, [], list(known)
        for leaf in leaves:
            for step in leaf.steps:
                shifts = step.moves or map(algebra.lift, step.shift)
                placement = self._program([*shifts, *step.breaks], [], known)
                if step.box:
                    steps.append(_core.MeanStep.fixed(step.matrix, placement, step.box.function))
                elif step.integrand:
                    inner = self._steps(step.inner, [*known, *step.slots], LAW | STATE)
                    values = [algebra.signal(own, k) for own in step.inner for k in range(own.size)]
                    integrand = self._program([step.integrand], [*step.slots, *values], known)
                    steps.append(_core.MeanStep.varying(step.matrix, placement, integrand, inner))
            known += [algebra.signal(leaf, k, uses) for k in range(leaf.size)]
        return steps
