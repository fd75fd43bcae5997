"""Numbers from a rational transform with many poles, which do not go through its long formula.

About the centre c of the poles, F is the sum of m_k / (s - c)**(k + 1), so f(t) is exp(ct) times the sum of
m_k t**k / k!. That needs no root, and Cauchy's estimate on a circle round the poles bounds the terms left out. The
terms grow with the radius of that circle times t, so far out the partial fractions take over.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import lru_cache
from typing import TYPE_CHECKING

from flint import acb, arb, arb_poly, arb_series, fmpq, fmpq_poly
from sympy import Expr

from symq.algebra.field import Field, in_field
from symq.algebra.polynomial_roots import centred, is_prime, rational_roots
from symq.algebra.rational_functions import fraction, is_rational
from symq.inversion.method import Method, Point
from symq.numerics.balls import log_size
from symq.numerics.precision import Ball, precision, working

if TYPE_CHECKING:
    from symq.inversion.inverse import Inverse

_FEWEST_POLES, _TERMS_PER_POLE = 16, 20


@lru_cache(maxsize=64)
def _centred(transform: Expr, s: Expr) -> tuple[int, fmpq_poly, fmpq_poly] | None:
    """The centre, and the proper part of the transform about it, if it has many poles and rational numbers."""
    if transform.free_symbols != {s} or not is_rational(transform, s):
        return None

    def work(field: Field) -> list[fmpq_poly] | None:
        parts = fraction(field, transform, s)
        if parts[1].degrees()[0] < _FEWEST_POLES:
            return None
        lists = [field.coefficients(p) for p in parts]
        return [fmpq_poly(row) for row in lists] if all(isinstance(c, fmpq) for row in lists for c in row) else None

    if (found := in_field(work)) is None:
        return None
    centre, bottom = centred(found[1])
    return centre, found[0](fmpq_poly([centre, 1])) % bottom, bottom


class ManyPoles(Method):
    """For 16 poles or more."""

    proved = True
    name = "a power series in t"

    def applies(self, f: Inverse) -> bool:
        return f.args[2].is_number and _centred(*f.args[:2]) is not None

    def has_no_short_formula(self, f: Inverse) -> bool:
        """At a number t, a sum over the roots of a long polynomial says no more than the transform does."""
        parts = _centred(*f.args[:2]) if f.args[2].is_Rational and f.args[2] != 0 else None
        return parts is not None and is_prime(parts[2])

    def value(self, f: Inverse, point: Point) -> Ball | None:
        parts, t, bits = _centred(*f.args[:2]), point.time, precision()
        assert parts is not None
        centre, top, bottom = parts
        radius, size = _circle(*f.args[:2])
        most = _TERMS_PER_POLE * bottom.degree()
        if not (isinstance(t, arb) and 0 < radius * t < most):
            return None
        reach, lead = float((radius * t).upper()), log_size(2 * radius * size) + centre * float(t.mid())
        counts = range(int(2 * reach) + 2, most, 4)
        count = next((k for k in counts if lead + k * math.log(reach) - math.lgamma(k + 1) < -bits * math.log(2)), None)
        if count is None:
            return None
        with working(bits + max(int(1.5 * (reach + centre * float(t.mid()))), 0) + 16, count):
            n = bottom.degree()  # in powers of radius / (s - c), so that the terms are of one size
            above, below = ([p[n - i - k] / radius**k for k in range(n + 1 - i)] for i, p in ((1, top), (0, bottom)))
            terms, total = (arb_series(above, prec=count) / arb_series(below, prec=count)).coeffs(), arb(0)
            scaled = radius * t
            for k in reversed(range(len(terms))):
                total = terms[k] + total * scaled / (k + 1)
            rest = 2 * radius * size * (radius * t) ** count / arb.fac_ui(count)
            found = (centre * t).exp() * (total + arb(0, rest.upper()))
        return found if found.rel_accuracy_bits() > bits - 20 else None


@lru_cache(maxsize=64)
def _circle(transform: Expr, s: Expr) -> tuple[Ball, Ball]:
    """The radius of a circle round all the poles, and a bound on the quotient there."""
    parts = _centred(transform, s)
    assert parts is not None
    _, top, bottom = parts
    with working(64):
        n, (above, below) = bottom.degree(), ([abs(arb(c)) for c in p.coeffs()] for p in (top, bottom))
        lower = arb_poly(below[:-1])
        radius = max([arb(2) ** -60, *((c / below[n]).root(n - k).upper() for k, c in enumerate(below[:-1]) if c != 0)])
        while not (margin := below[n] * radius**n - lower(radius)) > below[n] * radius**n / 4:
            radius = (radius * 1.0625).upper()
        return radius, arb_poly(above)(radius) / margin


def modes_of(transform: Expr, s: Expr, bits: int) -> list[tuple[Ball, Ball]] | None:
    """Weights and rates, with f the real part of their sum, if the poles are many and simple and `bits` come easily."""
    if (parts := _centred(transform, s)) is None or parts[2].gcd(parts[2].derivative()).degree() > 0:
        return None
    centre, top, bottom = parts
    with working(bits + bottom.degree() // 2 + 32):
        above, slope = _on_discs(top), _on_discs(bottom.derivative())
        for guard in (10 + 2 * bottom.degree().bit_length(), bits):
            roots = [root for root in rational_roots(bottom, bits + guard) if not root.imag < 0]
            found = [((2 if root.imag > 0 else 1) * above(root) / slope(root), root + centre) for root in roots]
            if all(x.rel_accuracy_bits() >= bits for pair in found for x in pair):
                return found if all(root.imag > 0 or root.imag.is_zero() for root in roots) else None
    return None


def _on_discs(p: fmpq_poly) -> Callable[[Ball], Ball]:
    """p on a small ball, by a bound on p'. Horner's rule would widen a complex one by half a bit at each step."""
    at, steepest = arb_poly(p.coeffs()), arb_poly([abs(c) for c in p.derivative().coeffs()])

    def value(z: Ball) -> Ball:
        spread = arb(0, (z.rad() * steepest(z.abs_upper())).upper())
        return at(z.mid()) + acb(spread, spread)

    return value
