"""The transform of a long table of values, such as measured data, as one node."""

import math
from functools import cached_property, lru_cache
from typing import Any

import sympy
from flint import acb, arb, fmpq
from sympy import Expr

from symq import _storage
from symq._precision import Ball, precision
from symq.transforms.algebra import rational
from symq.transforms.balls import SERIES
from symq.transforms.node import Kernel
from symq.transforms.power_sums import along_line, at_series


class Table(sympy.Atom):
    """Rows (value's numerator, denominator, weight's numerator, denominator), by rising value."""

    rows: tuple[tuple[int, int, int, int], ...]

    def __new__(cls, rows: tuple[tuple[int, int, int, int], ...]) -> Any:
        self = super().__new__(cls)
        self.rows = rows
        return self

    def __reduce_ex__(self, protocol: object) -> tuple[Any, ...]:
        return _storage.dump(Table, (self.rows,))

    def _hashable_content(self) -> tuple[Any, ...]:
        return (self.rows,)

    def sort_key(self, order: Any = None) -> tuple[Any, ...]:
        return self.class_key(), (1, (str(hash(self)),)), sympy.S.One.sort_key(), sympy.S.One

    @cached_property
    def pairs(self) -> list[tuple[Any, Any]]:
        """(value, weight), as fmpq."""
        return [(fmpq(a, b), fmpq(c, d)) for a, b, c, d in self.rows]

    def moment(self, k: int) -> Expr:
        """The sum of weight * value**k."""
        return rational(sum(w * v**k for v, w in self.pairs))

    def _sympystr(self, printer: Any) -> str:
        return f"<{len(self.rows)} values>"


_storage.register(Table)


class AtomSum(Kernel):
    """AtomSum(table, k, s): the k-th derivative of the sum of weight * exp(-s * value)."""

    def __new__(cls, table: Table, order: Any, s: Expr) -> Any:
        return (-1) ** order * table.moment(int(order)) if s == 0 else super().__new__(cls, table, order, s)

    def _explicit(self, eager: bool) -> Expr | None:
        table, order, s = self.args
        if eager:
            return None
        return sympy.Add(*(rational(w * (-v) ** int(order)) * sympy.exp(-rational(v) * s) for v, w in table.pairs))

    def _at(self, x: Ball) -> Ball:
        points, weights = _balls(*self.args[:2], precision())
        if isinstance(x, SERIES):
            return at_series(points, weights, x)
        if isinstance(x, acb) and x.imag.rad() * points[-1] > 1e-3:  # a box of the plane: bound it by a disc
            reach = arb(0, _size(self.args[0], self.args[1], float(x.real.lower())))
            return acb(reach, reach)
        return sum(w * (-x * t).exp() for t, w in zip(points, weights, strict=True))

    def _along(self, start: Ball, step: Ball, count: int) -> list[Ball]:
        return along_line(*_balls(*self.args[:2], precision()), start, step, count)

    def _slope(self) -> Expr:
        table, order, s = self.args
        return AtomSum(table, order + 1, s)

    def _taylor_at(self, point: Expr, count: int) -> list[Expr]:
        table, order, _ = self.args
        return [AtomSum(table, order + k, point) / math.factorial(k) for k in range(count)]

    def _sympystr(self, printer: Any) -> str:
        table, order, s = self.args
        factor = f"(-x)**{order}*" if order else ""
        return f"Sum(w*{factor}exp(-x*({printer._print(s)})) for x, w in {printer._print(table)})"

    def _latex(self, printer: Any) -> str:
        table, order, s = self.args
        factor = rf"(-x_i)^{{{order}}} " if order else ""
        argument = printer.parenthesize(s, sympy.printing.precedence.PRECEDENCE["Mul"], strict=True)
        return rf"\sum_{{i=1}}^{{{len(table.rows)}}} w_i {factor}e^{{-{argument} x_i}}"


@lru_cache(maxsize=8)
def _balls(table: Table, order: Expr, bits: int) -> tuple[list[Ball], list[Ball]]:
    return [arb(v) for v, _ in table.pairs], [arb(w * (-v) ** int(order)) for v, w in table.pairs]


@lru_cache(maxsize=64)
def _size(table: Table, order: Expr, left: float) -> Ball:
    terms = (abs(w) * (-left * t).exp() for t, w in zip(*_balls(table, order, precision()), strict=True))
    return sum(terms, arb(0)).upper() * 1.01
