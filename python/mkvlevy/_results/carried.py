"""A solution without noise in two or three dimensions: nodes that have moved with the drift."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

from .. import _core
from .._compiler.box_functionals import BoxFunctionals
from .._compiler.grid_functionals import GridFunctionals
from .._support.checks import Array
from .box import BoxEvolution
from .grid import GridEvolution


class CarriedEvolution(BoxEvolution):
    """The nodes give the means of smooth functions. Whatever needs the density takes a solve on a
    box, when it is first read."""

    @property
    def _pair(self) -> _core.CarriedPair:
        history: object = self._history
        assert isinstance(history, _core.CarriedPair)
        return history

    @property
    def rules(self) -> dict[int, bool]:
        return {}

    def _kind_for(self, history: object) -> type[GridEvolution[Any, Any]]:
        return CarriedEvolution if isinstance(history, _core.CarriedPair) else BoxEvolution

    def lacks_density(self, axes: Iterable[int]) -> bool:
        return True

    def observe(self, functionals: GridFunctionals, times: Array) -> tuple[Array, float, float]:
        assert isinstance(functionals, BoxFunctionals)
        has_fields = len(functionals.variables) > self.model.dim
        if not has_fields and (self._setup.starts_from_sample or not functionals.planes):
            return self._setup.observe_carried(self._pair, functionals.core, times)
        return self._observe_whole(functionals, times)

    def first_law(self) -> float:
        return 0.0
