"""The part of a long table of values that lies beyond a point."""

import bisect
import math
from typing import Any

import sympy
from flint import arb
from sympy import Expr

from symq._precision import Ball, precision
from symq.transforms.atoms import _balls
from symq.transforms.balls import SERIES, Values, ball, whole_power
from symq.transforms.delays import linear
from symq.transforms.node import Node
from symq.transforms.power_sums import at_series
from symq.transforms.series import NotAnalytic


class AtomsBeyond(Node):
    """AtomsBeyond(table, k, t, s): the k-th derivative in s of E[exp(-s (X - t)); X > t]."""

    def _ball(self, values: Values) -> Ball:
        table, order, t, s = self.args
        points, weights = _balls(table, sympy.S.Zero, precision())
        at, x = ball(t, values), ball(s, values)
        if t.is_Rational:
            first = sure = bisect.bisect_left(table.rows, True, key=lambda row: row[0] * t.q > t.p * row[1])
        else:
            first = bisect.bisect_left(points, True, key=lambda point: not point <= at)
            sure = bisect.bisect_left(points, True, key=lambda point: point > at)
        lags = [point - at for point in points[first:]]
        weights = [w.union(arb(0)) for w in weights[first:sure]] + weights[sure:]
        if order:
            weights = [w * whole_power(-lag, int(order)) for w, lag in zip(weights, lags, strict=True)]
        if isinstance(x, SERIES):
            return at_series(lags, weights, x) if lags else 0 * x
        return sum((w * (-x * lag).exp() for w, lag in zip(weights, lags, strict=True)), arb(0))

    def _taylor(self, x: Expr, count: int) -> list[Expr]:
        table, order, t, s = self.args
        if x in t.free_symbols or (line := linear(s, x)) is None:
            raise NotAnalytic
        return [line[0] ** k * AtomsBeyond(table, order + k, t, line[1]) / math.factorial(k) for k in range(count)]

    def _eval_derivative(self, symbol: Expr) -> Expr:
        table, order, t, s = self.args
        lower = order * AtomsBeyond(table, order - 1, t, s) if order else 0
        return AtomsBeyond(table, order + 1, t, s) * s.diff(symbol) + (s * self + lower) * t.diff(symbol)

    def _sympystr(self, printer: Any) -> str:
        table, order, t, s = (printer._print(a) for a in self.args)
        factor = f"({t} - x)**{order}*" if self.args[1] else ""
        return f"Sum(w*{factor}exp(({t} - x)*({s})) for x, w in {table} if x > {t})"

    def _latex(self, printer: Any) -> str:
        order, t, s = (printer._print(a) for a in self.args[1:])
        factor = rf"({t} - x_i)^{{{order}}} " if self.args[1] else ""
        return rf"\sum_{{x_i > {t}}} w_i {factor}e^{{({t} - x_i) \left({s}\right)}}"
