"""Seeded models that cross every kind of domain, start, jump, noise, drift and event.

No law is known for them, so each answer is put back into Dynkin's formula,

    E f(X_T) - E f(X_0) = the integral of E L f(X_t),

whose start and generator L are worked out here from the parts. A stationary law has E L f = 0. A
new feature gets one more entry in the table of its kind, and its term in `Coordinate.generated`.

Run it with "line", "plane", "diffusion", "stationary" or "likelihood" and two seeds, for a tally of
those between them. A diffusion is in the plane, and has no jumps. Last words "events",
"common" and "local" add events, common noise along one path, and local terms. In the plane,
"frozen" makes the second coordinate a parameter.
"""

import collections
import sys
import time
import warnings
from typing import NamedTuple

import numpy as np
from scipy import interpolate, stats

import mkvlevy as mk
from mkvlevy import E, X, Y, law, levy
from mkvlevy.domain import Circle, Interval

#: A drift that is pulsed acts between these times.
PULSE = 0.3, 0.55
#: Every delay and refractory time is this long.
LAG = 0.3


def gauss(edges, n=10):
    z, w = np.polynomial.legendre.leggauss(n)
    half = np.diff(edges)[:, None] / 2
    return (np.asarray(edges)[:-1, None] + half * (1 + z)).ravel(), (half * w).ravel()


class Measure(NamedTuple):
    """What the model is given, and a quadrature of it."""

    given: object
    places: np.ndarray
    masses: np.ndarray


class Event(NamedTuple):
    """What the model is given, its rate, and a quadrature of where it lands."""

    given: object
    rate: object
    places: list
    masses: list


def _points(given, places):
    return Measure(given, np.asarray(places, float), np.full(len(places), 1 / len(places)))


def _density(frozen, lo, hi, pieces=60):
    places, weights = gauss(np.linspace(lo, hi, pieces + 1))
    return Measure(frozen, places, weights * frozen.pdf(places))


def _normal(mean, deviation):
    table = _density(stats.norm(mean, deviation), mean - 8 * deviation, mean + 8 * deviation)
    return table._replace(given=law.Normal(mean, deviation))


def _at_rate(rate, sizes):
    return Measure(levy.CompoundPoisson(rate, sizes.given), sizes.places, rate * sizes.masses)


def _gamma_process(rate, size):
    """Both sides of a variance gamma process, whose Levy density is rate exp(-|z| / size) / |z|."""
    z, weights = gauss(size * np.append(np.geomspace(1e-9, 0.2, 20), np.linspace(0.4, 24, 119)))
    process = levy.VarianceGamma(size * np.sqrt(2 * rate), 1 / rate, 0)
    return Measure(process, np.append(-z, z), np.tile(rate * weights * np.exp(-z / size) / z, 2))


