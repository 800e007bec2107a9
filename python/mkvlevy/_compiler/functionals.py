"""The ordered list of functionals of the law, as it is built up for the core."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from functools import cached_property

from .. import _core
from .._formulas.algebra import Algebra
from .._formulas.graph import LAW, Formula
from .._formulas.program import Program


def has_means(formula: Formula) -> int:
    return formula.uses & LAW


def core_delay(part: Formula, scalars: list[Formula]) -> _core.Delay:
    """For a delay, the passing of a lag, or an input. `scalars` has any source."""
    if part.op != "delay":
        return (
            _core.Delay(0, part.data, False) if part.op == "elapsed" else _core.Delay(-1, 0, False)
        )
    source = part.args[0].data if part.args[0].op == "slot" else part.args[0]
    is_positive = source.op == "flux" and source.args[0] is part.algebra.one
    return _core.Delay(scalars.index(part.args[0]), part.data, is_positive)


class Functionals:
    """Each functional may use those before it. A scalar one is a number at each time, and a field
    is a function of x."""

    #: The formulas that were given, in terms of `scalars` and `variables`.
    formulas: list[Formula]

    def __init__(self, algebra: Algebra) -> None:
        self.algebra = algebra
        #: The time and then the scalars; and the coordinates and then the fields.
        self.scalars, self.variables = [algebra.t], [*algebra.x]
        self._parts: list[_core.Functional] = []
        #: The core only borrows the callables in a program, so the program must live as long.
        self.programs: list[Program] = []

    @cached_property
    def core(self) -> _core.Functionals:
        return _core.Functionals(self._parts)

    def of_state(self, outputs: Iterable[Formula]) -> _core.Program:
        """Compile formulas that may use x and every functional so far."""
        return self._program(outputs, self.variables)

    def of_scalars(self, outputs: Iterable[Formula]) -> _core.Program:
        """Compile formulas that are free of x."""
        return self._program(outputs, [])

    def _local_field(
        self, axes: tuple[int, ...], domain: Sequence[_core.Extent], integrands: list[Formula]
    ) -> _core.Functional:
        """Their conditional means, or without any the density."""
        extents = [domain[i] for i in axes]
        if not integrands:
            return _core.DensityField(axes, extents)
        return _core.ConditionalField(axes, extents, self.of_state(integrands))

    def of_time(self, outputs: Iterable[Formula]) -> _core.Program:
        return self._program(outputs, [], [self.algebra.t])

    def _program(
        self,
        outputs: Iterable[Formula],
        variables: list[Formula],
        parameters: list[Formula] | None = None,
    ) -> _core.Program:
        given = self.scalars if parameters is None else parameters
        self.programs.append(Program(outputs, variables, given, is_template=True))
        return self.programs[-1].core
