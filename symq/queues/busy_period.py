"""The busy period of M/G/1, and the number served in it. Both follow from Lagrange's inversion formula."""

import math
from collections.abc import Callable
from functools import cached_property
from typing import TYPE_CHECKING

import sympy
from sympy import Expr

from symq.distributions.count import CountDistribution, first_whole, from_falling_moments
from symq.distributions.discrete import Deterministic, Finite
from symq.distributions.interrupted import V
from symq.distributions.results import Result
from symq.distributions.tilde import settled, unfold
from symq.distributions.time import Distribution
from symq.transforms.algebra import tidy
from symq.transforms.busy_root import BusyRoot
from symq.transforms.coefficient import Coefficient
from symq.transforms.delays import linear
from symq.transforms.series import taylor
from symq.transforms.signs import sign
from symq.transforms.variables import S, U, Z, put

if TYPE_CHECKING:
    from symq.queues.mg1 import MG1


def _reverted(function: Expr, order: int) -> list[Expr]:
    """The derivatives at 0, from the first on, of the inverse of a function of S that vanishes there."""
    ratio = taylor(function / S, S, order)
    polynomial = sympy.Add(*(c * S**k for k, c in enumerate(ratio)))
    return [sympy.factorial(k - 1) * taylor(polynomial**-k, S, k, first=k - 1)[0] for k in range(1, order + 1)]


class BusyPeriod(Result, Distribution):
    """What `MG1.busy_period` returns."""

    _symbol = r"\Theta"

    def __init__(self, queue: "MG1") -> None:
        super().__init__(queue, "busy_period")
        self.__dict__.update(_queue=queue, _service=queue.service, _rate=queue.arrival_rate)

    @cached_property
    def _formula(self) -> Expr:
        return BusyRoot(put(self._service._transform, {S: U}), U, self._rate, S)

    @property
    def _support(self) -> tuple[Expr, Expr]:
        return self._service._support[0], sympy.oo

    @property
    def _only_atoms(self) -> bool:
        return self._service._only_atoms

    def _moments_to(self, order: int) -> list[Expr]:
        lam = self._rate
        slopes = _reverted(S - lam + lam * self._service._tilde(S), order)  # of u = s + lam - lam theta
        return [sympy.S.One, *(settled(tidy((-1) ** k * (int(k == 1) - u) / lam)) for k, u in enumerate(slopes, 1))]

    def _pdf(self, t: Expr) -> Expr:
        if self._only_atoms:
            return sympy.S.Zero
        line = linear(tidy(1 / self._service._transform), S)
        if line is None or t == 0:
            return super()._pdf(t)
        lam, mu = self._rate, 1 / line[0]
        return sympy.sqrt(mu / lam) / t * sympy.exp(-(lam + mu) * t) * sympy.besseli(1, 2 * t * sympy.sqrt(lam * mu))

    def _in_services(self, name: str, t: Expr, otherwise: Callable[[Expr], Expr]) -> Expr:
        """With deterministic service, the busy period is a multiple of the number served."""
        if not isinstance(self._service, Deterministic):
            return otherwise(t)
        count = tidy(t / self._service.value)
        return self._queue.customers_per_busy_period._source(name, count if name == "pmf" else sympy.floor(count))

    def _cdf(self, t: Expr) -> Expr:
        return self._in_services("cdf", t, super()._cdf)

    def _sf(self, t: Expr) -> Expr:
        return self._in_services("sf", t, super()._sf)

    def _mass_at(self, t: Expr) -> Expr:
        found = self._in_services("pmf", t, super()._mass_at)
        if isinstance(self._service, Deterministic) and not (count := tidy(t / self._service.value)).is_number:
            return found * sympy.KroneckerDelta(count, sympy.floor(count))
        return found

    def _quantile(self, p: Expr) -> Expr:
        if isinstance(self._service, Deterministic):
            return self._service.value * self._queue.customers_per_busy_period._quantile(p)
        values = [x for x, _ in self._service._masses] if isinstance(self._service, Finite) else [S]
        if not all(x.is_Rational for x in values):
            return super()._quantile(p)
        self._require_numbers(self._transform * p, S)
        span = sympy.Rational(math.gcd(*(x.p for x in values)), math.lcm(*(x.q for x in values)))
        return span * first_whole(lambda n: sign(1 - p - self._source("sf", n * span)) != -1)


class NumberServed(Result, CountDistribution):
    """What `MG1.customers_per_busy_period` returns: the progeny N of a branching process, with N(z) = z V(N(z))."""

    def __init__(self, queue: "MG1") -> None:
        super().__init__(queue, "customers_per_busy_period")
        self.__dict__.update(_queue=queue, _arrivals=queue.arrivals_during_service)

    @cached_property
    def _formula(self) -> Expr:
        return BusyRoot(Z * put(self._queue.service._transform, {S: U}), U, self._queue.arrival_rate, 0)

    @property
    def _support(self) -> tuple[Expr, Expr]:
        return sympy.S.One, sympy.oo

    def _moments_to(self, order: int) -> list[Expr]:
        return from_falling_moments(_reverted((1 + S) / self._arrivals._generating(1 + S) - 1, order))

    def _pmf(self, n: Expr) -> Expr:
        service, lam = self._queue.service, self._queue.arrival_rate
        mean, shape = service._finite_mean, _gamma_shape(service)
        if isinstance(service, Deterministic):  # Borel
            return sympy.exp(-n * lam * mean) * (n * lam * mean) ** (n - 1) / sympy.factorial(n)
        if shape is not None and not n.is_number:  # the arrivals in n services are negative binomial
            p = tidy(lam * mean / (shape + lam * mean))
            return sympy.binomial(n * shape + n - 2, n - 1) / n * p ** (n - 1) * tidy(1 - p) ** (n * shape)
        return Coefficient(unfold(self._arrivals._generating(V)) ** n, V, n - 1) / n

    def _sf(self, n: Expr) -> Expr:
        v = unfold(self._arrivals._generating(V))
        return Coefficient((1 - V) * v**n * (v - V * v.diff(V)) / (v - V), V, n)

    def _cdf(self, n: Expr) -> Expr:
        return 1 - self._sf(n)


def _gamma_shape(service: Distribution) -> Expr | None:
    """a, if the transform is (1 + cs)**-a."""
    transform = service._transform
    line = linear(tidy(-transform / transform.diff(S)), S) if transform.is_Pow or transform.is_Mul else None
    return 1 / line[0] if line and sign(line[0]) == 1 else None
