"""The inverse Laplace transform as a node. `inversion.choice` picks the method."""

import sympy
from flint import arb
from sympy import Expr
from sympy.printing.printer import Printer

from symq.algebra.series import NotAnalytic, taylor
from symq.algebra.signs import sign
from symq.inversion.choice import formula_of, value_of
from symq.inversion.method import Point
from symq.nodes.node import Node
from symq.numerics.balls import Values, ball
from symq.numerics.precision import Ball
from symq.transforms.piecewise_density import with_kinks_as_delays


class Inverse(Node):
    """Inverse(F, s, t, growth): the function with transform F, at t. F is analytic where Re s > growth.

    Atoms are left out, and at a jump the value is the one to the right.
    """

    binds = True

    def __new__(cls, transform: Expr, s: Expr, t: Expr, growth: Expr = sympy.S.Zero) -> Expr:
        return super().__new__(cls, with_kinks_as_delays(sympy.sympify(transform, strict=True), s), s, t, growth)

    def _explicit(self, eager: bool) -> Expr | None:
        transform, s, t, growth = self.args
        if t.is_number and sign(t) == -1:
            return sympy.S.Zero
        if t is sympy.oo:
            return _final_value(transform, s) if growth == 0 else None
        return formula_of(self, eager)

    def _ball(self, values: Values) -> Ball:
        _, s, t, _ = self.args
        values = {v: x for v, x in values.items() if v != s}
        if t is sympy.oo:
            final = self._explicit(eager=True)
            return arb.nan() if final is None else ball(final, values)
        time = ball(t, values)
        return arb(0) if time < 0 else value_of(self, Point(time, values))

    def _eval_derivative(self, symbol: Expr) -> Expr | None:
        transform, s, t, growth = self.args
        # A delay that moves brings down a factor s, and with it only atoms, which are left out.
        return Inverse(transform.diff(symbol) + s * transform * t.diff(symbol), s, t, growth)

    def _sympystr(self, printer: Printer) -> str:
        return f"InverseLaplace({', '.join(printer._print(a) for a in self.args[:3])})"

    def _latex(self, printer: Printer) -> str:
        transform, s, t = (printer._print(a) for a in self.args[:3])
        return rf"\mathcal{{L}}^{{-1}}_{{{s}}}\left[{transform}\right]\left({t}\right)"


def _final_value(transform: Expr, s: Expr) -> Expr | None:
    try:
        return taylor(s * transform, s, 1)[0]
    except NotAnalytic:
        return None
