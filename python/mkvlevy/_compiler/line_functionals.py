"""The functionals of a grid on a line, and where the coefficients break on it."""

from __future__ import annotations

from collections.abc import Iterable

from .. import _core
from .._formulas.breaks import NARROW_WIDTH, breaks_of, bumps_of
from .._formulas.graph import STATE, Formula, ordered, substituted
from .._formulas.means import Averager
from .frames import Frame
from .grid_functionals import GridFunctionals, fixed_places, noise_zeros
from .landings import GridEvent, sources_of
from .rewriting import by_gaps
from .singularities import singularity_of


def require_no_weight(weight: Formula) -> None:
    """On a line, any other weight has been taken on the wall by now."""
    if weight is not weight.algebra.one:
        raise ValueError(
            "weight holds a kernel of two particles, which a line cannot take; use simulate"
        )


class LineFunctionals(GridFunctionals):
    def __init__(
        self,
        averager: Averager,
        formulas: Iterable[Formula],
        extent: _core.Extent,
        widest_bump: float,
        frame: Frame | None = None,
    ) -> None:
        self._extent, self._widest_bump = extent, widest_bump
        #: Whether a kernel depends on more than the two particles' difference.
        self._kernel_reads_place = False
        super().__init__(averager, formulas, (), frame)

    def _add_means(self, integrands: list[Formula], scalars: bool, fields: bool) -> None:
        values = self._program(integrands, self.variables if fields else self.algebra.x)
        places = [p for p in breaks_of(integrands, self.algebra.x[0]) if not p.uses & STATE]
        places += map(self.algebra.lift, bumps_of(integrands, self.algebra.x[0], self._widest_bump))
        reads = _core.Dependence(scalars, fields, True, 0)
        self._parts.append(_core.Mean(values, self.of_scalars(places), reads))

    def _add_local(self, axes: tuple[int, ...], integrand: Formula | None) -> None:
        self._parts.append(self._local_field(axes, [self._extent], []))

    def _add_flux(self, weight: Formula, axis: int, upper: bool, feeds_back: bool) -> None:
        require_no_weight(weight)
        self._parts.append(_core.Flux(axis, upper, None, feeds_back, 0))

    def _add_fields(
        self, slots: list[Formula], kernels: list[Formula], scalars: bool, fields: bool
    ) -> list[Formula]:
        algebra = self.algebra
        (x,), (y,), (gap,) = algebra.x, algebra.y, self._gaps
        kernels = by_gaps(self.algebra, kernels)
        reads_place = bool({x, y} & set(ordered(kernels)))
        self._kernel_reads_place |= reads_place
        # A narrow kernel lies about zero.
        places = [algebra.zero, *breaks_of(substituted(kernels, {y: x + gap}), gap)]
        places += map(algebra.lift, bumps_of(kernels, gap, NARROW_WIDTH))
        places += [place - x for place in breaks_of(kernels, y)]
        variables = [gap, y, *self.variables] if reads_place or fields else [gap]
        programs = self._program(kernels, variables), self.of_state(dict.fromkeys(places))
        singularity = singularity_of(kernels, [gap], [y, *self.variables, *self.scalars])
        reads = _core.Dependence(scalars, fields, reads_place, singularity)
        self._parts.append(_core.KernelField(*programs, reads))
        return slots

    def coordinate_traits(
        self,
        drift: list[Formula],
        sigma: list[list[Formula]],
        diffusion: list[Formula],
        orders: list[tuple[float, float]],
        events: list[GridEvent],
        more_places: list[float],
    ) -> tuple[list[_core.CoordinateTraits], _core.Program | None]:
        """Returns the traits of the one coordinate, and the anchor if its breaks move together."""
        algebra, anchor = self.algebra, None
        of_events = [formula for event in events for formula in event.formulas()]
        rates = noise_zeros(event.rate for event in events)
        breaks = breaks_of([*drift, *noise_zeros(sigma[0]), *of_events, *rates], algebra.x[0])
        breaks += sources_of(events, 0)
        places = [place for place in breaks if not place.uses & STATE]
        if places and all(place.value is None for place in places) and self._extent.is_line:
            gaps = [place - places[0] for place in places]
            if not self._kernel_reads_place and all(gap.value is not None for gap in gaps):
                anchor, places = self.of_scalars(places[:1]), gaps
        if anchor is None:
            places += map(
                algebra.lift, bumps_of([*drift, *sigma[0], *of_events], algebra.x[0], NARROW_WIDTH)
            )
            places += map(algebra.lift, more_places)
        has_sigma = diffusion[0] is not algebra.zero
        fixed = fixed_places(places)
        if self._extent.periodic and events:
            lo, period = self._extent.lo, self._extent.hi - self._extent.lo
            fixed = sorted(
                {
                    place if lo <= place < lo + period else lo + (place - lo) % period
                    for place in fixed
                }
            )
        return [
            _core.CoordinateTraits(fixed, [0], True, has_sigma, orders[0], False, False, None)
        ], anchor