class Coordinate:
    """One coordinate's parts. It lives on [lo, hi], or starts there if it has no such ends."""

    event = reset = None
    feedback = common_sigma = common_scale = 0

    def __init__(self, rng, without, axis):
        self._rng, self._without, self.names, self.axis = rng, without, {}, axis
        u = rng.uniform
        self.lo, self.span = lo, span = rng.choice([0, u(-3, 1)]), u(2, 6)
        self.hi = hi = lo + span
        self.domain = self._pick(
            "domain",
            line=lambda: None,
            circle=lambda: Circle(lo, hi),
            half_line=lambda: Interval(lo),
            reflecting=lambda: Interval(lo, hi),
            absorbing=lambda: Interval(lo, hi, absorbing=(True, rng.random() < 0.5)),
        )
        self.has_walls = isinstance(self.domain, Interval)
        s = u(0.3, 0.9)
        self.sigma = self._pick(
            "noise",
            none=lambda: lambda x: 0,
            constant=lambda: lambda x: s,
            varying=lambda: lambda x: s * (1 + 0.5 * np.sin(self.angle(x))),
            root=self.has_walls and (lambda: lambda x: s * np.sqrt(x - lo)),
            power=self.has_walls and lo == 0 and (lambda: lambda x: s * x**0.75),
            proportional=self.has_walls and lo == 0 and (lambda: lambda x: s * x / 2),
        )
        # An atom that nothing spreads is absorbed at one instant, which no rule in time follows.
        may_be_atom = self.names["noise"] != "none" or self.names["domain"] != "absorbing"
        a, width = lo + span * rng.choice([0, 0.3]), span * u(0.3, 0.6)
        samples = a + width * u(0.1, 1, 3)
        self.start = self._pick(
            "start",
            point=may_be_atom and (lambda: _points(samples[0], samples[:1])),
            on_the_end=lambda: _points(lo, [lo]),
            samples=may_be_atom and (lambda: _points(law.Empirical(samples), samples)),
            uniform=lambda: _density(stats.uniform(a, width), a, a + width),
            whole=lambda: _density(stats.beta(2, 3, lo, span * (1 - 1e-14)), lo, hi),
            normal=not self.has_walls and (lambda: _normal(a, width)),
            wide=not self.has_walls and (lambda: _density(stats.norm(a, 2), a - 16, a + 16)),
        )
        rate, size = u(0.3, 2), span * rng.choice([0.1, 0.4, 1.3]) * u(0.8, 1.2)
        self.jumps = self._pick(
            "jumps",
            none=lambda: None,
            fixed=lambda: _at_rate(rate, _points(z := size * rng.choice([-1, 1]), [z])),
            uniform=lambda: _at_rate(
                rate, _density(stats.uniform(-size / 3, size), -size / 3, 2 * size / 3)
            ),
            exponential=lambda: _at_rate(
                rate, _density(stats.expon(0, size / 2), 0, 12 * size, 240)
            ),
            infinite=lambda: _gamma_process(rate, min(size, span) / 4),
        )
        c = u(-1.5, 1.5)
        # Each takes the coordinate, the one that drives it, and the time.
        self.drift = self._pick(
            "drift",
            none=lambda: lambda x, y, t: 0,
            constant=lambda: lambda x, y, t: c,
            wavy=lambda: lambda x, y, t: c * np.sin(self.angle(x) + 1),
            driven=lambda: lambda x, y, t: c * np.cos(y),
            mean=lambda: lambda x, y, t: 0.3 + c * E(np.cos(y)) * np.sin(self.angle(x)),
            pulsed=lambda: lambda x, y, t: 2 * c * (t > PULSE[0]) * (t < PULSE[1]),
        )

    def add_events(self, rng, x, y, *, may_wait, must_reset):
        """x is this coordinate, and y is the angle of the one that drives it."""
        self._rng, u = rng, rng.uniform
        rate, size, place = u(0.3, 2), self.span * u(-0.3, 0.3), self.lo + self.span * u(0.2, 0.8)
        wavy, spread = 1 + 0.7 * np.cos(self.angle(x)), stats.uniform(place, self.span / 8)
        draws, targets = size * np.array([-0.7, 0.4, 1]), _density(spread, *spread.support(), 2)

        def drawn(scale):
            jumps = scale * levy.CompoundPoisson(rate, law.Empirical(draws))
            return Event(jumps, rate, [x + scale * z for z in draws], np.full(3, 1 / 3))

        def moved(intensity, by):
            return Event(mk.Jump(intensity, size=by), intensity, [x + by], [1])

        self.event = self._pick(
            "event",
            none=lambda: None,
            own_rate=lambda: moved(rate * wavy, size),
            driven_rate=lambda: moved(rate * (1 + 0.8 * np.sin(y) * E(np.cos(y))), size),
            late_rate=lambda: moved(rate * (1 + mk.delay(E(np.cos(y)), LAG) / 2), size),
            to_point=lambda: Event(mk.Jump(rate * wavy, to=place), rate * wavy, [place], [1]),
            to_law=lambda: Event(mk.Jump(rate, to=spread), rate, *targets[1:]),
            scaled=lambda: drawn(wavy),
            scaled_by_mean=lambda: drawn(1 + E(np.cos(y)) / 2),
        )
        resets = self.names["domain"] == "absorbing" and self.names["start"] != "on_the_end"
        self.reset = self._pick(
            "reset",
            none=not (resets and must_reset) and (lambda: None),
            point=resets and (lambda: _points(place, [place])),
            law=resets and (lambda: targets),
        )
        if self.reset:
            wait = LAG * (may_wait and rng.random() < 0.5)
            self.names["refractory"] = str(wait)
            self.domain = Interval(
                self.lo, self.hi, self.domain.absorbing, reset=self.reset.given, refractory=wait
            )
        c, flux = u(-1, 1), mk.flux("lo", axis=self.axis)
        # A flux that pushes away from its wall starts no avalanche.
        has_flux = self.names["domain"] == "absorbing" and self.names["noise"] != "none"
        self.feedback = self._pick(
            "feedback",
            none=lambda: 0,
            late_mean=lambda: c * mk.delay(E(np.sin(y)), LAG),
            flux=has_flux and (lambda: abs(c) * np.tanh(flux)),
            late_flux=has_flux and (lambda: c * np.tanh(mk.delay(flux, LAG, before=0))),
        )

    def add_common_noise(self, rng, x, *, may_restart):
        """The common jump comes as the pulse ends."""
        self._rng, s, wavy = rng, rng.uniform(0.2, 0.6), np.cos(self.angle(x))
        slope = -2 * np.pi / self.span * np.sin(self.angle(x))
        self.common_sigma, slope = self._pick(
            "common_sigma",
            constant=lambda: (s, 0),
            timed=lambda: (s * (1 + mk.t), 0),
            varying=lambda: (s * (1 + wavy / 2), s * slope / 2),
        )
        self.common_scale = self._pick(
            "common_jumps",
            none=lambda: 0,
            additive=(may_restart or self.domain is None) and (lambda: 1),
            scaled=may_restart and (lambda: 1 + wavy / 4),
        )
        velocities, t = rng.normal(0, 1.5, 3), np.array([0, *PULSE, 1])
        self._common_jump = self.span * rng.uniform(-0.3, 0.3)
        W = np.append(0, np.cumsum(velocities * np.diff(t)))
        self.path = mk.NoisePath(t, W, self._common_jump * (t >= PULSE[1]))
        velocity = velocities[0] + sum(
            change * (mk.t > knot) for change, knot in zip(np.diff(velocities), PULSE, strict=True)
        )
        self.common_drift = self.common_sigma * (velocity - slope / 2)

    def freeze(self, rng):
        """It becomes a parameter of the particle."""
        self._rng, lo, span = rng, self.lo, self.span
        self.domain, self.has_walls, self.jumps = None, False, None
        self.sigma, self.drift, self.names = lambda x: 0, lambda x, y, t: 0, {"domain": "frozen"}
        labels = lo + span * rng.random(3)
        self.start = self._pick(
            "start",
            labels=lambda: _points(law.Empirical(labels), labels),
            uniform=lambda: _density(stats.uniform(lo, span / 2), lo, lo + span / 2),
            beta=lambda: _density(stats.beta(2, 3, lo, span), lo, lo + span),
            normal=lambda: _normal(lo, span / 8),
        )

    def add_local_terms(self, rng, x, other):
        """`other` is the angle of another coordinate, or None."""
        self._rng, c, density, gap = rng, rng.uniform(-1, 1), mk.density(x), x - Y[self.axis]
        repulsion = (
            1 / np.tan(np.pi / self.span * gap) if self.names["domain"] == "circle" else 1 / gap
        )
        self.feedback = self.feedback + self._pick(
            "local_drift",
            none=lambda: 0,
            density=lambda: 2 * c * density,
            given=other is not None and (lambda: 2 * c * E(np.cos(other), given=x)),
            pole=other is None and not self.has_walls and (lambda: abs(c) * E(repulsion)),
            logarithm=other is None
            and self.names["domain"] != "absorbing"
            and (lambda: c / 2 * E(np.log(abs(gap)))),
        )
        factor, plain = (
            self._pick(
                "local_noise",
                none=lambda: 1,
                density=lambda: np.sqrt(1 + 2 * abs(c) * density),
                given=other is not None and (lambda: 1 + c / 2 * E(np.sin(other), given=x)),
            ),
            self.sigma,
        )
        self.sigma = lambda x: factor * plain(x)

    def after_common_jump(self, x):
        """The test function's value then."""
        place = x + self.common_scale * self._common_jump
        if not self.has_walls:
            return self.test(place)
        value = self.test(np.clip(place, self.domain.lo, self.domain.hi))
        for side, wall, absorbs in zip(
            (-1, 1), (self.lo, self.hi), self.domain.absorbing, strict=True
        ):
            if absorbs and self.reset:
                landed = self.test(self.reset.places) @ self.reset.masses
                value = np.where(side * (place - wall) >= 0, landed, value)
            elif absorbs:
                value = np.where(side * (x - wall) >= 0, self.test(wall), value)
        return value

    def restarted(self, weight):
        """What the resets add to the mean of L applied to the test function times a weight."""
        if not self.reset:
            return 0
        landed, total = self.test(self.reset.places) @ self.reset.masses, 0
        for side, wall, absorbs in zip(
            ("lo", "hi"), (self.lo, self.hi), self.domain.absorbing, strict=True
        ):
            if absorbs:
                flux = mk.flux(side, axis=self.axis, weight=weight)
                total += (landed - self.test(wall)) * mk.delay(flux, self.domain.refractory, 0)
        return total

    def _pick(self, kind, **options):
        names = [
            name for name, make in options.items() if make and f"{kind} {name}" not in self._without
        ]
        self.names[kind] = name = str(self._rng.choice(names))
        return options[name]()

    def angle(self, x):
        return 2 * np.pi * (x - self.lo) / self.span

    def test(self, x, derivative=0):
        """A function whose slope vanishes at the walls, and which is periodic on a circle."""
        unit, phase = (np.pi / self.span, 0) if self.has_walls else (2 * np.pi / self.span, 0.8)
        return sum(
            (k * unit) ** derivative
            * np.cos(k * unit * (x - self.lo) + phase + derivative * np.pi / 2)
            / k
            for k in (1, 2)
        )

    def _jumped(self, x):
        """The mean change of the test function by a jump, times the rate."""
        _, sizes, rates = self.jumps
        if not self.has_walls:
            unit = 2 * np.pi / self.span
            factors = [rates @ np.expm1(1j * k * unit * sizes) / k for k in (1, 2)]
            return sum(
                abs(z) * np.cos(k * self.angle(x) + 0.8 + np.angle(z))
                for k, z in enumerate(factors, 1)
            )
        # Far from the wall it repeats with the test function, whose period is two spans.
        period, has_end = 2 * self.span, np.isfinite(self.domain.hi)
        far = self.span if has_end else period * np.ceil(-min(sizes.min(), 0) / period + 1e-9)
        grid = self.lo + np.linspace(0, far + (0 if has_end else period), 3001)
        landed = np.add.outer(grid, sizes).clip(self.domain.lo, self.domain.hi)
        spline = interpolate.CubicSpline(
            grid, (self.test(landed) - self.test(grid)[:, None]) @ rates
        )
        start = self.lo + far
        return mk.apply(lambda y: spline(np.where(y > start, start + (y - start) % period, y)), x)

    def generated(self, x, drift):
        """L applied to the test function, as an expression."""
        value = drift * self.test(x, 1) + self.sigma(x) ** 2 / 2 * self.test(x, 2)
        value = value + self._jumped(x) if self.jumps else value
        if self.event:
            _, rate, places, masses = self.event
            ends = (self.domain.lo, self.domain.hi) if self.has_walls else None
            tests = [self.test(np.clip(own, *ends) if ends else own) for own in places]
            value = value + rate * (
                sum(m * f for m, f in zip(masses, tests, strict=True)) - self.test(x)
            )
        absorbs = self.domain.absorbing if self.has_walls else (False, False)
        value = value * (x > self.lo) if absorbs[0] else value
        return value * (x < self.hi) if absorbs[1] else value


