"""A solution of the Fourier engine, which turns to the grid for what only a grid gives."""

from __future__ import annotations

from functools import cached_property
from typing import Any

from .. import _core
from .._engines.request import Request
from .._support.checks import Array
from .._support.described import without_caches
from .._support.errors import warn_accuracy
from ..law._base import Law
from ..law._curves import ACCURACY
from ..law._pointwise import NeedsGrid
from .box import BoxEvolution, solved_whole
from .fourier import FourierEvolution


class AffineEvolution(FourierEvolution):
    def __getstate__(self) -> dict[str, Any]:
        return without_caches(self)

    @cached_property
    def _on_grid(self) -> BoxEvolution:
        if self.model.dim > _core.MAX_GRID_DIM:
            raise ValueError("f holds a mean with given, which needs d <= 3; use simulate")
        request = Request(float(self.mesh[-1]), max(self.error, ACCURACY), float("inf"), "grid")
        box = solved_whole(self.model, request._replace(logarithms=()))
        if not box.error <= request.tol:
            warn_accuracy(
                f"a mean with given needs a grid, whose error is {box.error:.1e}; solve with "
                "method='grid' and a looser tol"
            )
        return box

    def expect(self, f: Any, times: Array) -> tuple[Array, float]:
        try:
            return super().expect(f, times)
        except NeedsGrid:
            return self._on_grid.expect(f, times)

    def law_on_grid(self, time: float) -> Law:
        return self._on_grid.law_on_grid(time)
