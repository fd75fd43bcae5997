"""The M/G/1 queue with room for B customers, exactly and at any load.

The number present at the start of a service falls by at most 1 a step. So every result follows from the coefficients
u_k of the one series 1 / (V(z) - z), where V generates the arrivals during a service, and no system is solved.
"""

import bisect
import itertools
from functools import cached_property
from typing import Any

import sympy
from sympy import Expr

from symq import _limits
from symq._exact import exact
from symq.distributions.count import CountDistribution
from symq.distributions.discrete import Deterministic
from symq.distributions.interrupted import Intensity, V, poisson_intensity
from symq.distributions.law import is_array
from symq.distributions.parameters import whole
from symq.distributions.results import DerivedTime, Result
from symq.distributions.summary import Row
from symq.distributions.tilde import unfold
from symq.distributions.time import Distribution
from symq.errors import InvalidModelError, UnstableQueueError
from symq.queues.hit import Hit, consecutive_loss
from symq.queues.large_buffer import LargeBuffer
from symq.queues.mg1 import MG1
from symq.queues.model import Model
from symq.transforms.answers import answer
from symq.transforms.balls import rough
from symq.transforms.coefficient import Coefficient
from symq.transforms.convolution import Convolution
from symq.transforms.delays import has_delays
from symq.transforms.limits import atoms_of
from symq.transforms.node import open_nodes
from symq.transforms.rational import is_rational
from symq.transforms.renewal import Renewal
from symq.transforms.signs import sign
from symq.transforms.unless import Unless, if_finite
from symq.transforms.variables import S, Z

_WRITTEN_OUT = 25  # up to this capacity, the transform of the wait is a plain sum
_LARGE = 300  # above this capacity, small probabilities are not found as differences


class MG1B(Model):
    """As `MG1`, but an arrival who finds `capacity` customers, the one in service included, is lost.

    >>> from symq import Exponential
    >>> MG1B(arrival_rate=1, service=Exponential(2), capacity=5).first_hit.probability
    1/31
    """

    _derivations = "mg1b"

    def __init__(self, arrival_rate: Any, service: Distribution, capacity: Any) -> None:
        unlimited = MG1(arrival_rate, service)
        capacity = whole("capacity", capacity, 1, _limits.CAPACITY, symbolic=True)
        self._define(arrival_rate=unlimited.arrival_rate, service=service, capacity=capacity)
        self.__dict__["_unlimited"] = unlimited

    @property
    def _load(self) -> Expr:
        return self._unlimited._load

    @property
    def assumptions(self) -> tuple[Expr, ...]:
        """What is assumed of the symbols, beyond their being positive. Any load will do."""
        room = () if self.capacity.is_number else (sympy.Ge(self.capacity, 2, evaluate=False),)
        return self._unlimited._conditions + room

    def _arrivals(self, z: Expr) -> Expr:
        """V(z)."""
        return unfold(self._unlimited.arrivals_during_service._generating(z))

    def _scale(self, z: Expr) -> Expr:
        return 1 / (self._arrivals(z) - z)

    def _left_behind(self, z: Expr) -> Expr:
        """Generates the probability that a departure leaves j < B customers, over that of its leaving none."""
        return (1 - z) * self._arrivals(z) * self._scale(z)

    @cached_property
    def _served(self) -> Expr:
        """The mean number served in a busy cycle."""
        return Coefficient(self._left_behind(V) / (1 - V), V, self.capacity - 1)

    @cached_property
    def _offered(self) -> Expr:
        """The mean number of arrivals in a busy cycle."""
        if self._load is sympy.oo:
            raise UnstableQueueError("the mean service time is infinite, so there is no stationary state")
        return 1 + self._load * self._served

    @cached_property
    def first_hit(self) -> Hit:
        """The first time in a busy cycle that the buffer fills."""
        return (SinglePlace if self.capacity == 1 else ExactHit)(self, self, first=True)

    @cached_property
    def subsequent_hit(self) -> Hit:
        """Any later time in the same busy cycle, counted from the departure that ended a full period."""
        return (SinglePlace if self.capacity == 1 else ExactHit)(self, self, first=False)

    def consecutive_loss(self, n: Any) -> Expr:
        """The probability that n arrivals in a row are lost at least once in a busy cycle."""
        return consecutive_loss(self.first_hit, self.subsequent_hit, n)

    @cached_property
    def asymptotic(self) -> LargeBuffer:
        """The same results by the formulas for a large buffer."""
        return LargeBuffer(self)

    @cached_property
    def _rarely_full(self) -> bool:
        numeric = self.capacity.is_number and self._arrivals(V).free_symbols == {V} and self._load.is_number
        return bool(numeric and self.capacity > _LARGE and self._drift == -1 and not is_rational(self._arrivals(V), V))

    @cached_property
    def _blocking(self) -> Expr:
        if self._rarely_full:
            lost = Renewal(self._arrivals(V), V, self._load, self.capacity - 1, 1)  # in a busy cycle
            return (1 - self._load) * lost / (1 - self._load * lost)
        return 1 - self._served / self._offered

    @property
    def blocking_probability(self) -> Expr:
        """The fraction of arrivals that are lost, which is also the fraction of time that the buffer is full."""
        return answer(if_finite(self.service._mean, self._blocking, sympy.nan), cancel=True)

    @cached_property
    def number_in_system(self) -> CountDistribution:
        """The number present at a random time, or as seen by an arrival, lost or not."""
        return Occupancy(self)

    @cached_property
    def waiting_time(self) -> Distribution:
        """The wait of a customer who is let in."""
        lam, size, lst = self.arrival_rate, self.capacity, self.service._tilde(S)
        if size == 1:
            return DerivedTime(sympy.S.One, "W", self, "waiting_time", support=(sympy.S.Zero, sympy.S.Zero))
        stage, served = lam / (lam - S), self._served
        geometric = S * (1 - (stage * lst) ** size) / (S - lam + lam * lst)
        if size.is_Integer and size <= _WRITTEN_OUT:
            weights = [Coefficient(self._left_behind(V), V, j) for j in range(size)]
            if is_rational(self.service._transform, S):  # then the poles at s = lambda cancel exactly
                *weights, served = (open_nodes(w, eager=False) for w in (*weights, served))
            elif has_delays(self.service._transform, S):  # then there are finitely many pieces
                geometric = S / (S - lam) * sympy.Add(*((stage * lst) ** j for j in range(size)))
            found = sympy.Add(*(w * stage ** (size - j) for j, w in enumerate(weights)))
        else:
            found = Coefficient(self._left_behind(V) * lam / (lam - S - lam * V), V, size - 1)
        # The sum over the number j found of the residual service and j - 1 whole services.
        transform = (geometric + lst ** (size - 1) * found) / served
        longest = self.service._support[1]
        support = sympy.S.Zero, longest if longest is sympy.oo else (size - 1) * longest
        return Accepted(transform, "W", self, "waiting_time", support=support)

    @cached_property
    def sojourn_time(self) -> Distribution:
        """The time in the system of a customer who is let in."""
        total = self.waiting_time + self.service
        return Accepted(total._formula, "S", self, "sojourn_time", support=total._support)

    def _summary_rows(self) -> list[Row]:
        return [
            Row("blocking_probability", r"P_{\mathrm{loss}}", self.blocking_probability),
            Row("first_hit.probability", r"\gamma", self.first_hit.probability),
            Row("subsequent_hit.probability", r"\phi", self.subsequent_hit.probability),
            *(
                Row(f"{name}.mean()", rf"\mathrm{{E}}[{getattr(self, name)._symbol}]", getattr(self, name).mean())
                for name in self._summarised
            ),
        ]

    def simulate(self, customers: Any = 1_000_000, *, seed: Any = 0) -> Any:
        """Simulate this many arrivals. The result has this model's members, as estimates with standard errors."""
        from symq.simulation.buffer import simulate

        return simulate(self, customers, seed)


