"""The stationary M/G/1 queue from its balance equations, exactly and for any service time.

symq's own transforms and residual moments restate formulas of the papers, so they cannot check them. This module takes
from symq only the transform and the moments of the service time.
"""

import math
from functools import cache, cached_property

import sympy
from sympy import Expr

from symq.algebra.series import taylor
from symq.algebra.variables import S, Z, put
from symq.distributions.formulas import formulas
from symq.distributions.time import Distribution


def _normalised(equation: Expr, near: dict[Expr, Expr]) -> Expr:
    """The transform X with equation(X, c) = 0 and mass 1. `near` moves the point that gives the mass to S = 0."""
    unknown = sympy.Dummy()
    linear = equation(unknown, 1)
    shape = sympy.cancel(-put(linear, {unknown: sympy.S.Zero}) / linear.diff(unknown))
    return shape / sympy.cancel(taylor(put(shape, near), S, 1)[0])


def moment(transform: Expr, n: Expr) -> Expr:
    """From a transform in S."""
    return (-1) ** n * math.factorial(n) * taylor(transform, S, int(n) + 1)[n]


class Balance:
    """Transforms are expressions in S and Z."""

    def __init__(self, lam: Expr, service: Distribution) -> None:
        self.lam, self.service, self.lst = lam, service, formulas(service).transform
        self.arrivals = put(self.lst, {S: lam - lam * Z})

    @cached_property
    def left_behind(self) -> Expr:
        """A departure leaves max(L - 1, 0) + A, with the same law as L."""
        return _normalised(lambda p, empty: p - self.arrivals * ((p - empty) / Z + empty), {Z: 1 + S})

    @cached_property
    def work(self) -> Expr:
        """The mean of exp(-s work) gains by service as fast as it loses by arrivals."""
        return _normalised(lambda w, empty: S * (w - empty) - self.lam * w * (1 - self.lst), {})

    def _remaining(self, z: Expr) -> Expr:
        """The transform of the density int exp(-lambda (1 - z) u) f(u + t) du of the time t left, at any age u."""
        return (put(self.arrivals, {Z: z}) - self.lst) / (S - self.lam + self.lam * z)

    @cached_property
    def residual(self) -> Expr:
        """The service that remains while the server is busy."""
        return self._remaining(sympy.S.One) / self.service.mean()

    @cache  # noqa: B019  (the few instances last as long as the process)
    def present(self, j: Expr) -> Expr:
        """P(L = j), from the balance equation of the state j - 1."""
        if j == 0:
            return 1 - self.lam * self.service.mean()
        inflow = self.present(0) * _coefficient(self.arrivals, j - 1)
        inflow += sum(self.present(i) * _coefficient(self.arrivals, j - i) for i in range(1, j))
        return sympy.cancel((self.present(j - 1) - inflow) / _coefficient(self.arrivals, 0))

    def starts(self, i: int) -> Expr:
        """The share of services that start with i present."""
        return self.present(i) + self.present(0) * int(i == 1)

    @cache  # noqa: B019
    def residual_given(self, j: Expr) -> Expr:
        """The service that remains with j present: it started with i present, and j - i have come since."""
        joint = sum(self.starts(i) * _coefficient(self._remaining(Z), j - i) for i in range(1, j + 1))
        return self.lam * joint / self.present(j)


def _coefficient(expr: Expr, n: Expr) -> Expr:
    return put(sympy.diff(expr, Z, n), {Z: sympy.S.Zero}) / math.factorial(n)
