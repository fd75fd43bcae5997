"""The GI/M/1 queue, customer by customer.

Arrivals do not see time averages here, so the number in the system is what an independent Poisson stream of
inspections sees. An arrival to an empty system starts a regeneration cycle.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from functools import cached_property, partial
from operator import itemgetter
from typing import TYPE_CHECKING, Unpack

import numpy

from symq._exact import Scalar
from symq.queues.model import traffic
from symq.simulation.distributions import Known, SimulatedCount, SimulatedTime, Source
from symq.simulation.estimate import Estimate
from symq.simulation.inputs import BLOCK, parameter, stream
from symq.simulation.jackknife import Observations
from symq.simulation.lindley import lindley, number_found
from symq.simulation.path import Chunk, batch_by_cycle
from symq.simulation.run import MAIN_RESULTS, Run, ends_of
from symq.simulation.sampler import Sampler, arrivals_during, sampler_of

if TYPE_CHECKING:
    from symq.queues.gm1.model import GM1


_INSPECTIONS = 8  # for each arrival, on average


def _customers(interarrival: Sampler, rate: float, customers: int, seed: int) -> Iterator[tuple[float, Chunk]]:
    rng, work, current = stream(seed, 0), 0.0, 0
    present = numpy.zeros(0)  # departure times, counted from the next arrival
    for done in range(0, customers, BLOCK):
        size = min(BLOCK, customers - done)
        gaps, services = interarrival.draw(rng, size), rng.exponential(1 / rate, size)  # a gap follows its customer
        cut = numpy.minimum(gaps, 2 * (work + services.sum()))  # as sure to empty the system, and sums stay precise
        waits, times = lindley(work, numpy.append(0, services - cut)), numpy.append(0, numpy.cumsum(cut))
        waits, work, empties = waits[:-1], waits[-1], waits[1:] == 0
        sojourns, index = waits + services, numpy.arange(size)
        departures = numpy.append(present, times[:-1] + sojourns)
        found = number_found(departures, times[:-1], index + len(present), waits > 0)
        batch, idle = batch_by_cycle(waits == 0, done + index, customers, current), numpy.maximum(gaps - sojourns, 0)

        left = departures[departures < times[-1]]
        events = numpy.append(times[:-1], left)
        order = numpy.argsort(events, kind="stable")
        arrived = numpy.cumsum(order < size)
        level = len(present) + 2 * arrived - numpy.arange(1, len(order) + 1)
        lasts = numpy.diff(events[order], append=times[-1]) * (level > 0)
        inspected = arrivals_during(rng, _INSPECTIONS / interarrival.mean, numpy.append(lasts, idle[empties]))
        chunk = {
            "waiting_time": Observations(waits, batch),
            "sojourn_time": Observations(sojourns, batch),
            "number_at_arrival": Observations(found, batch),
            "idle_period": Observations(idle[empties], batch[empties]),
            "number_in_system": Observations(
                numpy.append(level, numpy.zeros(empties.sum(), int)),
                numpy.append(batch[arrived - 1], batch[empties]),
                inspected.astype(float),
            ).where(inspected > 0),
        }
        yield (done + size) / customers, chunk
        current, present = batch[-1], departures[departures >= times[-1]] - times[-1]


class SimulatedGM1(Run):
    """What `GM1.simulate` returns: the model's distributions as one run of `customers` from `seed` saw them."""

    model: GM1
    _interarrival: Sampler

    _main = ("number_at_arrival", *MAIN_RESULTS, "idle_period")

    def __init__(self, model: GM1, customers: Scalar, seed: int | None) -> None:
        self._begin(model, customers, seed)
        rate, interarrival = parameter("service_rate", model.service_rate), sampler_of(model.interarrival)
        traffic(model).require_stable()
        generate = partial(_customers, interarrival, rate, self.customers, self.seed)
        self.__dict__.update(_path=self._path_of(generate, 3 + interarrival.cost), _interarrival=interarrival)

    @cached_property
    def _relaxation(self) -> float:
        """From the number found, since long gaps may have an infinite variance and yet do no harm."""
        count, _, found = self._path.remember(self.number_at_arrival._tallies(1))
        return float(2 * found.sum() / count.sum()) ** 2

    def _source(self, name: str, has_moment: Callable[[int], bool] = lambda k: True, **known: Unpack[Known]) -> Source:
        return Source(self._path, itemgetter(name), has_moment, doubts=self._short, **known)

    @property
    def decay_root(self) -> Estimate:
        """The share of arrivals who wait."""
        return self.waiting_time.sf(0)

    @cached_property
    def number_at_arrival(self) -> SimulatedCount:
        """The number that an arrival finds."""
        return SimulatedCount(self._source("number_at_arrival"), self, "number_at_arrival")

    @cached_property
    def number_in_system(self) -> SimulatedCount:
        """The number present at a random time."""
        has_moment = self._interarrival.has_moment
        support = 0.0, math.inf if has_moment(1) else 0.0
        source = self._source("number_in_system", has_moment, growth=0, lasting=1, support=support)
        return SimulatedCount(source, self, "number_in_system")

    @cached_property
    def waiting_time(self) -> SimulatedTime:
        """The time in the queue before service starts."""
        return SimulatedTime(self._source("waiting_time", atoms=lambda: numpy.zeros(1)), self, "waiting_time")

    @cached_property
    def sojourn_time(self) -> SimulatedTime:
        """The time in the system."""
        return SimulatedTime(self._source("sojourn_time"), self, "sojourn_time")

    @cached_property
    def idle_period(self) -> SimulatedTime:
        """The time from a departure that empties the system to the next arrival."""
        support = 0.0, ends_of(self.model.interarrival)[1]
        source = self._source("idle_period", self._interarrival.has_moment, support=support)
        return SimulatedTime(source, self, "idle_period")