class Accepted(DerivedTime):
    """The wait or the sojourn of a customer who is let in. The terms of its transform have poles at s = lambda."""

    def _mass_at(self, t: Expr) -> Expr:
        """Only a customer who finds the system empty does not wait for a residual service, which has no atom."""
        queue = self._fields["owner"]
        alone = queue.service if self._fields["name"] == "sojourn_time" else Deterministic(0)
        return alone._source("mass_at", t) / queue._served

    def _atom_at_level(self, p: Expr) -> Expr | None:
        if self._fields["name"] == "waiting_time":
            return None
        places = [place for place, _ in atoms_of(self._fields["owner"].service._transform, S) or []]

        def above(x: Expr, atom: Expr = sympy.S.Zero) -> int | None:
            return sign(open_nodes(self._source("cdf", x) - atom - p, eager=True))

        places.sort(key=rough)
        index = bisect.bisect_left(places, True, key=lambda x: above(x) != -1)
        return next((x for x in places[index : index + 1] if above(x, self._mass_at(x)) != 1), None)

    def lst(self, s: Any) -> Any:
        """The Laplace-Stieltjes transform E[exp(-sX)], and its analytic continuation."""
        queue = self._fields["owner"]
        if is_array(s) or queue.capacity == 1 or exact(s, "s") != queue.arrival_rate:
            return super().lst(s)
        # An arrival who finds j adds the coefficient of z**j in residual(z), times j - 1 whole services.
        none = queue._arrivals(sympy.S.Zero)
        z = none * V
        residual = (queue._left_behind(z) + z - 1) * (queue._arrivals(z) - none) / z
        wait = (1 + Coefficient(residual / (1 - V), V, queue.capacity - 1) / none) / queue._served
        return answer(wait * none if self._fields["name"] == "sojourn_time" else wait, cancel=True)