class Crossing:
    def __init__(
        self,
        seed,
        dim=1,
        *,
        stationary=False,
        jumps=True,
        events=False,
        noisy=False,
        common=False,
        local=False,
        frozen=False,
    ):
        rng = np.random.default_rng([seed, dim, stationary])
        without = {"domain absorbing", "noise none", "drift pulsed"} if stationary else set()
        if stationary and events:
            without = without - {"domain absorbing"} | {"start on_the_end"}
        if noisy:
            without |= {"noise none", "noise proportional", "noise power"}
        if local:
            # Local terms need a density from the start, and a noise that keeps one.
            without |= {f"start {name}" for name in ("point", "on_the_end", "samples")}
            without |= {f"noise {name}" for name in ("none", "root", "power", "proportional")}
        if not jumps:
            without |= {f"jumps {name}" for name in ("fixed", "uniform", "exponential", "infinite")}
        # In the plane one coordinate takes every kind, and the other one those that are quick.
        quick = {"noise none", "noise root", "noise power", "jumps infinite", "start samples"}
        self.parts = [Coordinate(rng, without | (quick if i else set()), i) for i in range(dim)]
        if frozen:
            self.parts[1].freeze(rng)
        x, self.stationary = [X[i] for i in range(dim)], stationary
        angles = [self.parts[i - 1].angle(x[i - 1]) for i in range(dim)]
        self._has_events = events
        if events:
            self.parts[0].add_events(rng, x[0], angles[0], may_wait=dim == 1, must_reset=stationary)
        if local:
            self.parts[0].add_local_terms(rng, x[0], angles[0] if dim > 1 else None)
        drifts = [
            own.drift(x[i], angles[i], mk.t) + self._pull(own, x[i]) + own.feedback
            for i, own in enumerate(self.parts)
        ]
        processes = [own.jumps and own.jumps.given for own in self.parts]
        along = [np.eye(dim)[:, [i]] @ own for i, own in enumerate(processes) if own]
        if event := self.parts[0].event:
            along.append(levy.Independent(event.given, *[None] * (dim - 1)))
        first, shared, self._path = self.parts[0], {}, None
        if common:
            # A solve cannot start again from the law alone if the model remembers its past.
            forgets = first.names.get("feedback", "none") == "none" and "late" not in str(self)
            waits = first.reset and first.domain.refractory
            first.add_common_noise(rng, x[0], may_restart=dim == 1 and forgets and not waits)
            axis, self._path = np.eye(dim)[:, [0]], first.path
            shared["common_sigma"] = axis * first.common_sigma
            if first.names["common_jumps"] != "none":
                process = levy.Merton(1, 0, 1)
                shared["common_jumps"] = (
                    first.common_scale * process if dim == 1 else axis @ process
                )
                self._path = mk.NoisePath(first.path.t, first.path.W, first.path.J @ axis.T)
        self.model = mk.Model(
            drift=drifts,
            sigma=[own.sigma(x[i]) for i, own in enumerate(self.parts)],
            jumps=sum(along[1:], along[0]) if along else None,
            initial=law.Independent(*(own.start.given for own in self.parts)),
            domain=[own.domain for own in self.parts],
            **shared,
        )
        if common:
            drifts[0] = drifts[0] + first.common_drift
        tests = [own.test(x[i]) for i, own in enumerate(self.parts)]
        self.test = np.prod(np.stack(tests))
        self.generated = sum(
            own.generated(x[i], drifts[i]) * (tests[1 - i] if dim == 2 else 1)
            for i, own in enumerate(self.parts)
        )
        if common:
            self._jumped = first.after_common_jump(x[0]) * (tests[1] if dim == 2 else 1) - self.test
        self.restarted = self.parts[0].restarted(tests[1] if dim == 2 else 1)
        self._breaks = [0, *PULSE, *(LAG + np.array([LAG, PULSE[1], 2 * LAG]) if events else []), 1]

    def _pull(self, own, x):
        is_open = own.names["domain"] in ("line", "half_line")
        return 1.5 * (own.lo + own.span / 2 - x) if self.stationary and is_open else 0

    def __repr__(self):
        return "; ".join(", ".join(map(" ".join, own.names.items())) for own in self.parts)

    def residual(self, tol):
        """The miss of Dynkin's formula, over the size of its terms."""
        if self.stationary:
            return max(self._imbalance(own, tol) for own in mk.stationary(self.model, tol=tol))
        solution = mk.solve(self.model, 1, tol=tol, method="grid", common=self._path)
        # In the root of the time from each break, as a rough start changes so at first.
        root, weights = gauss([0, 0.1, 0.25, 0.5, 0.75, 1], 7)
        starts, lengths = np.array(self._breaks[:-1])[:, None], np.diff(self._breaks)[:, None]
        rates = solution.expect(self.generated + self.restarted, starts + lengths * root**2)
        first = np.prod([own.test(own.start.places) @ own.start.masses for own in self.parts])
        miss = solution.expect(self.test, 1) - first - (rates * lengths * 2 * root * weights).sum()
        if self._path:
            miss -= solution.expect(self._jumped, PULSE[1] - 1e-10)
        return abs(miss) / max(np.abs(rates).max(), 1)

    def likelihood_miss(self, tol):
        """On a line. A particle that starts where the model does, and moves among the others, has
        the model's own law and passages. Those come from another method, with no frozen means."""
        own, solution = self.parts[0], mk.solve(self.model, 1, tol=tol / 1000, method="grid")
        final, misses = solution.law(1), []
        y = np.array(
            [
                y
                for y in final.ppf([0.11, 0.52, 0.93])
                if own.names["domain"] == "line" or y not in (own.lo, own.hi)
            ]
        )
        if len(y) and own.names["start"] in ("point", "samples"):
            for place, density in zip(y, final.pdf(y), strict=True):
                steps = [mk.data.Paths([0, 1], [x, place]) for x in own.start.places]
                found = [mk.loglikelihood(self.model, step, tol=tol) for step in steps]
                misses.append(np.log(np.exp(found).mean() / density))
        if len(y):
            snapshots = mk.data.Snapshots(1, y)
            misses.append(
                mk.loglikelihood(self.model, snapshots, tol=tol) - np.log(final.pdf(y)).sum()
            )
        if own.names["domain"] == "absorbing" and own.names["start"] != "on_the_end":
            # Until the first particles restart, all passages are first ones.
            t = np.array([0.1, 0.25]) if own.reset else np.array([0.1, 0.8])
            fluxes = solution.expect(mk.flux("lo"), t)
            if fluxes.min() > 1e-2 and (not own.reset or own.domain.refractory):
                exits = mk.data.Exits(t, "lo")
                misses.append(mk.loglikelihood(self.model, exits, tol=tol) - np.log(fluxes).sum())
        return np.abs(misses).max(initial=0)

    def _imbalance(self, state, tol):
        if self._has_events:
            rate, square = state.expect([self.generated + self.restarted, self.generated**2])
        else:
            rate = state.law.expect(self.generated, tol=10 * tol)
            square = state.law.expect(self.generated**2, tol=1e-3)
        return abs(rate) / max(np.sqrt(square), 1)


def tally(kind, first, last, **words):
    counts, tol = collections.Counter(), 1e-4 if kind in ("plane", "diffusion") else 1e-6
    warnings.simplefilter("error", mk.AccuracyWarning)
    for seed in range(first, last):
        dim, begun = 2 if kind in ("plane", "diffusion") else 1, time.time()
        crossing = Crossing(
            seed,
            dim,
            stationary=kind == "stationary",
            jumps=kind != "diffusion",
            **words,
            noisy=kind == "likelihood",
        )
        try:
            note = (crossing.likelihood_miss if kind == "likelihood" else crossing.residual)(tol)
            verdict = "right" if note <= 10 * tol else "wrong"
        except (mk.AccuracyWarning, mk.ConvergenceError, ValueError) as error:
            verdict, note = "warned" if isinstance(error, Warning) else "refused", str(error)[:100]
        counts[verdict] += 1
        print(seed, verdict, f"{time.time() - begun:.1f} s", crossing, note, flush=True)
    print(dict(counts))


if __name__ == "__main__":
    words = {word: word in sys.argv[4:] for word in ("events", "common", "local", "frozen")}
    tally(sys.argv[1], *map(int, sys.argv[2:4]), **words)
