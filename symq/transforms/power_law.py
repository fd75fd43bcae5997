"""exp(x) E_a(x), the transform of a power-law tail. Kept whole, it cannot be mistaken for a negative delay."""

from functools import lru_cache

import sympy
from flint import acb, arb
from sympy import Expr
from sympy.printing.printer import Printer

from symq.algebra.field import tidy
from symq.algebra.series import INFINITE
from symq.algebra.signs import sign
from symq.algebra.variables import T
from symq.nodes.node import Kernel
from symq.numerics.balls import SERIES, ball
from symq.numerics.exponential_sums import compose
from symq.numerics.precision import Ball, precision, working
from symq.transforms.laplace_integral import LaplaceIntegral


class ScaledExpint(Kernel):
    """ScaledExpint(a, x): the integral of exp(-xu) (1+u)**-a over u > 0, continued to the cut plane."""

    abscissa = 0.0

    def __new__(cls, order: Expr, x: Expr) -> Expr:
        if x is sympy.oo:
            return sympy.S.Zero
        return 1 / (order - 1) if x == 0 and sign(order - 1) in (1, None) else super().__new__(cls, order, x)

    def _explicit(self, eager: bool) -> Expr | None:
        order, x = self.args
        return sympy.exp(x) * sympy.expint(order, x, evaluate=False)

    def _at(self, x: Ball) -> Ball:
        if isinstance(x, SERIES):
            # From the differential equation x y' = (x + a - 1) y - 1.
            order, at, found = ball(self.args[0]), x[0], [self._at(x[0])]
            for k in range(x.prec - 1):
                found.append(((at + order - 1 - k) * found[k] + (found[k - 1] if k else -1)) / (at * (k + 1)))
            return compose(found, x)
        real, imaginary = x.real, x.imag
        if not (real > 0 or abs(imaginary) > 0):
            return arb.nan()
        distance = x.abs_lower() if real > 0 else imaginary.abs_lower()
        if x.rel_accuracy_bits() < 12 and ball(self.args[0]) > 0:
            # It is the mean of 1/(x + G) for a gamma variable G, so a box needs only its distance from the cut.
            reach = arb(0, (1 / distance).upper())
            return acb(reach, reach)
        # FLINT's series cancel, so work from the midpoint and add the radius by the same bound on the slope.
        found, order = _at_point(self.args[0], real.mid().man_exp(), imaginary.mid().man_exp(), precision())
        slope = 1 / (distance * distance) if order > 0 else 2 * abs(found) * (1 + abs(order - 1) / distance)
        if distance < order and real > 0 and order > 2:  # the slope is then largest at 0
            slope = slope.min(1 / ((order - 1) * (order - 2)))
        drift = arb(0, x.rad() * slope)
        return found.real + drift if isinstance(x, arb) else found + acb(drift, drift)

    def _slope(self) -> Expr:
        order, x = self.args
        return (1 + (order - 1) / x) * self - 1 / x

    def _parameter_slope(self, symbol: Expr) -> Expr:
        order, x = self.args
        by_order = LaplaceIntegral(sympy.log(1 + T) * (1 + T) ** -order, T, sympy.oo, x)
        return self._slope() * x.diff(symbol) - by_order * order.diff(symbol)

    def _taylor_at(self, point: Expr, count: int) -> list[Expr]:
        order = self.args[0]
        if point != 0:
            value = self.at(point)
            found = [value]
            for k in range(count - 1):
                found.append(
                    tidy(((point + order - 1 - k) * found[k] + (found[k - 1] if k else -1)) / (point * (k + 1)))
                )
            return found
        return [
            (-1) ** k * _finite_if(order - k - 1, 1 / sympy.Mul(*(order - i for i in range(1, k + 2))))
            for k in range(count)
        ]

    def _leading(self) -> tuple[Expr, Expr]:
        return sympy.S.One, sympy.S.NegativeOne

    def _sympystr(self, printer: Printer) -> str:
        return f"({printer._print(self._explicit(eager=True))})"

    def _latex(self, printer: Printer) -> str:
        return printer._print(self._explicit(eager=True))


@lru_cache(maxsize=20_000)
def _at_point(order: Expr, real: tuple[int, int], imaginary: tuple[int, int], bits: int) -> tuple[Ball, Ball]:
    """The value, and the order as a ball."""
    x = acb(arb(real), arb(imaginary))
    size = float(abs(x).min(arb(2 * bits)))
    likely = 16 if size > 0.75 * bits + 16 else int(1.45 * (size + max(float(x.real), 0))) + 24
    for extra in (likely, 3 * bits + 64, 8 * bits):
        with working(bits + extra):
            found = x.exp() * x.expint(ball(order))
        if found.rel_accuracy_bits() >= bits - 8:
            break
    return found, ball(order)


def _finite_if(margin: Expr, value: Expr) -> Expr:
    side = sign(margin)
    return sympy.Piecewise((value, margin > 0), (sympy.oo, True)) if side is None else value if side == 1 else INFINITE


def without_false_delays(expr: Expr, s: Expr) -> Expr:
    """`expr` with its incomplete gamma functions of `s` in terms of ScaledExpint, and the exponentials joined."""

    def scaled(order: Expr, x: Expr) -> Expr:
        return sympy.exp(-x) * ScaledExpint(order, x)

    found = {e: scaled(*e.args) for e in expr.atoms(sympy.expint) if e.has(s)}
    found |= {
        e: e.args[1] ** e.args[0] * scaled(1 - e.args[0], e.args[1]) for e in expr.atoms(sympy.uppergamma) if e.has(s)
    }
    for e in expr.atoms(sympy.erfc):
        if e.has(s) and (e.args[0] ** 2).is_polynomial(s):
            found[e] = e.args[0] * scaled(sympy.S.Half, sympy.expand(e.args[0] ** 2)) / sympy.sqrt(sympy.pi)
    return sympy.powsimp(sympy.expand_mul(expr.xreplace(found)), combine="exp") if found else expr
