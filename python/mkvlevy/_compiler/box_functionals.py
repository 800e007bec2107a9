"""The functionals of a grid in two or three dimensions, and where the coefficients break on it."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from functools import cached_property

import numpy as np

from .. import _core
from .._formulas.breaks import NARROW_WIDTH, breaks_of, bumps_of, slanted_breaks
from .._formulas.graph import STATE, Formula, ordered, substituted
from .._formulas.means import Averager
from .._support.checks import Array
from .frames import Frame
from .frozen import natural_frequency
from .grid_functionals import GridFunctionals, distinct, fixed_places, noise_zeros
from .landings import GridEvent, sources_of
from .logarithms import logarithmic_domain
from .rewriting import by_gaps
from .singularities import singularity_of
from .translation import is_periodic


def _breaks(formulas: list[Formula], x: Formula, extent: _core.Extent) -> list[float]:
    """Where they break along one coordinate, at a circle's seam too."""
    found = {*fixed_places(breaks_of(formulas, x)), *bumps_of(formulas, x, NARROW_WIDTH)}
    places = [p for p in sorted(found) if extent.lo < p < extent.hi]
    if extent.periodic and not is_periodic(formulas, [x], extent.hi - extent.lo):
        return [extent.lo, *places]
    return places


class BoxFunctionals(GridFunctionals):
    def __init__(
        self,
        averager: Averager,
        formulas: Iterable[Formula],
        domain: Sequence[_core.Extent],
        logarithms: Sequence[int],
        frame: Frame | None = None,
        frozen: Sequence[int] = (),
    ) -> None:
        self._frozen = frozen
        #: The places of all that is local.
        self._local_places: list[Formula] = []
        #: The functions of X that are summed over the nodes.
        self.summed: list[Formula] = []
        self._domain, self._logarithms = logarithmic_domain(domain, logarithms), logarithms
        self._walls = domain
        self._domain = frame.held_domain() if frame else self._domain
        super().__init__(averager, formulas, logarithms, frame)

    def breaks(self, more: Iterable[Formula] = ()) -> list[list[float]]:
        """For each coordinate, the breaks of the integrands and of any more formulas."""
        formulas = [*self.summed, *more]
        pairs = zip(self.algebra.x, self._domain, strict=True)
        return [_breaks(formulas, x, extent) for x, extent in pairs]

    @cached_property
    def _planes(self) -> list[tuple[Array, list[float]]]:
        along = zip(np.eye(self.algebra.dim), self.breaks(), strict=True)
        slanted = ((np.array(w), places) for w, places in slanted_breaks(self.summed).items())
        return [*((unit, own) for unit, own in along if own), *slanted]

    @cached_property
    def planes(self) -> list[_core.BoxBreaks]:
        """The planes on which the integrands break."""
        return [_core.BoxBreaks(direction, places) for direction, places in self._planes]

    @property
    def broken_axes(self) -> set[int]:
        """The axes that cross those."""
        return {i for direction, _ in self._planes for i in np.flatnonzero(direction).tolist()}

    def _add_means(self, integrands: list[Formula], scalars: bool, fields: bool) -> None:
        self.summed += integrands
        self._parts.append(_core.Mean(self.of_state(integrands)))

    def _add_local(self, axes: tuple[int, ...], integrand: Formula | None) -> None:
        integrands = [] if integrand is None else [integrand]
        self.summed += integrands
        self._local_places += [self.algebra.x[i] for i in axes]
        self._parts.append(self._local_field(axes, self._domain, integrands))

    def _add_flux(self, weight: Formula, axis: int, upper: bool, feeds_back: bool) -> None:
        self.summed.append(weight)
        program = None if weight is self.algebra.one else self.of_state([weight])
        wall = self._walls[axis].hi if upper else self._walls[axis].lo
        self._parts.append(_core.Flux(axis, upper, program, feeds_back, wall))

    def _split(self, kernel: Formula) -> tuple[Formula, Formula] | None:
        """A function of the gaps and a weight that is one of Y, if it is their product."""
        algebra = self.algebra
        is_product = kernel.op == "product"
        factors = list(zip(kernel.args, kernel.data, strict=True)) if is_product else [(kernel, 1)]
        of_gaps: list[tuple[Formula, int]] = []
        of_y: list[tuple[Formula, int]] = []
        for factor in factors:
            parts = set(ordered([factor[0]]))
            # A frozen coordinate may have a quadrature rule, along which nothing is convolved.
            if not parts.isdisjoint(self._gaps[i] for i in self._frozen):
                return None
            if factor[0].uses & STATE or (parts & {*algebra.y} and parts & {*self._gaps}):
                return None
            (of_y if parts & {*algebra.y} else of_gaps).append(factor)
        renaming = dict(zip(algebra.y, algebra.x, strict=True))
        return algebra.product(of_gaps), substituted([algebra.product(of_y)], renaming)[0]

    def _add_fields(
        self, slots: list[Formula], kernels: list[Formula], scalars: bool, fields: bool
    ) -> list[Formula]:
        algebra, gaps = self.algebra, self._gaps
        by_weight: dict[Formula | None, dict[Formula, Formula]] = {}
        for slot, kernel in zip(slots, by_gaps(algebra, kernels), strict=True):
            own, weight = self._split(kernel) or (kernel, None)
            by_weight.setdefault(weight, {})[slot] = own
        for weight, group in by_weight.items():
            own_kernels = list(group.values())
            others = [*algebra.y, *self.variables, *self.scalars]
            singularity = singularity_of(own_kernels, gaps, others)
            if weight is None:
                program = self._program(own_kernels, [*gaps, *algebra.y, *self.variables])
                reads = _core.Dependence(scalars, fields, True, singularity)
                self._parts.append(_core.KernelField(program, None, reads))
                continue
            self.summed.append(weight)
            outward = substituted(own_kernels, dict.fromkeys(gaps[1:], algebra.zero))
            reads_scalars = not {*self.scalars}.isdisjoint(ordered(own_kernels))
            self._parts.append(
                _core.ConvolutionField(
                    self._program(own_kernels, gaps),
                    None if weight is algebra.one else self.of_state([weight]),
                    [fixed_places(breaks_of(own_kernels, gap)) for gap in gaps],
                    [r for r in fixed_places(breaks_of(outward, gaps[0])) if r > 0],
                    _core.Dependence(reads_scalars, False, False, singularity),
                )
            )
        return [slot for group in by_weight.values() for slot in group]

    def coordinate_traits(
        self,
        drift: list[Formula],
        sigma: list[list[Formula]],
        diffusion: list[Formula],
        orders: list[tuple[float, float]],
        events: list[GridEvent],
        more_places: list[float],
    ) -> tuple[list[_core.CoordinateTraits], None]:
        """Returns the traits of each coordinate. A box has no anchor."""
        of_events = [formula for event in events for formula in event.formulas()]
        algebra, breaks, traits = self.algebra, self.breaks([*drift, *diffusion, *of_events]), []
        others = [*diffusion, *of_events, *self.integrands, *self._local_places]
        for i, (x, extent, row) in enumerate(zip(algebra.x, self._domain, sigma, strict=True)):
            noises = [entry for entry in row if entry is not algebra.zero]
            # Only where all of a coordinate's noise vanishes may its density break.
            zeros = [{*fixed_places(breaks_of(noise_zeros([entry]), x))} for entry in noises]
            places = set.intersection(*zeros) if zeros else set()
            places |= {*fixed_places(sources_of(events, i))}
            own = distinct([*breaks[i], *(p for p in places if extent.lo < p < extent.hi)])
            inputs = [part.data for part in ordered([drift[i], *row]) if part.op == "x"]
            has_drift = drift[i] is not algebra.zero
            traits.append(
                _core.CoordinateTraits(
                    own,
                    inputs,
                    has_drift,
                    diffusion[i * (i + 3) // 2] is not algebra.zero,
                    orders[i],
                    not breaks[i],
                    i in self._logarithms,
                    natural_frequency(x, drift, others, self._domain)
                    if i in self._frozen
                    else None,
                )
            )
        return traits, None
