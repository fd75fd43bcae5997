"""The finite buffer and the queue that may go negative, for phase-type service, as Markov chains solved directly."""

from fractions import Fraction
from functools import cached_property

import numpy

from symq.papers.direct import Array, Phases, entry, poisson_mixture, solve

REACH = 360  # the unbounded chain is stopped this far from 0


def other_root(lam: float, service: Phases) -> float:
    """K, by bisection on (V(z) - z) / (1 - z), which falls from V(0) to minus infinity at the pole of V."""
    low, high = 0.0, 1 - float(service.generator.diagonal().max()) / lam
    for _ in range(60):
        z = (low + high) / 2
        low, high = (z, high) if deflated(lam, service, z) > 0 else (low, z)
    return low


def deflated(lam: float, service: Phases, z: float) -> float:
    """(V(z) - z) / (1 - z), in a form with no 0/0 at z = 1."""
    return 1 - lam * numpy.linalg.solve((lam - lam * z) * service.one - service.generator.T, service.initial).sum()


def _visits(arrivals: Array, count: int, start: int) -> Array:
    """The visits of the chain i -> i - 1 + arrivals to the states 0, ..., count - 1, until it passes count - 2 or 0."""
    needed = numpy.arange(count)[None, :] - numpy.arange(count)[:, None] + 1
    moves = numpy.where(needed >= 0, arrivals[needed], 0)
    moves[:, -1] = 0
    return solve(numpy.eye(count) - moves, numpy.eye(count)[start], 1)


class Unbounded:
    """The number at the start of each service, from 0, with no floor."""

    def __init__(self, lam: float, service: Phases) -> None:
        self.lam, self.service, self.arrivals = lam, service, service.arrivals(lam, 2 * REACH + 2)
        self.arrivals[self.arrivals < 1e-120] = 0  # subnormal products are slow

    @cached_property
    def _visits(self) -> Array:
        return _visits(self.arrivals, 2 * REACH + 1, REACH)

    def visits(self, i: int) -> float:
        return entry(self._visits, REACH + i)

    def at_service(self, n: int, i: int) -> float:
        """The probability that service n starts in state i."""
        total = numpy.ones(1)
        for _ in range(n - 1):
            total = numpy.convolve(total, self.arrivals[:150])
        return entry(total, i + n - 1)

    @cached_property
    def descends(self) -> float:
        """The probability of ever going one level down, as the limit over ever longer times."""
        chance, powers = 0.0, numpy.arange(150)
        for _ in range(1000):
            chance = self.arrivals[:150] @ chance**powers
        return chance


class Bounded:
    """From the start of a service with `start` present, until the system is empty or holds `size`."""

    def __init__(self, free: Unbounded, size: int, start: int) -> None:
        self._free, self._size, self._start = free, size, start
        lam, service = free.lam, free.service
        self._visits = _visits(free.arrivals, size - 1, start - 1)
        time = service.occupation(service.levels(lam, size - 1), start)
        self._phase, empty = lam * time[-1], float(time[0] @ service.exits)
        self.full = float(self._phase.sum())
        # A fraction, so that 1 - empty keeps its digits when it is tiny.
        self.empty = Fraction(empty) if empty < 0.5 else 1 - Fraction(self.full)
        self.remaining = service.left(self._phase)  # its mass is `full`

    def visits(self, i: int) -> float:
        return entry(self._visits, i - 1)

    @cached_property
    def returns(self) -> float:
        """The probability that the unbounded chain reaches `size` first, and later starts a service at size - 1."""
        arrivals = self._free.arrivals
        back = self._free.descends ** numpy.arange(150)
        return sum(self.visits(i) * (arrivals[self._size - i :][:150] @ back) for i in range(1, self._size))

    @cached_property
    def _fills(self) -> tuple[Array, float]:
        """The rate of filling at each uniformised step of a service, over all services, and the rate of the steps."""
        lam, service = self._free.lam, self._free.service
        state, rate, found = numpy.outer(self._visits, service.initial), lam + service.rate, []
        for _ in range(80):
            found.append(lam * state[-1].sum())
            arrived = lam / rate * state[:-1]
            state = state @ (service.rate * service.one + service.generator) / rate
            state[1:] += arrived
        return numpy.array(found), rate

    def past_density(self, y: float) -> Array:
        """Of the age of the service in progress when the buffer fills, for a few service times. Its mass is `full`."""
        fills, rate = self._fills
        return poisson_mixture(fills, rate * y)

    def loses(self, n: int) -> float:
        """The probability of n arrivals before the service in progress ends, given that the buffer fills."""
        lam, service = self._free.lam, self._free.service
        wins = lam * numpy.linalg.inv(lam * service.one - service.generator)
        return float((self._phase @ numpy.linalg.matrix_power(wins, n)).sum()) / self.full


def consecutive_loss(lam: float, service: Phases, size: int, n: int) -> float:
    """The chain counts losses in a row as further levels, from which a departure goes to size - 1."""
    rates, width = service.levels(lam, size + n - 1), len(service.initial)
    restart = numpy.outer(service.exits, service.initial)
    for level in range(size, size + n - 1):
        rows = slice(level * width, (level + 1) * width)
        rates[rows, (level - 1) * width : level * width] -= restart
        rates[rows, (size - 2) * width : (size - 1) * width] += restart
    return lam * float(service.occupation(rates, 1, drop=n)[-1].sum())