class ExactHit(Hit):
    """A hit for a capacity of 2 or more."""

    @cached_property
    def _special(self) -> tuple[Expr, Hit] | None:
        queue = self._queue
        if queue.capacity.is_number:
            return None
        single = MG1B(queue.arrival_rate, queue.service, 1)
        return queue.capacity - 2, single.first_hit if self._first else single.subsequent_hit

    @cached_property
    def _escape(self) -> Expr:
        """The probability that the system empties first: a ratio of coefficients, as in the gambler's ruin."""
        queue = self._queue
        start = Coefficient(queue._arrivals(V) * queue._scale(V), V, queue.capacity - 2) if self._first else 1
        return start / Coefficient(queue._scale(V), V, queue.capacity - 2)

    @property
    def _probability(self) -> Expr:
        queue, last = self._queue, self._queue.capacity - 2
        if self._first and queue._rarely_full:
            return Renewal(queue._arrivals(V), V, queue._load, last, 0)
        return 1 - self._escape

    def _visited(self, z: Expr) -> Expr:
        """Generates the visits to the states below the capacity."""
        return z * self._queue._scale(z) * (self._escape - z * int(self._first))

    def _visits(self, state: Expr) -> Expr:
        if state == self._queue.capacity - 1 and self._queue.capacity.is_number:
            return sympy.Integer(state == 1 or not self._first)  # it is left for good, or never reached
        at_top = sympy.KroneckerDelta(state, 1) if self._first else sympy.S.One
        return Unless(Coefficient(self._visited(V), V, state), self._queue.capacity - 1 - state, 1, at_top)

    @property
    def _looks(self) -> tuple[Intensity, Expr]:
        queue = self._queue
        return poisson_intensity(
            queue.arrival_rate, lambda z: self._visited(z) / z, queue.capacity - 2
        ), self._probability

    def _loses(self, n: Expr) -> Expr:
        more_than = (1 - self._queue._arrivals(V)) / (1 - V)
        last = self._queue.capacity - 2
        return Convolution(sympy.Tuple(self._visited(V) / V, more_than), V, last, last + n)


class SinglePlace(Hit):
    """A hit for capacity 1: the arrival that starts the cycle fills the buffer, and its departure ends the cycle."""

    @property
    def _probability(self) -> Expr:
        return sympy.Integer(self._first)

    def _visits(self, state: Expr) -> Expr:
        return sympy.S.Zero

    def _loses(self, n: Expr) -> Expr:
        return self._probability * self._queue._unlimited.arrivals_during_service._sf(n - 1)

    def _given_the_hit(self, time: Distribution) -> Distribution:
        if not self._first:
            raise InvalidModelError("capacity is 1, so a busy cycle has no second hit; give a capacity of 2 or more")
        return time

    @cached_property
    def past_service(self) -> Distribution:
        return self._given_the_hit(Deterministic(0))

    @cached_property
    def remaining_service(self) -> Distribution:
        return self._given_the_hit(self._queue.service)


class Occupancy(Result, CountDistribution):
    """What `MG1B.number_in_system` returns."""

    _symbol = "L"

    def __init__(self, queue: MG1B) -> None:
        super().__init__(queue, "number_in_system")
        self.__dict__.update(_queue=queue, _offered=queue._offered, _top=queue.capacity)

    @property
    def _support(self) -> tuple[Expr, Expr]:
        return sympy.S.Zero, self._top

    def _mean_of(self, weights: Expr, at_top: Expr) -> Expr:
        """E[g(L)], where `weights` generates g(B-1), g(B-2), ... and g(B) is `at_top`."""
        below = Coefficient(self._queue._left_behind(V) * weights, V, self._top - 1)
        return below / self._offered + at_top * self._queue._blocking

    @property
    def _formula(self) -> Expr:
        below = Coefficient(self._queue._left_behind(V * Z) / (1 - V), V, self._top - 1)
        return below / self._offered + Z**self._top * self._queue._blocking

    def _moments_to(self, order: int) -> list[Expr]:
        found = [sympy.S.One]
        for k in range(1, order + 1):
            row, terms = [(self._top - 1 - m) ** k for m in range(k + 1)], []
            for r in range(k + 1):  # Newton's series for a polynomial sequence
                terms.append(sympy.expand(row[0]) * V**r / (1 - V) ** (r + 1))
                row = [b - a for a, b in itertools.pairwise(row)]
            found.append(self._mean_of(sympy.Add(*terms), self._top**k))
        return found

    def _unless_full(self, n: Expr, below: Expr, full: Expr, above: Expr = sympy.S.Zero) -> Expr:
        if (n - self._top).is_number:
            return below if n < self._top else full if n == self._top else above
        return Unless(sympy.Piecewise((below, n < self._top), (full, True)), self._top - n, 0, above)

    def _pmf(self, n: Expr) -> Expr:
        return self._unless_full(
            n, Coefficient(self._queue._left_behind(V), V, n) / self._offered, self._queue._blocking
        )

    def _cdf(self, n: Expr) -> Expr:
        below = Coefficient(self._queue._left_behind(V) / (1 - V), V, n) / self._offered
        return self._unless_full(n, below, sympy.S.One, sympy.S.One)

    def _sf(self, n: Expr) -> Expr:
        return 1 - self._cdf(n)
