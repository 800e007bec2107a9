"""The functionals of some formulas, as averages over particles."""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterable, Sequence

from .. import _core
from .._formulas.graph import (
    BINDERS,
    EVENTS,
    LOCAL,
    OTHER,
    STATE,
    Formula,
    ordered,
    rewritten,
    substituted,
)
from .._formulas.local import axes_of
from .._formulas.means import Averager, is_mixed
from .._support.checks import MAX_VALUES
from .functionals import Functionals, core_delay, has_means
from .gap_kernels import GapForm, in_gap_form
from .ranks import by_ranks
from .rewriting import gaps_of
from .singularities import singularity_of
from .terms import Terms

#: Every pair of this many particles takes from ten seconds to minutes, in each step.
MAX_PAIRED_PARTICLES = 100_000
#: The power of a singularity is found to this.
_POWER_ROUNDING = 1e-6


class ParticleFunctionals(Functionals):
    def __init__(
        self,
        averager: Averager,
        formulas: Iterable[Formula],
        domain: Sequence[_core.Extent],
        *,
        is_stacked: bool = False,
        are_coefficients: bool = False,
    ) -> None:
        """For stacked systems the scalars differ from row to row, so they are variables too."""
        super().__init__(algebra := averager.algebra)
        self._domain, self._forms = domain, dict[Formula, GapForm]()
        #: The list that the scalars join.
        self._means = self.variables if is_stacked else self.scalars
        self._is_stacked, self._are_coefficients = is_stacked, are_coefficients

        def cheaper(_: Formula, formula: Formula) -> Formula:
            if formula.op != "pair":
                return formula
            ranked = by_ranks(formula.args[0], averager)
            return ranked or in_gap_form(formula, averager, self._forms)

        self.formulas = rewritten(formulas, cheaper, has_means)
        parts = ordered(self.formulas, has_means)
        self._terms = Terms(algebra, [part.data[0] for part in parts if part.op == "leaf"])
        self._parts.append(_core.TermMeans(self._terms.core))
        self._means += self._terms.means()
        #: Their bias falls like the number of particles to minus this power. That of a kernel
        #: estimate goes with the square of its bandwidth.
        self.size_order = 1.0
        self._own_lags: list[float] = []
        #: A mean over Y that takes every pair of particles, if there is one.
        self._pair: Formula | None = None
        #: The number of formulas that it works out for each particle, and for each pair.
        self.particle_work = len(ordered(self.formulas, lambda part: part.op != "pair"))
        self.pair_work = len(ordered((p.args[0] for p in parts if p.op == "pair"), is_mixed))

        depths: dict[Formula, int] = {}
        levels: dict[int, list[Formula]] = {}
        for part in filter(has_means, parts):
            depths[part] = max((depths.get(arg, 0) for arg in part.args), default=0)
            if part.op in BINDERS | EVENTS:
                depths[part] += 1
                levels.setdefault(depths[part], []).append(part)
        for _, level in sorted(levels.items()):
            self._add_means([part for part in level if part.op == "mean"])
            for part in (part for part in level if part.op in EVENTS):
                self._add_event(part)
            groups: dict[Hashable, list[Formula]] = {}
            for pair in (part for part in level if part.op == "pair"):
                form = self._forms.get(pair)
                key = form and (form.axes, form.weight is None, form.is_continuous)
                groups.setdefault(key, []).append(pair)
            for pairs in groups.values():
                self._add_pairs(pairs)
            for part in (part for part in level if part.op in LOCAL):
                axes, integrands = axes_of(part), list(part.args[: part.op == "given"])
                self._parts.append(self._local_field(axes, domain, integrands))
                self.variables.append(part)
                self.size_order = min(self.size_order, 2 / (len(axes) + 4))
            ranks = [part for part in level if part.op == "rank"]
            for order in dict.fromkeys(rank.args[1] for rank in ranks):
                self._add_ranks(order, [rank for rank in ranks if rank.args[1] is order])
        if is_stacked:
            self._add_feedback()

    def _add_feedback(self) -> None:
        """A costly function of the means is worked out once for each system, and not in each
        row."""
        known = set(self.variables)
        parts = ordered(self.formulas, lambda part: part not in known and part.uses & STATE)
        shared = [
            part
            for part in parts
            if has_means(part)
            and not part.uses & STATE
            and any(
                own not in known and own.args and own.op not in ("sum", "product")
                for own in ordered([part], lambda own: own not in known)
            )
        ]
        if shared:
            self._parts.append(_core.Feedback.of_stacked_systems(self.of_state(shared)))
            self.variables += shared

    def of_scalars(self, outputs: Iterable[Formula]) -> _core.Program:
        return self.of_state(outputs) if self._is_stacked else super().of_scalars(outputs)

    def of_increments(self, outputs: Iterable[Formula], more: list[Formula]) -> _core.Program:
        """Compile formulas that may also use these variables, which come last."""
        return self._program(outputs, [*self.variables, *more])

    @property
    def takes_every_pair(self) -> bool:
        return self._pair is not None

    def check_cost(self, particles: int, step: float = math.inf, systems: int = 1) -> None:
        if (kept := systems * particles * sum(self._own_lags) / step) > MAX_VALUES:
            raise ValueError(
                f"the particles' own past takes {kept:.2g} numbers, above the limit of "
                f"{MAX_VALUES:,}; use fewer particles or steps"
            )
        if self._pair and particles > MAX_PAIRED_PARTICLES:
            name, part = self._pair.origin or ("the model", "a kernel")
            raise ValueError(
                f"particles must be at most {MAX_PAIRED_PARTICLES:,}, not {particles:,}, as {name} "
                f"holds {part!r}, which takes every pair of them; use fewer, or a kernel of Y - X "
                "along up to three axes"
            )

    def _of_other(self, outputs: Iterable[Formula]) -> _core.Program:
        return self.of_state(self._of_own(outputs))

    def _of_own(self, formulas: Iterable[Formula]) -> list[Formula]:
        return substituted(formulas, dict(zip(self.algebra.y, self.algebra.x, strict=True)))

    def _add_event(self, part: Formula) -> None:
        if part.op == "flux":
            weight = None if part.args[0] is self.algebra.one else self.of_state(part.args)
            self._parts.append(_core.Flux(part.data[0], part.data[1], weight, True, 0))
            self._means.append(part)
        elif not part.uses & (STATE | OTHER):
            self._parts.append(core_delay(part, self._means))
            self._means.append(part)
        elif (own := self._of_own([part])[0]) not in self.variables:
            self._parts.append(_core.OwnPast(self.variables.index(own.args[0]), own.data))
            self.variables.append(own)
            self._own_lags.append(own.data)

    def _add_means(self, means: list[Formula]) -> None:
        if means:
            self._parts.append(_core.Mean(self.of_state(mean.args[0] for mean in means)))
            self._means += means

    def _add_pairs(self, pairs: list[Formula]) -> None:
        kernels = [pair.args[0] for pair in pairs]
        forms = [self._forms[pair] for pair in pairs if pair in self._forms]
        # What depends on one particle alone is worked out once for each, and not for each pair.
        inputs = [part for part in ordered(kernels, is_mixed) if not is_mixed(part)]
        other = [part for part in inputs if part.uses & OTHER]
        inputs += ordered((form.profile for form in forms), lambda part: part.uses & OTHER)
        own = list(dict.fromkeys(part for part in inputs if part.uses and not part.uses & OTHER))
        programs = self.of_state(own), self._of_other(other), self._program(kernels, other, own)
        of_gaps = self._gap_kernel(pairs[0], forms, own)
        self._parts.append(_core.PairField(*programs, of_gaps, self._is_capped(forms, own)))
        self.variables += pairs

    def _is_capped(self, forms: list[GapForm], parameters: list[Formula]) -> bool:
        """For a kernel whose square has no mean, unless it has no limit of many particles
        either."""
        if not forms or not self._are_coefficients:
            return False
        gaps = [gaps_of(self.algebra)[i] for i in forms[0].axes]
        power = singularity_of([form.profile for form in forms], gaps, parameters)
        return len(gaps) / 2 - _POWER_ROUNDING < power < len(gaps) + 1 - _POWER_ROUNDING

    def _gap_kernel(
        self, pair: Formula, forms: list[GapForm], parameters: list[Formula]
    ) -> _core.GapKernel:
        axes = forms[0].axes if forms else ()
        by_profile = {form.profile: form for form in forms}
        reach = max((form.reach() for form in by_profile.values()), default=math.inf)
        extents, profiles = [self._domain[i] for i in axes], list(by_profile)
        weights = list(dict.fromkeys(form.weight for form in forms if form.weight))
        if not weights:
            self._pair = self._pair or (pair if reach == math.inf else None)
            return _core.GapKernel(axes, extents, reach, None, None, [], False)
        gaps = [gaps_of(self.algebra)[i] for i in axes]
        programs = self._program(profiles, gaps, parameters), self._of_other(weights)
        factors = [(profiles.index(f.profile), weights.index(f.weight)) for f in forms if f.weight]
        return _core.GapKernel(axes, extents, reach, *programs, factors, forms[0].is_continuous)

    def _add_ranks(self, key: Formula, ranks: list[Formula]) -> None:
        weights, thresholds = (list(dict.fromkeys(rank.args[k] for rank in ranks)) for k in (0, 2))
        sums = [
            _core.PartialSum(weights.index(r.args[0]), thresholds.index(r.args[2]), r.data)
            for r in ranks
        ]
        programs = self.of_state(thresholds), self._of_other([key, *weights])
        self._parts.append(_core.RankField(*programs, sums))
        self.variables += ranks
