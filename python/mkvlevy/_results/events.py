"""Means that hold fluxes or delays, put together from those that an engine gives."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any, Protocol, runtime_checkable

import numpy as np

from .._compiler.rewriting import with_plain_means
from .._formulas.graph import EVENTS, STATE, Formula, is_open, ordered, rewritten
from .._formulas.program import Program
from .._language.composed import as_expression
from .._language.expression import holds_expression, node_of
from .._model.model import Model, compiled, equation_of
from .._support.checks import Array
from ..coef._term import averaged_value


class Source(Protocol):
    def expect(self, f: Any, times: Array) -> tuple[Array, float]:
        """The mean of f at rising times, and its absolute error beyond the solution's."""

    def flux(self, weight: Formula, axis: int, upper: bool, times: Array) -> Array:
        """At rising times. It warns by itself."""


@runtime_checkable
class ManyFluxes(Protocol):
    """A source for which several fluxes through one wall cost no more than one."""

    def fluxes(self, weights: list[Formula], axis: int, upper: bool, times: Array) -> Array:
        """As `Source.flux`, with a column for each weight."""


def holds_event(f: object) -> bool:
    return holds_expression(f) and node_of(f, "f").holds_event


def _is_plain(part: Formula) -> bool:
    return part.op not in EVENTS


class EventReader:
    def __init__(self, source: Source, *, is_stationary: bool = False) -> None:
        self._source, self._is_stationary = source, is_stationary
        #: The largest error so far of a mean.
        self.error = 0.0

    def _means(self, means: list[Formula], times: Array) -> Array:
        values, error = self._source.expect(as_expression(means), times)
        self.error = max(self.error, error)
        return values.reshape(len(times), len(means))

    def _fluxes(self, fluxes: list[Formula], times: Array) -> Array:
        """For fluxes through one wall."""
        weights, wall = [own.args[0] for own in fluxes], fluxes[0].data
        if not all(map(_is_plain, ordered(weights, lambda _: True))):
            raise ValueError("weight holds a flux or a delay within a function of X; take it out")
        if isinstance(self._source, ManyFluxes) and not self._is_stationary:
            return self._source.fluxes(weights, wall[0], wall[1], times)
        return np.column_stack([self._source.flux(own, wall[0], wall[1], times) for own in weights])

    def _event(self, event: Formula, times: Array) -> Array:
        if event.op != "delay":
            return np.asarray(
                (event.op == "elapsed") * (self._is_stationary | (times >= (event.data or 0))),
                float,
            )
        if event.uses & STATE:
            raise ValueError(
                "f holds a delay of X beside its present value, which needs paths; use simulate, "
                "and keep both times"
            )
        earlier, places = np.unique((times - event.data).clip(0), return_inverse=True)
        return np.asarray(self.values([event.args[0]], earlier)[places, 0])

    def values(self, formulas: list[Formula], times: Array) -> Array:
        """With a row for each rising time."""
        algebra = formulas[0].algebra
        events = [part for part in ordered(formulas, _is_plain) if not _is_plain(part)]
        outer = ordered(formulas, lambda part: is_open(part) and _is_plain(part))
        means = [part for part in outer if part.op == "mean"]
        series = np.zeros((len(times), len(events) + len(means)))
        walls: dict[tuple[int, bool], list[int]] = {}
        for k, event in enumerate(events):
            if event.op == "flux":
                walls.setdefault(event.data, []).append(k)
            else:
                series[:, k] = self._event(event, times)
        for columns in walls.values():
            series[:, columns] = self._fluxes([events[k] for k in columns], times)
        if set(events).isdisjoint(ordered(means, _is_plain)):
            series[:, len(events) :] = self._means(means, times) if means else 0
        else:
            # An integrand that holds a flux or a delay is another function at each time.
            for row, time in zip(series, times, strict=True):
                known = dict(zip(events, map(algebra.lift, row.tolist()), strict=False))
                own = rewritten(means, known.get, _is_plain)
                row[len(events) :] = self._means(own, np.array([time]))[0]
        return Program(formulas, [algebra.t, *events, *means]).at(np.c_[times, series])


def at_instant(
    source: Source, formulas: Iterable[Formula], time: float, *, is_stationary: bool = False
) -> list[Formula]:
    """With numbers for the time, the fluxes and the delays. The formulas hold no terms."""
    formulas = list(formulas)
    algebra = formulas[0].algebra
    events = [part for part in ordered(formulas, _is_plain) if not _is_plain(part)]
    reader = EventReader(source, is_stationary=is_stationary)
    values = reader.values(events, np.array([time]))[0].tolist() if events else []
    known = dict(zip([algebra.t, *events], map(algebra.lift, [time, *values]), strict=True))
    return rewritten(formulas, known.get, _is_plain)


def expect_with_events(
    source: Source, model: Model, f: Any, times: Array, *, is_stationary: bool = False
) -> tuple[Array, float]:
    """As `Source.expect`."""
    setting = equation_of(model).new_setting(timed=not is_stationary, with_events=True)
    formulas = setting.formulas(averaged_value(f, "f", setting))
    reader = EventReader(source, is_stationary=is_stationary)
    values = reader.values(with_plain_means(setting.averager, formulas.flat), times)
    if np.isnan(values).any():
        time = times[np.isnan(values).any(axis=1)][0]
        raise ValueError(f"f is not a number at t = {time:g}; check for a division by a zero flux")
    return values.reshape(len(times), *formulas.shape), reader.error


def own_means(source: Source, model: Model, times: Array) -> dict[str, Array]:
    """The means that a model holds, by their formulas."""
    own = equation_of(model).grid_in(()).functionals
    if not own.means:
        return {}
    means = dict(zip(own.labels(), EventReader(source).values(own.means, times).T, strict=True))
    return {
        label: means[label]
        for label, mean in zip(means, own.means, strict=True)
        if mean.op == "mean"
    }


def own_coefficient(source: Source, model: Model, name: str, times: Array, cause: str) -> Array:
    """An affine model's alpha or beta, as means. `cause` says why it has no other affine part."""
    compiled(model, name)
    if name not in ("alpha", "beta"):
        raise ValueError(f"{name} is not kept with {cause}; use law(t) or expect")
    dim, (averager, formulas) = model.dim, equation_of(model).coefficients.affine_formulas()
    formulas = with_plain_means(averager, formulas[:-dim] if name == "alpha" else formulas[-dim:])
    rising, places = np.unique(times, return_inverse=True)
    values = EventReader(source).values(formulas, rising)[places]
    return values.reshape(len(times), *((dim, dim) if name == "alpha" else (dim,)))
