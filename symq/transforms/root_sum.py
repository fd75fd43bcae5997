"""A sum over the roots of a polynomial, evaluated at roots that FLINT has certified."""

from functools import lru_cache
from typing import Any

import sympy
from flint import acb, acb_poly, acb_series, arb, arb_series, fmpq, fmpq_poly
from sympy import Expr

from symq._precision import Ball, precision, working
from symq.transforms import provenance
from symq.transforms.algebra import Field, in_field
from symq.transforms.balls import Values, ball, program
from symq.transforms.node import Node
from symq.transforms.polished_roots import polished_roots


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
            roots = _isolate([ball(c, values) for c in coefficients(self.polynomial, r)])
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
        if any(isinstance(x, acb | acb_series) for x in values.values()):
            return sum(term(root, *values.values()) for root in roots)
        if any(root.imag.contains(0) and not root.imag.is_zero() for root in roots):
            return _real_part(sum(term(root, *values.values()) for root in roots))
        # Real data: a root above the axis stands for its conjugate too.
        return _real_part(
            sum(term(root, *values.values()) * (2 if root.imag > 0 else 1) for root in roots if not root.imag < 0)
        )

    def _eval_derivative(self, symbol: Expr) -> Expr:
        r = self.args[1]
        drift = -self.polynomial.diff(symbol) / self.polynomial.diff(r)
        slope = self.term.diff(symbol) + (self.term.diff(r) * drift if drift != 0 else 0)
        return RootSum(sympy.Tuple(self.polynomial, slope), r)

    def _sympystr(self, printer: Any) -> str:
        r, term, polynomial = (printer._print(e) for e in (self.args[1], self.term, self.polynomial))
        return f"RootSum({term} for {r} in roots({polynomial}))"

    def _latex(self, printer: Any) -> str:
        term = printer._print(self.term)
        term = rf"\left({term}\right)" if self.term.is_Add else term
        return rf"\sum_{{{printer._print(self.args[1])}\,:\;{printer._print(self.polynomial)} = 0}} {term}"


def _real_part(x: Ball) -> Ball:
    return arb_series([c.real for c in x.coeffs()], prec=x.prec) if isinstance(x, acb_series) else x.real


@lru_cache(maxsize=256)
def coefficients(polynomial: Expr, r: Expr) -> list[Expr]:
    """The coefficients of `polynomial`, lowest power first."""

    def work(field: Field) -> list[Expr]:
        field.generator(r)
        top, bottom = field.parts(field(polynomial))
        return [field.expr(c / field.element(bottom)) for c in field.coefficients(top)]

    return in_field(work)


@lru_cache(maxsize=256)
def roots_of(polynomial: Expr, r: Expr, bits: int) -> list[Ball] | None:
    """Disjoint balls around the roots, or None if `bits` of precision do not separate them."""
    exact = coefficients(polynomial, r)
    if not all(c.is_Rational for c in exact):
        return _isolate([ball(c) for c in exact])
    p = fmpq_poly([fmpq(c.p, c.q) for c in exact])
    degree = p.degree()
    # The roots of a queue with many phases ring their centroid. Moved there, they are far better conditioned.
    centre = int(-p[degree - 1] / (degree * p[degree]))
    moved = p(fmpq_poly([centre, 1]))
    if _spread(moved) > _spread(p):
        centre, moved = 0, p
    with working(bits + 2 * degree + 16):
        roots = polished_roots(moved) if degree > 8 else None
        return [root + centre for root in roots or (root for root, _ in moved.complex_roots())]


def _spread(p: Any) -> int:
    return int(p.numer().height_bits())


def _isolate(found: list[Ball]) -> list[Ball] | None:
    if not all(isinstance(c, arb | acb) and c.is_finite() for c in found):
        return None
    poly = acb_poly(found)
    try:
        roots = poly.roots(tol=poly.root_bound() * arb(2) ** (-precision() * 3 // 4), maxprec=2 * precision())
    except ValueError:  # FLINT's way to say that the roots were not separated
        return None
    return roots
