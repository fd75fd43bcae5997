"""The interface of every random count."""

from __future__ import annotations

from collections.abc import Callable
from typing import overload

import sympy
from flint import fmpq, fmpz
from sympy import Expr

from symq._exact import Scalar, exact
from symq._numpy import numpy
from symq.algebra.field import rational, tidy
from symq.algebra.series import taylor
from symq.algebra.signs import sign
from symq.algebra.variables import Bound, S, Z, fresh, put
from symq.coefficients.coefficient import Coefficient
from symq.distributions.formulas import Function
from symq.distributions.law import OUTSIDE, Law
from symq.distributions.tilde import settled
from symq.distributions.time import value_at
from symq.inputs.arrays import Points, elementwise, floats, is_array
from symq.inputs.parameters import argument, transform_argument
from symq.nodes.answers import answer, source_of
from symq.nodes.float_arrays import Floats, to_float
from symq.nodes.node import open_nodes
from symq.nodes.special_case import AtCount
from symq.numerics.curve_context import along_curve


class CountDistribution(Law):
    """The distribution of a number of customers.

    Every method returns a SymPy expression, or an array of floats if it is given an array.

    >>> from symq import MG1, Exponential
    >>> MG1(1, Exponential(2)).number_in_system.pmf(3)
    1/16
    """

    _variable = Z
    _symbol = "N"

    # A subclass gives `_formula`. The other hooks fall back on it, and may be replaced by closed forms.

    @property
    def _formula(self) -> Expr:
        """E[Z**N], perhaps in terms of the transforms of times."""
        raise NotImplementedError

    def _moments_to(self, order: int) -> list[Expr]:
        series = taylor(put(self._formula, {Z: 1 + S}), S, order + 1)
        return from_falling_moments([c * sympy.factorial(k) for k, c in enumerate(series) if k])

    def _pmf(self, n: Expr) -> Expr:
        return Coefficient(self._transform, Z, n)

    def _cdf(self, n: Expr) -> Expr:
        return Coefficient(self._transform / (1 - Z), Z, n)

    def _sf(self, n: Expr) -> Expr:
        return Coefficient((1 - self._transform) / (1 - Z), Z, n)

    def _quantile(self, p: Expr) -> Expr:
        self._require_numbers(self._transform * p, Z)

        def reached(n: int) -> bool:
            index = sympy.Integer(n)
            gap = 1 - p - self._source("sf", index) if p > sympy.S.Half else self._source("cdf", index) - p
            return sign(gap if n > 24 else open_nodes(gap, eager=True)) != -1

        return first_whole(reached)

    # The public interface

    @overload
    def pgf(self, z: Points) -> Floats: ...
    @overload
    def pgf(self, z: Scalar) -> Expr: ...
    def pgf(self, z: Scalar | Points) -> Expr | Floats:
        """The generating function E[z**N]."""
        if is_array(z):
            return elementwise(lambda x: to_float(self.pgf(x)), z, "z")
        z = transform_argument("z", z)
        return sympy.S.One if z == 1 else answer(value_at(self._shown_transform, Z, z))

    @overload
    def pmf(self, n: Points) -> Floats: ...
    @overload
    def pmf(self, n: Scalar) -> Expr: ...
    def pmf(self, n: Scalar | Points) -> Expr | Floats:
        """P(N = n)."""
        return self._evaluate("pmf", n)

    @overload
    def cdf(self, n: Points) -> Floats: ...
    @overload
    def cdf(self, n: Scalar) -> Expr: ...
    def cdf(self, n: Scalar | Points) -> Expr | Floats:
        """P(N <= n)."""
        return self._evaluate("cdf", n)

    @overload
    def sf(self, n: Points) -> Floats: ...
    @overload
    def sf(self, n: Scalar) -> Expr: ...
    def sf(self, n: Scalar | Points) -> Expr | Floats:
        """P(N > n), with full relative accuracy in the tail."""
        return self._evaluate("sf", n)

    def _source(self, name: Function, n: Expr) -> Expr:
        if n.is_number and not n.is_infinite and not n.is_Integer:
            if name == "pmf":
                return sympy.S.Zero
            n = sympy.floor(n)
        return super()._source(name, n)

    def _right_from_zero(self, name: Function) -> bool:
        return self._right_outside or getattr(type(self), f"_{name}") is getattr(CountDistribution, f"_{name}")

    def _evaluate(self, name: Function, n: Scalar) -> Expr:
        if is_array(n):
            points = floats(n, "n")
            self._require_numbers(self._transform, Z)
            with along_curve(float(points[numpy.isfinite(points)].max(initial=0))):
                return elementwise(lambda x: to_float(self._source(name, exact(x))), points, "n")
        n = source_of(argument("n", n))
        if n.is_number or n.is_integer:
            return answer(self._source(name, n))
        k, below = fresh(Bound("k"), n, self._transform), OUTSIDE[name][0]
        found = AtCount(self._source(name, k), k, n, below, int(name != "pmf"))
        return answer(found if sign(n) is not None else sympy.Piecewise((below, n < 0), (found, True)))


def first_whole(reached: Callable[[int], bool]) -> Expr:
    """The least n >= 0 at which `reached` holds, as it then does for every greater n."""
    low, high = -1, 1
    while not reached(high):
        low, high = high, 2 * high
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (low, middle) if reached(middle) else (middle, high)
    return sympy.Integer(high)


def from_falling_moments(falling: list[Expr]) -> list[Expr]:
    """The moments from order 0 on, from E[N], E[N(N-1)], ..."""
    orders = range(1, len(falling) + 1)
    rows = [[(fmpz.stirling_s2(n, k), falling[k - 1]) for k in range(1, n + 1)] for n in orders]
    if all(c.is_Rational for c in falling):
        return [sympy.S.One, *(rational(sum(w * fmpq(c.p, c.q) for w, c in row)) for row in rows)]
    return [sympy.S.One, *(settled(tidy(sympy.Add(*(int(w) * c for w, c in row)))) for row in rows)]
