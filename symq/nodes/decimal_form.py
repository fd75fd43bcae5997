"""A sum over roots with its roots and coefficients as decimals, and each conjugate pair as a cosine and a sine."""

from collections.abc import Iterator

import sympy
from flint import acb, arb
from sympy import Expr

from symq.algebra.polynomial_roots import roots_of
from symq.errors import PrecisionError
from symq.numerics.balls import ball
from symq.numerics.precision import to_sympy, working


class _TooCoarse(Exception):
    pass


def decimal_form(polynomial: Expr, term: Expr, r: Expr, bits: int) -> Expr | None:
    """None unless the polynomial has no symbol, and each part of `term` is c(r) g(t) times exp(rt) or r**n."""
    parts = list(_parts(term, r))
    if polynomial.free_symbols != {r} or term.has(sympy.I) or any(part is None for part in parts):
        return None
    degree = int(sympy.degree(polynomial, r))
    for doubling in range(6):
        with working(precision := (bits + 64 + 2 * degree) << doubling):
            roots = roots_of(polynomial, r, precision)
            try:
                return sympy.Add(
                    *(_at(acb(x), r, *part, bits, doubling > 2) for x in roots or [arb.nan()] for part in parts if part)
                )
            except _TooCoarse:
                continue
    raise PrecisionError("the coefficients of this sum over roots could not be found to that many digits")


def _parts(term: Expr, r: Expr) -> Iterator[tuple[Expr, Expr, Expr] | None]:
    """Each as what holds r alone, what is free of r, and the exponential."""
    for part in sympy.Add.make_args(term):
        kinds = sympy.sift(sympy.Mul.make_args(part), lambda f: (f.has(r), bool(f.free_symbols - {r})))
        own, mixed = sympy.Mul(*kinds[True, False], *kinds[False, False]), kinds[True, True]
        if total := next((f for f in mixed if f.is_Add), None):
            yield from _parts(sympy.Add(*(part / total * inner for inner in total.args)), r)
            continue
        mode = sympy.Mul(*mixed)
        base, power = mode.as_base_exp()
        rate, rest = power.as_independent(*(power.free_symbols - {r}), as_Add=False)
        plain = base.free_symbols <= {r} and not rest.has(r) and (base is sympy.E or not rate.has(r))
        yield (own, sympy.Mul(*kinds[False, True]), mode) if plain else None


def _at(root: acb, r: Expr, own: Expr, free: Expr, mode: Expr, bits: int, settled: bool) -> Expr:
    """The part at a real root, or at a root above the axis together with its conjugate."""
    if root.imag < 0:
        return sympy.S.Zero
    if not (root.imag > 0 or root.imag.is_zero()):
        raise _TooCoarse

    def decimal(x: arb, size: acb) -> Expr:
        if x.is_zero() or (settled and abs(x) < abs(size) * arb(2) ** (-4 * bits - 256) and x.contains(0)):
            return sympy.S.Zero
        if x.rel_accuracy_bits() < bits + 8:
            raise _TooCoarse
        return to_sympy(x, bits)

    c, (base, power) = acb(ball(own, {r: root})), mode.as_base_exp()
    if base is sympy.E:
        rate, x = power.as_independent(*(power.free_symbols - {r}), as_Add=False)
        exponent = acb(ball(rate, {r: root}))
        size, angle = sympy.exp(decimal(exponent.real, exponent) * x), decimal(exponent.imag, exponent) * x
    else:
        whole, x = power.as_coeff_Add()
        multiple, x = x.as_coeff_Mul()
        c, ratio = c * acb(ball(base**whole, {r: root})), acb(ball(base**multiple, {r: root}))
        real = root.imag.is_zero()
        size = decimal(ratio.real if real else abs(ratio), ratio) ** x
        angle = sympy.S.Zero if real else decimal(ratio.arg(), acb(1)) * x
    if root.imag.is_zero():
        return decimal(c.real, c) * free * size
    return (decimal(2 * c.real, c) * sympy.cos(angle) - decimal(2 * c.imag, c) * sympy.sin(angle)) * free * size
