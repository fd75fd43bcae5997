"""A sum over the roots of a polynomial, evaluated at roots that FLINT has certified."""

import sympy
from flint import acb, acb_series, arb, arb_series
from sympy import Expr
from sympy.printing.printer import Printer

from symq.algebra.polynomial_roots import coefficients, isolate, roots_of
from symq.nodes.decimal_form import decimal_form
from symq.nodes.node import Node
from symq.numerics import provenance
from symq.numerics.balls import Values, ball, program
from symq.numerics.precision import Ball, precision, working


class RootSum(Node):
    """RootSum(Tuple(polynomial, term), r): the sum of term(r) over the roots r, which are simple. It is real."""

    binds = True

    @property
    def polynomial(self) -> Expr:
        return self.args[0][0]

    @property
    def term(self) -> Expr:
        return self.args[0][1]

    def _ball(self, values: Values) -> Ball:
        r = self.args[1]
        values = {v: x for v, x in values.items() if v != r}
        if self.polynomial.free_symbols & values.keys():
            roots = isolate([ball(c, values) for c in coefficients(self.polynomial, r)])
        else:
            roots = roots_of(self.polynomial, r, precision())
        provenance.note("partial fractions with certified roots", proved=True)
        if roots is None:
            return arb.nan()
        spare = 2 * len(roots) if len(roots) > 20 else 0  # long polynomials cancel, and their roots have these bits
        with working(precision() + spare):
            return self._sum(roots, values)

    def _sum(self, roots: list[Ball], values: Values) -> Ball:
        term = program(self.term, self.args[1], *values)
        if self.has(sympy.I) or any(isinstance(x, acb | acb_series) for x in values.values()):
            return sum(term(root, *values.values()) for root in roots)
        if any(root.imag.contains(0) and not root.imag.is_zero() for root in roots):
            return _real_part(sum(term(root, *values.values()) for root in roots))
        # Real data: a root above the axis stands for its conjugate too.
        return _real_part(
            sum(term(root, *values.values()) * (2 if root.imag > 0 else 1) for root in roots if not root.imag < 0)
        )

    def _eval_evalf(self, prec: int) -> Expr | None:
        if self.is_number:
            return super()._eval_evalf(prec)
        return decimal_form(self.polynomial, self.term, self.args[1], prec)

    def _eval_derivative(self, symbol: Expr) -> Expr:
        r = self.args[1]
        drift = -self.polynomial.diff(symbol) / self.polynomial.diff(r)
        slope = self.term.diff(symbol) + (self.term.diff(r) * drift if drift != 0 else 0)
        return RootSum(sympy.Tuple(self.polynomial, slope), r)

    def _sympystr(self, printer: Printer) -> str:
        r, term, polynomial = (printer._print(e) for e in (self.args[1], self.term, self.polynomial))
        return f"RootSum({term} for {r} in roots({polynomial}))"

    def _latex(self, printer: Printer) -> str:
        term = printer._print(self.term)
        term = rf"\left({term}\right)" if self.term.is_Add else term
        return rf"\sum_{{{printer._print(self.args[1])}\,:\;{printer._print(self.polynomial)} = 0}} {term}"


def _real_part(x: Ball) -> Ball:
    return arb_series([c.real for c in x.coeffs()], prec=x.prec) if isinstance(x, acb_series) else x.real
