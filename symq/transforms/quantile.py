"""The quantile of a time that has no closed form, as a node."""

from typing import Any

import sympy
from flint import arb
from sympy import Expr

from symq._precision import Ball
from symq.errors import PrecisionError
from symq.transforms import provenance
from symq.transforms.balls import Values, ball, program
from symq.transforms.bracketing import bracket_from, crossing
from symq.transforms.node import Node, open_nodes
from symq.transforms.variables import put


class Quantile(Node):
    """Quantile(Tuple(cdf, sf), t, p, mass at 0, typical size): the least t with cdf >= p."""

    binds = True

    def _explicit(self, eager: bool) -> Expr | None:
        level, atom = self.args[2:4]
        return sympy.S.Zero if (atom - level).is_Rational and 0 < level <= atom else None

    def _ball(self, values: Values) -> Ball:
        (cdf, sf), t, *others = self.args
        level, atom, typical = (ball(e, values) for e in others)
        if not isinstance(level, arb) or level <= 0 or level >= 1:
            raise PrecisionError(f"the level of a quantile is {others[0]}; substitute a number between 0 and 1")
        if not level > atom:
            return arb(0) if level <= atom else arb.nan()
        values = {v: x for v, x in values.items() if v != t}
        gap = program(level_gap(cdf, sf, others[0], upper=level > 0.5), t, *values)
        provenance.note("bracketed root", proved=True)

        def excess(x: Ball) -> Ball:
            return gap(x, *values.values()).real

        bracket = bracket_from(excess, typical)
        return arb.nan() if bracket is None else crossing(excess, *bracket)

    def _eval_derivative(self, symbol: Expr) -> Expr:
        (cdf, _), t, level = self.args[:3]
        return put((level - cdf).diff(symbol) / cdf.diff(t), {t: self})

    def _sympystr(self, printer: Any) -> str:
        (_, sf), t, level = self.args[:3]
        return f"Root({printer._print(open_nodes(sf, eager=True))} = {printer._print(1 - level)}, {printer._print(t)})"

    def _latex(self, printer: Any) -> str:
        (_, sf), t, level = self.args[:3]
        t, sf, tail = printer._print(t), printer._print(open_nodes(sf, eager=True)), printer._print(1 - level)
        return rf"\inf\left\{{{t} \ge 0 : {sf} \le {tail}\right\}}"


def level_gap(cdf: Expr, sf: Expr, level: Expr, upper: bool) -> Expr:
    """cdf - level, from the smaller of the two tails."""
    return (1 - level) - sf if upper else cdf - level
