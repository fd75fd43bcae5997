"""A formula that holds in the usual case, and gives way to another when a substitution leaves that case."""

import sympy
from sympy import Expr
from sympy.printing.printer import Printer

from symq.algebra.signs import sign
from symq.nodes.node import Node
from symq.numerics.balls import Values, ball
from symq.numerics.precision import Ball


class Unless(Node):
    """Unless(usual, gap, least, other): `usual` if the sign of `gap` is `least` or more, else `other`.

    While `gap` has symbols it reads as `usual`, where a Piecewise would show both.
    """

    _keeps_guard = True

    def __new__(cls, usual: Expr, gap: Expr, least: Expr | int, other: Expr) -> Expr:
        if gap.is_number:
            side = sign(gap)
            return usual if side is not None and side >= least else other
        return usual if usual == other else super().__new__(cls, usual, gap, least, other)

    def _explicit(self, eager: bool) -> Expr:
        return self.args[0]

    def _ball(self, values: Values) -> Ball:
        usual, gap, least, other = self.args
        found = ball(gap, values)
        if found > 0 or (least == 0 and found >= 0):
            return ball(usual, values)
        return ball(other, values) if found < 0 or found.is_zero() else ball(usual, values).union(ball(other, values))

    def _eval_derivative(self, symbol: Expr) -> Expr:
        usual, gap, least, other = self.args
        return Unless(usual.diff(symbol), gap, least, sympy.nan if other.is_infinite else other.diff(symbol))

    def _sympystr(self, printer: Printer) -> str:
        return f"({printer._print(self.args[0])})"

    def _latex(self, printer: Printer) -> str:
        return rf"\left({printer._print(self.args[0])}\right)"


def if_finite(moment: Expr, usual: Expr, other: Expr) -> Expr:
    """`usual`, unless a substitution makes `moment` infinite, as a small shape does to a power-law tail."""
    for cases in sorted(moment.atoms(sympy.Piecewise), key=sympy.default_sort_key):
        if cases.args[-1].expr is sympy.oo:
            for bound in cases.args[0].cond.atoms(sympy.StrictGreaterThan, sympy.StrictLessThan):
                usual = Unless(usual, bound.gts - bound.lts, 1, other)
    return usual
