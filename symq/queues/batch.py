"""M/G/1 with arrivals in batches, first come first served."""

from functools import cached_property
from typing import TYPE_CHECKING, Any

import sympy
from sympy import Expr

from symq.distributions.count import CountDistribution
from symq.distributions.counts import require_count
from symq.distributions.parameters import open_conditions, positive
from symq.distributions.results import DerivedCount, DerivedTime
from symq.distributions.time import Distribution
from symq.errors import InvalidModelError
from symq.queues.model import Model, service_time, work_rate
from symq.transforms.algebra import tidy
from symq.transforms.variables import S, Z

if TYPE_CHECKING:
    from symq.simulation.batch_arrivals import SimulatedBatchMG1


class BatchMG1(Model):
    """Batches arrive in a Poisson process of rate `arrival_rate`; their customers are served one at a time.

    `batch_size` is a whole number, a dict {size: probability}, or a count distribution such as `Geometric(p)`.

    >>> from symq import Exponential
    >>> BatchMG1(0.25, {1: 0.5, 3: 0.5}, Exponential(3)).waiting_time.mean()
    11/30
    """

    _derivations = "batch"

    def __init__(self, arrival_rate: Any, batch_size: Any, service: Distribution) -> None:
        self._define(
            arrival_rate=positive("arrival_rate", arrival_rate),
            batch_size=require_count("batch_size", batch_size),
            service=service_time("service", service),
        )
        if self.batch_size._support[1] == 0:
            raise InvalidModelError("batch_size is always 0; give a size of 1 or more some probability")

    @cached_property
    def _load(self) -> Expr:
        size = self.batch_size
        return sympy.oo if size._mean is sympy.oo else work_rate(self.arrival_rate * size._finite_mean, self.service)

    @property
    def _conditions(self) -> tuple[Expr, ...]:
        return open_conditions([self.arrival_rate]) + self.batch_size.assumptions + self.service.assumptions

    @cached_property
    def waiting_time(self) -> Distribution:
        """A customer's wait: that of its batch as one customer of M/G/1, and the services ahead in its own batch."""
        self._require_stable()
        lam, one = self.arrival_rate, self.service._tilde(S)
        whole = self.batch_size._generating(one)
        batch = (1 - self._load) * S / (S - lam + lam * whole)
        ahead = (1 - whole) / (self.batch_size._finite_mean * (1 - one))
        return DerivedTime(batch * tidy(ahead), "W", self, "waiting_time")

    @cached_property
    def sojourn_time(self) -> Distribution:
        """A customer's time in the system."""
        total = self.waiting_time + self.service
        return DerivedTime(total._formula, "S", self, "sojourn_time", support=total._support)

    @cached_property
    def number_in_system(self) -> CountDistribution:
        """The number present at a random time, which is also what a batch finds."""
        self._require_stable()
        lam = self.arrival_rate
        arrivals = self.service._tilde(lam - lam * self.batch_size._generating(Z))
        return DerivedCount((1 - self._load) * (1 - Z) * arrivals / (arrivals - Z), "L", self, "number_in_system")

    def simulate(self, customers: Any = 1_000_000, *, seed: Any = 0) -> "SimulatedBatchMG1":
        """Simulate this many customers, not batches. The result has this model's members, as estimates."""
        from symq.simulation.batch_arrivals import SimulatedBatchMG1

        return SimulatedBatchMG1(self, customers, seed)._started()
