"""Queues with phase-type service, solved as Markov chains in floating point. No formula of a paper or of symq is used.

Every time is uniformised: it is a random number of exponential steps of one rate.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeAlias

import numpy

from symq.papers.notation import poisson

Array: TypeAlias = numpy.ndarray
_MOST_STEPS, _LEVELS = 700, 90


def poisson_mixture(weights: Array, mean: float | Array) -> Array:
    """E[weights[N]] for Poisson N, elementwise in its mean."""
    return (poisson(numpy.arange(len(weights)), numpy.asarray(mean)[..., None]) * weights).sum(axis=-1)


def solve(matrix: Array, row: Array, band: int) -> Array:
    """x with x matrix = row, for a diagonally dominant matrix that is 0 more than `band` below its diagonal.

    Elimination without pivoting keeps the relative accuracy of tiny entries of x.
    """
    matrix, x, count = matrix.copy(), row.copy(), len(row)
    for k in range(count):
        below = slice(k + 1, k + 1 + band)
        matrix[below, k] /= matrix[k, k]
        matrix[below, k + 1 :] -= numpy.outer(matrix[below, k], matrix[k, k + 1 :])
        x[k] /= matrix[k, k]
        x[k + 1 :] -= x[k] * matrix[k, k + 1 :]
    for k in reversed(range(count)):
        x[k] -= x[k + 1 : k + 1 + band] @ matrix[k + 1 : k + 1 + band, k]
    return x


@dataclass(frozen=True, eq=False)
class Steps:
    """The time of k steps at `rate`, with probability `weights[k]`. Its functions work elementwise."""

    weights: Array
    rate: float

    def _mix(self, weights: Array, t: float | Array) -> Array:
        return poisson_mixture(weights, self.rate * numpy.asarray(t, float))

    @cached_property
    def _beyond(self) -> Array:
        return numpy.cumsum(self.weights[::-1])[::-1][1:]

    def sf(self, t: float | Array) -> Array:
        return self._mix(self._beyond, t)

    def cdf(self, t: float | Array) -> Array:
        return self.weights.sum() - self.sf(t)

    def pdf(self, t: float | Array) -> Array:
        return self.rate * self._mix(self.weights[1:], t)

    def excess(self, t: float | Array) -> Array:
        """E[max(X - t, 0)]."""
        return self._mix(numpy.cumsum(self._beyond[::-1])[::-1], t) / self.rate

    def lst(self, s: Any) -> Any:
        return self.weights @ (self.rate / (self.rate + s)) ** numpy.arange(len(self.weights))

    def moment(self, n: int) -> float:
        steps = numpy.arange(len(self.weights), dtype=float)
        return float(numpy.sum(self.weights * math.prod(steps + i for i in range(n)))) / self.rate**n

    def equilibrium(self) -> "Steps":
        """What is left from a step chosen at random."""
        return Steps(numpy.append(0, self._beyond / self._beyond.sum()), self.rate)

    def __add__(self, other: "Steps") -> "Steps":
        return Steps(numpy.convolve(self.weights, other.weights)[:_MOST_STEPS], self.rate)


class Phases:
    """A phase-type service time."""

    def __init__(self, name: str, initial: Any, generator: Any) -> None:
        self.name, self.initial, self.generator = name, numpy.array(initial, float), numpy.array(generator, float)
        self.exits, self.one = -self.generator.sum(axis=1), numpy.eye(len(self.initial))
        self.rate = float(-self.generator.diagonal().min())
        self.time = self.left(self.initial)
        self.mean = self.time.moment(1)

    def left(self, phase: Array) -> Steps:
        """The time to finish, from this distribution of the phase."""
        weights, negligible = [0.0], 1e-40 * phase.sum()
        while phase.sum() > negligible:
            weights.append(phase @ self.exits / self.rate)
            phase = phase @ (self.one + self.generator / self.rate)
        return Steps(numpy.array(weights), self.rate)

    def lst(self, s: Any) -> Any:
        return self.initial @ numpy.linalg.solve(s * self.one - self.generator, self.exits)

    def arrivals(self, lam: float, count: int) -> Array:
        """The probabilities of 0, 1, ... arrivals in one service, from the race between arrivals and phases."""
        stay, phase, found = numpy.linalg.inv(lam * self.one - self.generator), self.initial, []
        for _ in range(count):
            found.append(phase @ stay @ self.exits)
            phase = lam * phase @ stay
        return numpy.array(found)

    def levels(self, lam: float, count: int) -> Array:
        """The rates among the states (n, phase) for n = 1, ..., count. Leaving that range is lost mass."""
        return (
            numpy.kron(numpy.eye(count), self.generator - lam * self.one)
            + numpy.kron(numpy.eye(count, k=1), lam * self.one)
            + numpy.kron(numpy.eye(count, k=-1), numpy.outer(self.exits, self.initial))
        )

    def occupation(self, rates: Array, start: int, drop: int = 1) -> Array:
        """The mean time in each (n, phase), if a service begins with `start` present. n falls by `drop` at most."""
        begin = numpy.zeros((len(rates) // len(self.initial), len(self.initial)))
        begin[start - 1] = self.initial
        return solve(-rates, begin.ravel(), (drop + 1) * len(self.initial)).reshape(begin.shape)


def exponential(rate: float) -> Phases:
    return Phases("exponential", [1], [[-rate]])


def erlang(shape: int, rate: float) -> Phases:
    return Phases(f"Erlang-{shape}", numpy.eye(shape)[0], rate * (numpy.eye(shape, k=1) - numpy.eye(shape)))


def hyperexponential(weight: float, first: float, second: float) -> Phases:
    return Phases("hyperexponential", [weight, 1 - weight], [[-first, 0], [0, -second]])


FAMILIES = "Erlang-2 and hyperexponential"


def families() -> tuple[Phases, Phases]:
    """One service time that varies less than an exponential, and one that varies more."""
    return erlang(2, 3), hyperexponential(0.6, 4, 1.5)


def entry(values: Array, n: int) -> float:
    """values[n], and 0 outside the array."""
    return float(values[n]) if 0 <= n < len(values) else 0.0


class Stationary:
    """The chain of (number present, phase), cut off where its mass is negligible."""

    def __init__(self, lam: float, service: Phases) -> None:
        self.lam, self.service = lam, service
        busy = service.occupation(service.levels(lam, _LEVELS), 1)
        self.cycle = 1 / lam + float(busy.sum())
        self.busy = busy / self.cycle
        self.present = numpy.append(1 / lam / self.cycle, self.busy.sum(axis=1))
        self.left_behind = busy @ service.exits / (busy @ service.exits).sum()
        self.residual = service.left(self.busy.sum(axis=0) / self.busy.sum())

    def residual_given(self, j: int) -> Steps:
        return self.service.left(self.busy[j - 1] / self.present[j])

    @cached_property
    def wait(self) -> Steps:
        """The time to serve those present: count the steps of the chain with arrivals turned off."""
        service, state, weights = self.service, self.busy, [self.present[0]]
        while state.sum() > 1e-20:
            done = state @ service.exits / service.rate
            weights.append(done[0])
            state = state @ (service.one + service.generator / service.rate)
            state[:-1] += numpy.outer(done[1:], service.initial)
        return Steps(numpy.array(weights), service.rate)
