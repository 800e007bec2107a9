"""What is promised of a flux."""

from __future__ import annotations

from .._support.errors import warn_accuracy

#: A flux is within this many tolerances of its largest value.
FLUX_TOLERANCES = 10
#: It need be no nearer than this over the horizon, as masses are rounded.
LEAST_FLUX = 1e-14
#: No solve for the sake of a flux is tighter than this.
TIGHTEST_FLUX_TOL = 2e-13
#: A mesh may leave out this share of its tolerance in mass, which then never reaches a wall.
UNSEEN_SHARE = 0.02
#: A tighter solve for a flux aims at this share of what is allowed.
MARGIN = 0.2


def warn_of_flux(error: float, time: float) -> None:
    warn_accuracy(
        f"the flux may be off by {error:.1e} at t = {time:g}: it is too small or too sharp there, "
        "as just after a break or without noise; read the mass at the wall instead, or loosen tol"
    )
