"""The past and the remaining part of a service that is looked at after a random time.

If a service that has lasted y is looked at with intensity H(y), the past part has density H(y) P(B > y) and the
remaining part has density E[H(B - r); B > r] (de Boer, Nicola and van Ommeren, "The Remaining Service Time upon
Reaching a High Level in M/G/1 Queues", (17) and (18)). Every H that symq meets is a linear combination of the
functions exp(-ay), so each formula is written for one a, and an `Intensity` combines them.
"""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import sympy
from sympy import Expr

from symq.distributions.results import Result
from symq.distributions.tilde import unfold
from symq.distributions.time import Distribution
from symq.transforms.abstract import Abstract
from symq.transforms.algebra import tidy
from symq.transforms.coefficient import Coefficient
from symq.transforms.delays import has_delays, pieces
from symq.transforms.inverse import Inverse
from symq.transforms.series import taylor
from symq.transforms.signs import sign
from symq.transforms.variables import Bound, S, U

# Takes g(a), a result for the intensity exp(-ay), to the result for H.
Intensity = Callable[[Callable[[Expr], Expr]], Expr]

V = Bound("v")  # the variable of the series; z may be the variable of a count that holds this time


def poisson_intensity(rate: Expr, weights: Callable[[Expr], Expr], n: Expr) -> Intensity:
    """H(y) = rate * the sum over i of weight i times P(n - i arrivals in y), for weights(z) that generates them."""
    return lambda g: Coefficient(unfold(rate * weights(V)) * g(rate - rate * V), V, n)


def exponential_intensity(h: Expr, y: Expr) -> Intensity:
    """H(y) = h, a sum of terms c y**k exp(-ay)."""
    modes = []
    for term in sympy.Add.make_args(h):
        constant, rest = term.as_independent(y, as_Add=False)
        exponential = next(iter(e for e in rest.atoms(sympy.exp) if y in e.free_symbols), sympy.S.One)
        rate = -exponential.args[0].diff(y) if exponential != 1 else sympy.S.Zero
        modes.append((constant, int(sympy.degree(rest / exponential, y)), rate))

    def combine(g: Callable[[Expr], Expr]) -> Expr:
        def one(k: int, a: Expr) -> Expr:
            return g(a) if k == 0 and a != 0 else (-1) ** k * sympy.factorial(k) * taylor(g(a + U), U, k + 1)[k]

        return sympy.Add(*(c * one(k, a) for c, k, a in modes))

    return combine


class Part(Result, Distribution):
    """One of the two parts, given that the service is looked at, which has the probability `total`."""

    _needs_tidying = True

    def __init__(self, service: Distribution, intensity: Intensity, total: Expr, symbol: str, *recipe: Any) -> None:
        super().__init__(*recipe)
        self.__dict__.update(_service=service, _intensity=intensity, _total=total, _symbol=symbol)

    @property
    def _support(self) -> tuple[Expr, Expr]:
        return sympy.S.Zero, self._service._support[1]

    def _tail(self, s: Expr) -> Expr:
        """The transform of P(B > t)."""
        return (1 - self._service._tilde(s)) / s

    def _moments_to(self, order: int) -> list[Expr]:
        return [unfold(m) for m in super()._moments_to(order)]

    def _mass_at(self, t: Expr) -> Expr:
        return sympy.S.Zero

    def _beyond(self, f: Callable[[Expr], Expr], t: Expr, damped: bool = False) -> Expr:
        """The integral of H(y) g(t + y), or if `damped` of H(t + y) g(t + y), where g has the transform f."""
        transform = unfold(self._intensity(lambda a: sympy.exp(-a * t * int(damped)) * (f(S) - f(a)) / (a - S)))
        high = self._support[1]
        if not t.is_number and high is not sympy.oo and has_delays(transform, S):  # t is taken to be in the support
            found = pieces(transform, S, None, 12) or []
            if found and all(d == 0 or sign(d - high) in (0, 1) for d, _ in found):
                transform = sympy.Add(*(piece for d, piece in found if d == 0))
                return Inverse(transform, S, t, -1) / self._total
        return Inverse(transform, S, t) / self._total


class Remaining(Part):
    """The remaining part."""

    @cached_property
    def _formula(self) -> Expr:
        lst = self._service._tilde
        return self._intensity(lambda a: (lst(S) - lst(a)) / (a - S)) / self._total

    def _pdf(self, t: Expr) -> Expr:
        if isinstance(self._service._transform, Abstract) and not self._formula.has(Coefficient):
            x = Bound("x")
            h = tidy(self._intensity(lambda a: sympy.exp(-a * (x - t))) / self._total)
            if x not in h.free_symbols:
                return h * self._service._sf(t)
            return sympy.Integral(h * self._service._pdf(x), (x, t, sympy.oo))
        return self._beyond(self._service._tilde, t)

    def _sf(self, t: Expr) -> Expr:
        return self._beyond(self._tail, t) if t != 0 else sympy.S.One

    def _cdf(self, t: Expr) -> Expr:
        return 1 - self._sf(t)


class Past(Part):
    """The past part."""

    @cached_property
    def _formula(self) -> Expr:
        return self._intensity(lambda a: self._tail(S + a)) / self._total

    def _pdf(self, t: Expr) -> Expr:
        h = self._intensity(lambda a: sympy.exp(-a * t))
        survives = self._service._everywhere("sf", t) if self._service._support[0] != self._support[1] else 1
        return h * survives / self._total

    def _sf(self, t: Expr) -> Expr:
        return self._beyond(self._tail, t, damped=True) if t != 0 else sympy.S.One

    def _cdf(self, t: Expr) -> Expr:
        return 1 - self._sf(t)
