"""Orders the means in formulas into the stages in which particles take them."""

from __future__ import annotations

from collections.abc import Iterable

from .. import _core
from .._formulas.graph import BINDERS, LAW, OTHER, Formula, ordered, rewritten
from .._formulas.means import Averager, is_mixed
from .._formulas.program import Program
from .ranks import by_ranks
from .terms import Terms

#: Every pair of this many particles takes from ten seconds to minutes, in each step.
MAX_PAIRED_PARTICLES = 100_000


def _has_means(formula: Formula) -> int:
    return formula.uses & LAW


class Stages:
    def __init__(self, averager: Averager, formulas: Iterable[Formula]) -> None:
        self._algebra = algebra = averager.algebra

        def cheaper(_: Formula, formula: Formula) -> Formula:
            return (formula.op == "pair" and by_ranks(formula.args[0], averager)) or formula

        #: The formulas that were given, in terms of what the stages find.
        self.formulas = rewritten(formulas, cheaper, _has_means)
        parts = ordered(self.formulas, _has_means)
        self._terms = Terms(algebra, [part.data[0] for part in parts if part.op == "signal"])
        self.core = _core.Interaction(self._terms.core)
        self._known, self._fields = [algebra.t, *self._terms.signals()], list[Formula]()
        self._programs: list[Program] = []
        self._pair = next((part for part in parts if part.op == "pair"), None)

        depths: dict[Formula, int] = {}
        levels: dict[int, list[Formula]] = {}
        for part in filter(_has_means, parts):
            depths[part] = max((depths.get(arg, 0) for arg in part.args), default=0)
            if part.op in BINDERS:
                depths[part] += 1
                levels.setdefault(depths[part], []).append(part)
        for _, level in sorted(levels.items()):
            self._add_averages([part for part in level if part.op == "mean"])
            self._add_pairs([part for part in level if part.op == "pair"])
            ranks = [part for part in level if part.op == "rank"]
            for key in dict.fromkeys(rank.args[1] for rank in ranks):
                self._add_ranks(key, [rank for rank in ranks if rank.args[1] is key])

    def check_cost(self, particles: int) -> None:
        if self._pair and particles > MAX_PAIRED_PARTICLES:
            name, part = self._pair.origin or ("the model", "a kernel")
            raise ValueError(
                f"particles must be at most {MAX_PAIRED_PARTICLES:,}, not {particles:,}, as {name} "
                f"holds {part!r}, which takes every pair of them; use fewer, or a kernel of finite "
                "rank"
            )

    def at_particles(self, outputs: Iterable[Formula]) -> _core.Program:
        return self._program(outputs, [*self._algebra.x, *self._fields], self._known).core

    def of_known(self, outputs: Iterable[Formula]) -> Program:
        return self._program(outputs, [], self._known)

    def _at_others(self, outputs: Iterable[Formula]) -> _core.Program:
        return self._program(outputs, self._algebra.y, self._known).core

    def _program(
        self, outputs: Iterable[Formula], variables: list[Formula], parameters: list[Formula]
    ) -> Program:
        self._programs.append(Program(outputs, variables, parameters))
        return self._programs[-1]

    def _add_averages(self, means: list[Formula]) -> None:
        if means:
            self.core.add_averages(self.at_particles(mean.args[0] for mean in means))
            self._known += means

    def _add_pairs(self, pairs: list[Formula]) -> None:
        if not pairs:
            return
        kernels = [pair.args[0] for pair in pairs]
        # What depends on one particle alone is worked out once for each, and not for each pair.
        inputs = [part for part in ordered(kernels, is_mixed) if not is_mixed(part)]
        other = [part for part in inputs if part.uses & OTHER]
        own = [part for part in inputs if part.uses and not part.uses & OTHER]
        kernel = self._program(kernels, other, own).core
        self.core.add_pairs(self.at_particles(own), self._at_others(other), kernel)
        self._fields += pairs

    def _add_ranks(self, key: Formula, ranks: list[Formula]) -> None:
        weights, thresholds = (list(dict.fromkeys(rank.args[k] for rank in ranks)) for k in (0, 2))
        sums = [(weights.index(r.args[0]), thresholds.index(r.args[2]), r.data) for r in ranks]
        self.core.add_ranks(self.at_particles(thresholds), self._at_others([key, *weights]), sums)
        self._fields += ranks
