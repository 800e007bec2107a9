"""The functionals of some formulas, as integrals against a density."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

from .._formulas.graph import EVENTS, LOCAL, OTHER, STATE, Formula, factors_of, ordered, rewritten
from .._formulas.local import axes_of
from .._formulas.means import Averager
from .frames import Frame
from .functionals import Functionals, core_delay, has_means
from .logarithms import of_logarithms
from .rewriting import gaps_of, with_plain_means

#: Places that differ by less than this share are one.
_SAME_PLACE = 1e-14
#: The scalars that the core takes as a `Delay`.
_LATE = EVENTS - {"flux"}


def noise_zeros(sigma: Iterable[Formula]) -> list[Formula]:
    """Formulas that break where an entry of sigma vanishes."""
    return [entry.algebra.apply("absolute", part) for entry in sigma for part in factors_of(entry)]


def distinct(places: Iterable[float]) -> list[float]:
    """In rising order. Two that differ by rounding would leave a sliver of an element."""
    kept: list[float] = []
    for place in sorted(set(places)):
        if kept and place - kept[-1] <= _SAME_PLACE * abs(place):
            kept[-1] = min(kept[-1], place, key=lambda own: len(repr(own)))
        else:
            kept.append(place)
    return kept


def fixed_places(places: Iterable[Formula]) -> list[float]:
    return distinct(place.value for place in places if place.value is not None)


class GridFunctionals(Functionals):
    """Each mean and each field gets a slot, which stands for it in `formulas` and in later ones."""

    def __init__(
        self,
        averager: Averager,
        formulas: Iterable[Formula],
        logarithms: Sequence[int] = (),
        frame: Frame | None = None,
    ) -> None:
        """The formulas are of X. The grid holds the coordinates of any frame, and log X along the
        axes in `logarithms`."""
        super().__init__(algebra := averager.algebra)
        self._gaps = gaps_of(algebra)
        #: The means as they were written, in the order of `scalars`; and what is integrated.
        self.means: list[Formula] = []
        self.integrands: list[Formula] = []
        #: The coordinates of its densities.
        self.density_axes: set[int] = set()

        groups: dict[tuple[int, str, bool, bool, bool], list[tuple[Formula, Formula, Formula]]] = {}
        depths: dict[Formula, int] = {}

        #: The place among the delays of the linearised equation's input, or -1.
        self.input_channel, self._delays = -1, 0

        def of_held(own: Iterable[Formula]) -> list[Formula]:
            return of_logarithms(frame.of_held(own) if frame else own, logarithms)

        def slotted(written: Formula, formula: Formula) -> Formula:
            if formula.op not in ("mean", "pair") and formula.op not in EVENTS | LOCAL:
                return formula
            if formula.op == "delay" and formula.uses & (STATE | OTHER):
                raise ValueError(
                    "the model holds a delay of X itself, and a particle's own past is not in its "
                    "law; use simulate, or delay only means and fluxes"
                )
            slot = algebra.node("slot", (), written, written.uses)
            (integrand,) = [formula] if formula.op in _LATE else of_held(formula.args[:1])
            parts = ordered([integrand])
            depths[slot] = 1 + max(depths.get(part, 0) for part in parts)
            # What may be kept from one evaluation to the next is not mixed with what may not.
            calls_back = any(part.op == "call" and part.data.callback for part in parts)
            key = depths[slot], formula.op, *self._reads(parts), calls_back
            groups.setdefault(key, []).append((written, slot, integrand))
            if formula.op != "density":
                return slot
            self.density_axes.update(axes_of(formula))
            # The grid holds the density of its own coordinates.
            scales = [algebra.x[i] for i in axes_of(formula) if i in logarithms]
            motions = frame.motions if frame else {}
            scales += [motions[i].scale for i in axes_of(formula) if i in motions]
            return slot * algebra.product((scale, -1) for scale in scales)

        with_slots = rewritten(with_plain_means(averager, formulas), slotted, has_means)
        self.formulas = of_held(with_slots)
        present = [own for key, group in groups.items() if key[1] not in _LATE for *_, own in group]
        for (_, kind, scalars, fields, _), group in sorted(groups.items()):
            written, slots, integrands = map(list, zip(*group, strict=True))
            self.integrands += integrands
            if kind == "pair":
                self.variables += self._add_fields(slots, integrands, scalars, fields)
                continue
            if kind in LOCAL:
                for own, slot, integrand in group:
                    self._add_local(axes_of(own), None if kind == "density" else integrand)
                    self.variables.append(slot)
                continue
            if kind == "mean":
                self._add_means(integrands, scalars, fields)
            for own, slot, integrand in group:
                if kind == "flux":
                    (axis, upper), read = own.data, ordered([*self.formulas, *present])
                    self._add_flux(integrand, axis, upper, slot in read)
                elif kind in _LATE:
                    self._add_delay(integrand)
            self.scalars += slots
            self.means += written

    @property
    def delays(self) -> list[Formula]:
        """As they were written."""
        return [own for own in self.means if own.op in ("delay", "elapsed")]

    def _add_delay(self, part: Formula) -> None:
        self.input_channel = self._delays if part.op == "input" else self.input_channel
        self._delays += 1
        self._parts.append(core_delay(part, self.scalars))

    def labels(self) -> list[str]:
        """For the means. One expression may give several."""
        texts = [repr(mean.origin[1]) if mean.origin else "a mean" for mean in self.means]
        return [
            text if texts.count(text) == 1 else f"{text}, part {texts[: k + 1].count(text)}"
            for k, text in enumerate(texts)
        ]

    @staticmethod
    def _reads(parts: list[Formula]) -> tuple[bool, bool]:
        """Whether they use the time or a scalar, and whether they use a field."""
        inputs = [part.uses for part in parts if part.op in ("slot", "t")]
        return any(not uses & STATE for uses in inputs), any(uses & STATE for uses in inputs)

    def _add_means(self, integrands: list[Formula], scalars: bool, fields: bool) -> None:
        raise NotImplementedError

    def _add_local(self, axes: tuple[int, ...], integrand: Formula | None) -> None:
        """A conditional mean, or without an integrand a density."""
        raise NotImplementedError

    def _add_flux(self, weight: Formula, axis: int, upper: bool, feeds_back: bool) -> None:
        raise NotImplementedError

    def _add_fields(
        self, slots: list[Formula], kernels: list[Formula], scalars: bool, fields: bool
    ) -> list[Formula]:
        """Returns the slots in the order in which they are filled."""
        raise NotImplementedError
