"""M/G/1 with a server that is away or not yet ready. The wait is that of M/G/1 plus an independent delay."""

from functools import cached_property
from typing import TYPE_CHECKING, Any

import sympy
from sympy import Expr

from symq.distributions.count import CountDistribution
from symq.distributions.results import DerivedCount, DerivedTime
from symq.distributions.time import Distribution, require_time
from symq.errors import UnstableQueueError
from symq.queues.mg1 import MG1
from symq.queues.model import Model
from symq.transforms.variables import S, Z

if TYPE_CHECKING:
    from symq.simulation.vacations import SimulatedWithPauses


class WithExtraWait(Model):
    """A subclass gives `_delay`, the transform of the extra wait."""

    _derivations = "vacations"

    def _set_up(self, arrival_rate: Any, service: Distribution, name: str, pause: Distribution) -> None:
        plain, pause = MG1(arrival_rate, service), require_time(name, pause)
        self._define(arrival_rate=plain.arrival_rate, service=service, **{name: pause})
        self.__dict__.update(_plain=plain, _pause=pause)

    @property
    def _load(self) -> Expr:
        return self._plain._load

    @property
    def _conditions(self) -> tuple[Expr, ...]:
        return self._plain._conditions + self._pause.assumptions

    @property
    def _delay(self) -> Expr:
        raise NotImplementedError

    @cached_property
    def waiting_time(self) -> Distribution:
        """The time in the queue before service starts."""
        self._require_stable()
        if self._pause._mean is sympy.oo:
            raise UnstableQueueError(f"{self._pause!r} has an infinite mean, so there is no stationary state")
        return DerivedTime(self._plain.waiting_time._tilde(S) * self._delay, "W", self, "waiting_time")

    @cached_property
    def sojourn_time(self) -> Distribution:
        """The time in the system."""
        total = self.waiting_time + self.service
        return DerivedTime(total._formula, "S", self, "sojourn_time", support=total._support)

    @cached_property
    def number_in_system(self) -> CountDistribution:
        """The number present at a random time: the arrivals during a sojourn."""
        lam = self.arrival_rate
        return DerivedCount(self.sojourn_time._tilde(lam - lam * Z), "L", self, "number_in_system")

    def simulate(self, customers: Any = 1_000_000, *, seed: Any = 0) -> "SimulatedWithPauses":
        """Simulate this many customers. The result has this model's members, as estimates with standard errors."""
        from symq.simulation.vacations import SimulatedWithPauses

        return SimulatedWithPauses(self, customers, seed)._started()


class MG1Vacations(WithExtraWait):
    """Whenever the system is empty the server takes a vacation, and another, until it returns to find customers.

    >>> from symq import Deterministic, Erlang
    >>> MG1Vacations(arrival_rate=0.9, service=Erlang(2, 2), vacation=Deterministic(3)).waiting_time.mean()
    33/4
    """

    def __init__(self, arrival_rate: Any, service: Distribution, vacation: Distribution) -> None:
        self._set_up(arrival_rate, service, "vacation", vacation)

    @property
    def _delay(self) -> Expr:
        """What remains of a vacation. Vacations of length 0 are the limit, plain M/G/1."""
        return self.vacation.equilibrium()._tilde(S) if self.vacation._mean != 0 else sympy.S.One


class MG1Setup(WithExtraWait):
    """An arrival who finds the system empty starts a set-up time, and service begins after it.

    >>> from symq import Deterministic, Exponential
    >>> MG1Setup(arrival_rate=1, service=Exponential(2), setup=Deterministic(1)).waiting_time.mean()
    5/4
    """

    def __init__(self, arrival_rate: Any, service: Distribution, setup: Distribution) -> None:
        self._set_up(arrival_rate, service, "setup", setup)

    @property
    def _delay(self) -> Expr:
        """A whole set-up for the customer who starts it, and what remains of it for those who come meanwhile."""
        lam, whole = self.arrival_rate, self.setup._tilde(S)
        return (whole + lam * (1 - whole) / S) / (1 + lam * self.setup._finite_mean)
