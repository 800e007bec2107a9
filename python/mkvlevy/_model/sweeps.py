"""Models that differ only in their numbers share one lowering.

When a form of equation comes a second time, it is lowered with the numbers that have changed as
`Traced` ones. Later models replay that tape and put its results into the programs, which gives the
problem that their own lowering would, but for parts that only happen to be equal and are not
merged. Where the tape does not hold, they are lowered as usual.
"""

from __future__ import annotations

import functools
from collections.abc import Callable, Hashable
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from .. import _core
from .._compiler.logarithms import logarithmic_start
from .._compiler.problem import GridProblem
from .._formulas.program import Program
from .._formulas.traced import Tape, Traced
from .._language.node import Node, folded
from .._language.operations import Constant, Variable

if TYPE_CHECKING:
    from numpy.typing import NDArray

#: This many forms of equation are remembered, and this many lowerings of each.
_KEPT_FORMS, _KEPT_LOWERINGS = 32, 8
#: A larger equation is not remembered, as it would hold on to much memory.
_MOST_NODES, _MOST_NUMBERS = 2000, 2000
#: A form is traced this often, and once more for every so many models that tracing has served.
#: So little is lost where the lowering reads a number that changes, such as the place of a break.
_FIRST_TRACES, _REUSES_PER_TRACE = 4, 4


class Form(NamedTuple):
    """An equation's expressions, taken apart into their numbers and the rest."""

    #: It is equal for two equations only if they differ in nothing but `numbers`.
    key: Hashable
    nodes: list[Node]
    numbers: list[float]
    #: Whether sigma depends on the state, so that the lowering looks at the start and the jumps.
    reads_laws: bool


def form_of(terms: dict[str, Node]) -> Form | None:
    """None if a node has no signature, as a user's function has none."""
    if sum(term.tree_size for term in terms.values()) > _MOST_NODES:
        return None
    nodes: list[Node] = []
    key: list[Hashable] = []
    numbers: list[float] = []

    def listed(node: Node, children: list[int]) -> int:
        nodes.append(node)
        key.append((type(node), node.signature(), *children))
        if isinstance(node, Constant):
            numbers.extend(node.value.flat[: _MOST_NUMBERS + 1].tolist())
        return len(nodes) - 1

    places: dict[Node, int] = {}
    try:
        roots = [("sigma", folded(terms["sigma"], listed, places))]
        reads_laws = any(isinstance(node, Variable) for node in nodes)
        roots += [(name, folded(term, listed, places)) for name, term in terms.items()]
    except TypeError:
        return None
    if len(numbers) > _MOST_NUMBERS:
        return None
    return Form((*key, *roots), nodes, numbers, reads_laws)


class Lowered(NamedTuple):
    """What the grid needs of an equation that is not affine."""

    not_affine: str
    domain: list[_core.Extent]
    logarithms: tuple[int, ...]
    frozen: tuple[int, ...]
    problem: GridProblem


class Reused(NamedTuple):
    """Another equation's lowering, and its problem with this one's numbers."""

    original: Lowered
    core: _core.Problem
    #: The core only borrows these.
    describers: list[_Describer]


class _Describer:
    """Names what fails in a program, in the words of the equation that reuses it."""

    def __init__(self, program: Program, traced_nodes: list[Node], nodes: list[Node]) -> None:
        self.program, self._traced_nodes, self._nodes = program, traced_nodes, nodes

    def describe(self, instruction: int) -> str:
        twins = dict(zip(self._traced_nodes, self._nodes, strict=True))
        return self.program.describe(instruction, twins)


#: Lowers an equation with these values for some of its constants. It gives None if that lowering
#: cannot serve another.
_Lower = Callable[[dict[Node, "NDArray[Any]"]], Lowered | None]


class _TracedLowering:
    def __init__(self, form: Form, changing: set[int], lower: _Lower) -> None:
        self._nodes, self._tape = form.nodes, Tape(form.numbers)
        constants: dict[Node, NDArray[Any]] = {}
        inputs, first = self._tape.inputs, 0
        for node in (node for node in form.nodes if isinstance(node, Constant)):
            places = range(first, first := first + node.value.size)
            own = [inputs[k] if k in changing else float(inputs[k]) for k in places]
            if not changing.isdisjoint(places):
                constants[node] = np.array(own, object).reshape(node.value.shape)
        try:
            self._lowered = lower(constants)
        except Exception:
            # Either the model is at fault, which its own lowering will say, or some code does not
            # take a traced number for a float.
            self._lowered = None

    def reused(self, form: Form, jumps: _core.Law, initial: _core.Law) -> Reused | None:
        if self._lowered is None or (values := self._tape.replayed(form.numbers)) is None:
            return None
        problem = self._lowered.problem
        describers = [
            _Describer(own, self._nodes, form.nodes) for own in problem.functionals.programs
        ]
        programs = []
        for describer in describers:
            core, numbers = describer.program.core, describer.program.numbers
            own = [values[old.place] if isinstance(old, Traced) else old for old in numbers]
            programs.append((core, core.with_numbers(own, describer)))
        initial = logarithmic_start(initial, self._lowered.logarithms)
        return Reused(
            self._lowered, problem.core.with_numbers(programs, jumps, initial), describers
        )


class Sweep:
    """The models of one form. Threads may share it, and at worst trace the same thing twice."""

    def __init__(self) -> None:
        #: The numbers of the last model that was lowered for the grid.
        self.last_numbers: list[float] | None = None
        self._changing: set[int] = set()
        self._lowerings: list[_TracedLowering] = []
        self._traces = self._reuses = 0

    def reused(
        self, form: Form, jumps: _core.Law, initial: _core.Law, lower: _Lower
    ) -> Reused | None:
        for lowering in self._lowerings:
            if reused := lowering.reused(form, jumps, initial):
                self._reuses += 1
                return reused
        last = self.last_numbers
        if last is None or self._traces >= _FIRST_TRACES + self._reuses // _REUSES_PER_TRACE:
            return None
        self._traces += 1
        pairs = enumerate(zip(last, form.numbers, strict=True))
        self._changing = self._changing | {k for k, (old, new) in pairs if old != new}
        lowering = _TracedLowering(form, self._changing, lower)
        self._lowerings = [lowering, *self._lowerings][:_KEPT_LOWERINGS]
        return lowering.reused(form, jumps, initial)


@functools.lru_cache(_KEPT_FORMS)
def sweep_of(key: Hashable) -> Sweep:
    return Sweep()
