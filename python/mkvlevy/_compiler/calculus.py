"""The terms of stochastic calculus that need derivatives of the noise.

With L_j the derivative along column j of sigma, Stratonovich's equation has the further drift
sum_j L_j sigma_j / 2 in Itô's form. Milstein's step has the further term
sum_jl L_j sigma_l (dW_j dW_l - delta_jl dt) / 2, where the Lévy areas are left out. See Kloeden and
Platen (1992), sections 4.9 and 10.3. A common noise moves all particles, so its L_j also acts
within the means.
"""

from __future__ import annotations

from collections.abc import Sequence

from .._formulas.arrays import Formulas
from .._formulas.derivative import derivatives_along
from .._formulas.graph import LAW, STATE, Formula
from .._formulas.means import Averager
from .rewriting import with_plain_means


def _along(
    averager: Averager,
    formulas: Sequence[Formula],
    column: Formulas,
    *,
    is_common: bool,
    ignores_steps: bool = False,
) -> list[Formula]:
    if not any(own.uses & (STATE | LAW if is_common else STATE) for own in formulas):
        return [averager.algebra.zero] * len(formulas)
    plain = with_plain_means(averager, formulas) if is_common else formulas
    return derivatives_along(
        averager, plain, list(column), moves_law=is_common, ignores_steps=ignores_steps
    )


def stratonovich_drift(averager: Averager, sigma: Formulas, *, is_common: bool) -> list[Formula]:
    """Raises NotDifferentiable."""
    slopes = [_along(averager, list(own), own, is_common=is_common) for own in sigma.T]
    return [averager.algebra.sum(0.0, ((0.5, own[i]) for own in slopes)) for i in range(len(sigma))]


def milstein_term(
    averager: Averager, columns: Sequence[tuple[Formulas, Formula, bool]], *, ignores_steps: bool
) -> list[Formula]:
    """For a step of unit length. Each column comes with its increment, and whether it is common."""
    algebra = averager.algebra
    rows = [
        [(k, own[i]) for k, (own, *_) in enumerate(columns) if own[i].uses]
        for i in range(algebra.dim)
    ]
    entries = [entry for row in rows for _, entry in row]
    terms: list[list[tuple[float, Formula]]] = [[] for _ in rows]
    for j, (column, increment, is_common) in enumerate(columns):
        slopes = iter(
            _along(averager, entries, column, is_common=is_common, ignores_steps=ignores_steps)
        )
        for row, own in zip(rows, terms, strict=True):
            for k, _ in row:
                if (slope := next(slopes)) is not algebra.zero:
                    own.append((0.5, slope * (increment * columns[k][1] - float(j == k))))
    return [algebra.sum(0.0, own) for own in terms]
