"""The M/G/1 queue, customer by customer.

Lindley's recursion is a random walk less its running minimum, so a block of customers takes a few array operations.
Every quantity is what arrivals see, which for Poisson arrivals is also the average over time. An arrival to an empty
system starts a regeneration cycle.
"""

import math
from collections.abc import Iterator
from functools import cached_property, partial
from operator import itemgetter
from typing import Any

import numpy

from symq import _limits
from symq._record import Record
from symq.distributions.parameters import whole
from symq.queues.mg1 import MG1
from symq.simulation.batches import Array, Doubt, Observations
from symq.simulation.estimate import Estimate
from symq.simulation.inputs import BLOCK, length, number, parameter, require_affordable, seed_of, stream
from symq.simulation.laws import SimulatedCount, SimulatedTime, Source
from symq.simulation.path import Chunk, Path, batch_by_cycle, too_short
from symq.simulation.report import Report
from symq.simulation.sampler import Sampler, sampler_of


def simulate(model: MG1, customers: Any, seed: Any) -> "SimulatedMG1":
    """See `MG1.simulate`."""
    found = SimulatedMG1(model, customers, seed)
    found._rows()
    return found


def lindley(first: Array, steps: Array) -> Array:
    """W[0] = max(first + steps[0], 0) and so on along the last axis. An idle server gives exactly 0."""
    walk = numpy.cumsum(steps, axis=-1)
    return walk - numpy.minimum(numpy.minimum.accumulate(walk, axis=-1), -first)


def _customers(rate: float, service: Sampler, customers: int, seed: int) -> Iterator[tuple[float, Chunk]]:
    rng, work, current = stream(seed, 0), 0.0, 0
    present = numpy.zeros(0)  # departure times, counted from the last arrival
    for done in range(0, customers, BLOCK):
        size = min(BLOCK, customers - done)
        gaps, services = rng.exponential(1 / rate, size), service.draw(rng, size)
        waits = lindley(work, numpy.append(0, services[:-1]) - gaps)
        sojourns, arrivals, index = waits + services, numpy.cumsum(gaps), numpy.arange(size)
        departures = numpy.append(present, arrivals + sojourns)
        ahead, busy = index + len(present), waits > 0
        serving = numpy.minimum(numpy.searchsorted(departures, arrivals, "right"), ahead - busy)
        batch = batch_by_cycle(~busy, done + index, customers, current)
        columns = {
            "waiting_time": waits,
            "sojourn_time": sojourns,
            "number_in_system": (ahead - serving) * busy,
            "residual_service": numpy.maximum(departures[serving] - arrivals, 0),
        }
        yield (done + size) / customers, {name: Observations(values, batch) for name, values in columns.items()}
        work, current, present = sojourns[-1], batch[-1], departures[serving[-1] :] - arrivals[-1]


def _finding(name: str, j: int | None, chunk: Chunk) -> Observations:
    found = chunk["number_in_system"].values
    return chunk[name].where(found > 0 if j is None else found == j)


def _waiting(chunk: Chunk) -> Observations:
    present = chunk["number_in_system"]
    return present._replace(values=numpy.maximum(present.values - 1, 0))


class SimulatedMG1(Report, Record):
    """What `MG1.simulate` returns: the model's distributions as one run of `customers` from `seed` saw them.

    >>> from symq import Erlang
    >>> low, high = MG1(1, Erlang(2, 6)).simulate(100_000).sojourn_time.mean().interval(0.999)
    >>> low < 11 / 24 < high
    True
    """

    def __init__(self, model: MG1, customers: Any, seed: Any) -> None:
        self._define(model=model, customers=length("customers", customers), seed=seed_of(seed))
        rate, service = parameter("arrival_rate", model.arrival_rate), sampler_of(model.service)
        model._require_stable()
        require_affordable(f"customers is {self.customers}", self.customers * max(1, service.cost))
        path = Path(partial(_customers, rate, service, self.customers, self.seed), self.customers)
        low, high = (number("service", end) for end in model.service._support)
        self.__dict__.update(_path=path, _service=service, _low=low, _high=high)

    def _title(self) -> str:
        return f"{self.model!r}.simulate({self.customers}, seed={self.seed})"

    def _rows(self) -> dict[str, Estimate]:
        laws = {name: getattr(self, name) for name in self.model._summarised}
        self._path.remember({key: tally for law in laws.values() for key, tally in law._tallies(1).items()})
        return {f"{name}.mean()": law.mean() for name, law in laws.items()}

    def _short(self, order: int) -> tuple[Doubt]:
        """A higher moment rests on rarer, longer cycles, and needs a longer run."""
        model, relaxation = self.model, 0.0
        if self._service.has_moment(2):
            relaxation = number("load", model.arrival_rate**2 * model.service._moment(2) / (1 - model._load) ** 2)
        counts = self._path.remember(self.waiting_time._tallies())[0]
        return (too_short(counts, self.customers, relaxation * max(order, 1) ** 3),)

    def _source(self, select: Any, **known: Any) -> Source:
        return Source(self._path, select, self._service.has_moment, doubts=self._short, **known)

    @cached_property
    def waiting_time(self) -> SimulatedTime:
        """The time in the queue before service starts."""
        source = self._source(itemgetter("waiting_time"), lasting=1, atoms=lambda: numpy.zeros(1))
        return SimulatedTime(source, self, "waiting_time")

    @cached_property
    def sojourn_time(self) -> SimulatedTime:
        """The time in the system."""
        known = {"lasting": 1, "support": (self._low, math.inf), "atoms": self._service.atom_places}
        return SimulatedTime(self._source(itemgetter("sojourn_time"), **known), self, "sojourn_time")

    @cached_property
    def number_in_system(self) -> SimulatedCount:
        """The number present."""
        return SimulatedCount(self._source(itemgetter("number_in_system"), lasting=1), self, "number_in_system")

    @cached_property
    def number_in_queue(self) -> SimulatedCount:
        """The number waiting, without the one in service."""
        return SimulatedCount(self._source(_waiting, lasting=1), self, "number_in_queue")

    def residual_service(self, given: Any = None) -> SimulatedTime:
        """What remains of the service in progress: when the server is busy, or when exactly `given` are present."""
        j = None if given is None else int(whole("given", given, 1, _limits.CAPACITY))
        select = partial(_finding, "residual_service", j)
        source = self._source(select, lasting=int(j is None), support=(0.0, self._high))
        return SimulatedTime(source, self, "residual_service", j)

    def waiting_time_given(self, j: Any) -> SimulatedTime:
        """The wait of an arrival who finds j customers."""
        j = int(whole("j", j, 0, _limits.CAPACITY))
        support = ((j - 1) * self._low, j * self._high) if j else (0.0, 0.0)
        source = self._source(partial(_finding, "waiting_time", j), support=support)
        return SimulatedTime(source, self, "waiting_time_given", j)
