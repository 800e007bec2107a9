"""The laws that the common noise makes of a solution's law, by moving all particles at once."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from .. import _core
from .._compiler.rewriting import with_plain_means
from .._compiler.translation import translated
from .._language.composed import as_expression
from .._language.expression import Expression
from .._language.node import Setting
from .._support.checks import Array
from ..coef._term import averaged_value
from ..law._base import InheritedError, Law, Projection, inherited_error_of, mean_and_error
from ..law._composite import Mixture
from ..law._element_images import clipped_image, turned
from ..law._elements import ElementLine, Elements
from ..law._lines import Line
from .grid_law import LawWithOwnMeans
from .line import elements_of


class TurnedLaw(LawWithOwnMeans):
    """A law of the grid on a circle, turned by less than a whole turn."""

    _refines_means = True

    def __init__(self, law: Law, angle: float, circle: tuple[float, float]) -> None:
        super().__init__(1, law, angle=angle)
        self._law, self._angle, self._circle = law, angle, circle

    @cached_property
    def _elements(self) -> Elements:
        return turned(elements_of(self._law)[0], self._angle, *self._circle)

    @cached_property
    def _singular(self) -> bool:
        return False

    def _build(self) -> _core.Law:
        return self._elements.law(self._circle)

    def _make_line(self) -> Line:
        return ElementLine(self._elements, self._circle, *elements_of(self._law)[1])

    def _expect(self, term: Expression | Callable[..., Any], tol: float) -> tuple[Array, float]:
        lo, hi = self._circle
        setting = Setting(1, np.array([lo + hi]) / 2, periods=[hi - lo])
        formulas = setting.formulas(averaged_value(term, "term", setting))
        plain, shift = (
            with_plain_means(setting.averager, formulas.flat),
            setting.algebra.lift(self._angle),
        )
        moved = translated(setting.averager, plain, [shift], 0, [self._circle])
        values, error = mean_and_error(self._law, as_expression(moved), tol)
        return values.reshape(formulas.shape), error

    def _inherited_error(self) -> InheritedError | None:
        own = inherited_error_of(self._law)
        return own and own._replace(perturbed=TurnedLaw(own.perturbed, self._angle, self._circle))


class AffineImage(Projection):
    """It remembers its inherited error, which would otherwise be traced through every earlier
    jump."""

    @cached_property
    def _cached_error(self) -> InheritedError | None:
        return super()._inherited_error()

    def _inherited_error(self) -> InheritedError | None:
        return self._cached_error


class _Density(Law):
    def __init__(self, elements: Elements, accuracy: tuple[float, float]) -> None:
        super().__init__(1)
        self._elements, self._accuracy = elements, accuracy
        self._support = float(elements.edges[0]), float(elements.edges[-1])

    def _build(self) -> _core.Law:
        return self._elements.law(self._support)

    def _make_line(self) -> Line:
        return ElementLine(self._elements, self._support, *self._accuracy)


class LineJump(NamedTuple):
    """A jump of all particles on a line, by a monotone map."""

    image: Callable[[Array], Array]
    walls: tuple[float, float]
    absorbing: tuple[bool, bool]
    #: Where those go that it takes to the lower and to the upper wall: a place or a law.
    landings: tuple[Any, Any]

    def landed(self, place: float) -> Any:
        lo, hi = self.walls
        return place if lo < place < hi else self.landings[bool(place >= hi)]


class LineImage(Mixture):
    def __init__(self, law: Law, jump: LineJump) -> None:
        self._before, self._jump, (elements, accuracy) = law, jump, elements_of(law)
        places = jump.image(elements.offset + elements.edges)
        if np.ptp(places):
            density, beyond = clipped_image(elements, jump.image, *jump.walls, accuracy[1])
            parts = list(zip(jump.landings, beyond, strict=True))
        else:
            density, parts = None, [(jump.landed(places[0]), elements.unknowns[0].sum())]
        for wall, absorbs, mass in zip(jump.walls, jump.absorbing, elements.atoms, strict=True):
            if mass > 0:
                parts.append(
                    (wall if absorbs else jump.landed(jump.image(np.array([wall]))[0]), mass)
                )
        if density is not None and (mass := density.unknowns[0].sum()) > 0:
            inside = density._replace(unknowns=density.unknowns / mass)
            parts.append((_Density(inside, accuracy), mass))
        laws, masses = zip(*((own, mass) for own, mass in parts if mass > 0), strict=True)
        super().__init__(laws, masses)

    @cached_property
    def _singular(self) -> bool:
        """Beside a wall that holds mass, the rest still has a density."""
        return False

    @cached_property
    def _cached_error(self) -> InheritedError | None:
        own = inherited_error_of(self._before)
        return own and own._replace(perturbed=LineImage(own.perturbed, self._jump))

    def _inherited_error(self) -> InheritedError | None:
        return self._cached_error

    def __repr__(self) -> str:
        return "<law of X after a common jump in d = 1>"
