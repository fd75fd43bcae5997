"""The M/G/1 queue, first come first served."""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING

import sympy
from sympy import Expr

from symq import _limits
from symq._exact import Scalar
from symq.algebra.variables import S, Z, put
from symq.distributions.count import CountDistribution
from symq.distributions.formulas import formulas
from symq.distributions.results import DerivedCount, DerivedTime
from symq.distributions.time import Distribution
from symq.inputs.parameters import argument, open_conditions, positive, whole
from symq.nodes.answers import answer
from symq.printing.writers import tex
from symq.queues.mg1.busy_period import BusyPeriod, NumberServed
from symq.queues.mg1.disciplines import BY_SIZE, discipline_of, mean_sojourn_time
from symq.queues.mg1.residual_service import ResidualGiven, WaitGiven
from symq.queues.model import Model, service_time, work_rate
from symq.queues.workload_level.model import WorkloadLevel
from symq.transforms.decay_root import DecayRoot

if TYPE_CHECKING:
    from symq.derivations.derivation import Derivation
    from symq.queues.mg1.simulator import SimulatedMG1


_IN_ORDER = ("FCFS", "LCFS", "PLCFS")  # the disciplines with a known distribution


class MG1(Model):
    """Poisson arrivals, independent service times of any distribution, one server and unlimited room.

    >>> from symq import Erlang
    >>> from sympy import Symbol
    >>> q = MG1(arrival_rate=1, service=Erlang(shape=2, rate=6))
    >>> q.sojourn_time.sf(Symbol("t"))
    8*exp(-3*t)/5 - 3*exp(-8*t)/5
    >>> q.waiting_time.quantile(0.99).evalf(20)
    1.2295076446118007147
    """

    service: Distribution

    def __init__(self, arrival_rate: Scalar, service: Distribution) -> None:
        self._define(arrival_rate=positive("arrival_rate", arrival_rate), service=service_time("service", service))

    @cached_property
    def _load(self) -> Expr:
        return work_rate(self.arrival_rate, self.service)

    @property
    def _conditions(self) -> tuple[Expr, ...]:
        return open_conditions([self.arrival_rate]) + self.service.assumptions

    @cached_property
    def arrivals_during_service(self) -> CountDistribution:
        """The number of arrivals during one service time."""
        lam = self.arrival_rate
        return DerivedCount(formulas(self.service).tilde(lam - lam * Z), "A", self, "arrivals_during_service")

    def transition_matrix(self, size: Scalar) -> sympy.ImmutableMatrix:
        """The top left `size` by `size` corner of the matrix of the number left behind by successive departures."""
        size = int(whole("size", size, 1, _limits.MATRIX_SIZE))
        alpha = [self.arrivals_during_service.pmf(n) for n in range(size)]
        rows = [[sympy.S.Zero] * (i - 1) + alpha[: size - max(i - 1, 0)] for i in range(size)]
        return sympy.ImmutableMatrix(rows)

    @cached_property
    def waiting_time(self) -> Distribution:
        """The time in the queue before service starts (Pollaczek-Khinchine)."""
        self._require_stable()
        lam, rho = self.arrival_rate, self._load
        return DerivedTime((1 - rho) * S / (S - lam + lam * formulas(self.service).tilde(S)), "W", self, "waiting_time")

    @cached_property
    def sojourn_time(self) -> Distribution:
        """The time in the system: the wait and then an independent service."""
        transform = formulas(self.waiting_time).tilde(S) * formulas(self.service).tilde(S)
        return DerivedTime(transform, "S", self, "sojourn_time", support=(formulas(self.service).support[0], sympy.oo))

    @cached_property
    def number_in_system(self) -> CountDistribution:
        """The number present, at any time, at an arrival or after a departure: the arrivals during a sojourn."""
        lam = self.arrival_rate
        return DerivedCount(formulas(self.sojourn_time).tilde(lam - lam * Z), "L", self, "number_in_system")

    @cached_property
    def number_in_queue(self) -> CountDistribution:
        """The number waiting, without the one in service: the arrivals during a wait."""
        lam = self.arrival_rate
        return DerivedCount(formulas(self.waiting_time).tilde(lam - lam * Z), "L_q", self, "number_in_queue")

    @cached_property
    def _root(self) -> Expr:
        return DecayRoot(formulas(self.service).transform, S, self.arrival_rate, self._load)

    @cached_property
    def _slope_at_root(self) -> Expr:
        """V'(K)."""
        return put(formulas(self.arrivals_during_service).transform.diff(Z), {Z: self._root})

    @property
    def decay_root(self) -> Expr:
        """The root K of V(K) = K other than 1, where V generates the arrivals during a service; 1 at load 1.

        Below load 1, P(L = n) falls as K**-n. Raises NoDecayRootError if there is no such root.
        """
        return self._root.answer()

    def waiting_time_asymptote(self, t: Scalar) -> Expr:
        """The exponential that P(W > t) approaches as t grows: the term of the pole at -arrival_rate (K - 1)."""
        self._require_stable()
        decay = answer(self.arrival_rate * (self._root - 1), cancel=True)
        weight = answer((1 - self._load) / (self._slope_at_root - 1), cancel=True)
        return answer(weight * sympy.exp(-decay * argument("t", t)))

    def residual_service(self, given: Scalar | None = None) -> Distribution:
        """What remains of the service in progress at a random time: when the server is busy, or when exactly
        `given` customers are present."""
        if given is None:
            return self.service.equilibrium()
        return ResidualGiven(self, whole("given", given, 1, _limits.CAPACITY, symbolic=True))

    def waiting_time_given(self, j: Scalar) -> Distribution:
        """The wait of an arrival who finds j customers: the residual service and j - 1 whole services."""
        self._require_stable()
        j, (low, high) = whole("j", j, 0, _limits.CAPACITY, symbolic=True), formulas(self.service).support
        if j == 0:
            transform, support = sympy.S.One, (j, j)
        else:
            transform = formulas(self.residual_service(j)).tilde(S) * formulas(self.service).tilde(S) ** (j - 1)
            support = (j - 1) * low, high if high is sympy.oo else j * high
        return WaitGiven(transform, f"W_{{{tex(j)}}}", self, "waiting_time_given", j, support=support)

    @cached_property
    def busy_period(self) -> Distribution:
        """The time from an arrival to an empty system until it is empty again."""
        self._require_stable()
        return BusyPeriod(self)

    @cached_property
    def customers_per_busy_period(self) -> CountDistribution:
        """The number served in a busy period."""
        self._require_stable()
        return NumberServed(self)

    def mean_sojourn_time(self, discipline: str, size: Scalar | None = None) -> Expr:
        """The mean time in the system, overall or for a job of a given size, under an order of service.

        The disciplines are "FCFS", "LCFS", "PLCFS", "PS", "SJF", "PSJF", "SRPT" and "FB". Jobs of equal size are
        served in the order of arrival.
        """
        found = mean_sojourn_time(self, discipline, size)
        by_size = discipline_of(discipline) in BY_SIZE and found.has(sympy.exp, sympy.Integral)
        return answer(found, cancel=not by_size)  # one fraction would hide the wait and the residence

    def waiting_time_under(self, discipline: str) -> Distribution:
        """The time before service first starts, under "FCFS", "LCFS" or "PLCFS"."""
        discipline = discipline_of(discipline, _IN_ORDER)
        if discipline == "FCFS":
            return self.waiting_time
        lam, theta = self.arrival_rate, formulas(self.busy_period).tilde(S)
        if discipline == "PLCFS":
            return DerivedTime(sympy.S.One, "W", self, "waiting_time_under", discipline, support=(sympy.S.Zero,) * 2)
        # The residual service, stretched into a busy period by those who arrive meanwhile.
        transform = 1 - self._load + lam * (1 - theta) / (S + lam - lam * theta)
        return DerivedTime(transform, "W", self, "waiting_time_under", discipline)

    def sojourn_time_under(self, discipline: str) -> Distribution:
        """The time in the system, under "FCFS", "LCFS" or "PLCFS"."""
        discipline = discipline_of(discipline, _IN_ORDER)
        if discipline != "LCFS":
            return self.sojourn_time if discipline == "FCFS" else self.busy_period
        total = self.waiting_time_under(discipline) + self.service
        return DerivedTime(
            formulas(total).formula, "S", self, "sojourn_time_under", discipline, support=formulas(total).support
        )

    def workload_level(self, x: Scalar) -> WorkloadLevel:
        """When the work in the system exceeds x, how often and by how much. It holds at any load."""
        return WorkloadLevel(self, x)

    def derive(self, name: str) -> Derivation:
        """The steps to a result, named as in Python: "sojourn_time", "waiting_time.moment(2)"."""
        from symq.queues.mg1.derivation import derive

        return derive(self, name)

    def simulate(self, customers: Scalar = 1_000_000, *, seed: int | None = 0) -> SimulatedMG1:
        """Simulate this many customers. The result has this model's members, as estimates with standard errors."""
        from symq.queues.mg1.simulator import simulate

        return simulate(self, customers, seed)
