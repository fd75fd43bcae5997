"""Inversion of a rational transform by partial fractions.

For F = N/D, the inverse Laplace transform is the sum of the residues of F(s) exp(st), and the coefficient of z**n in
F(z) is the sum of the residues of F(1/u) u**(n-1). D is factored exactly. At a root r of a factor of multiplicity m,
the principal part of F is the quotient of the Taylor series of N and of D/(s-r)**m. The same division runs on a
number (linear factor), on a + b sqrt(d) (quadratic) or on the unknown root itself (higher degree).

The formula is for generic values of any symbols; `answers` guards it where poles could meet.
"""

import math
from collections.abc import Callable
from functools import cmp_to_key, lru_cache
from typing import Any, TypeAlias

import sympy
from flint import fmpq, fmpq_poly
from sympy import Expr

from symq import _limits
from symq.algebra.field import Element, Field, Polynomial, Ratio, common_unit, in_field, rational, scaled, tidy, total
from symq.algebra.polynomial_roots import is_prime
from symq.algebra.rational_functions import fraction
from symq.algebra.signs import root_of, sign
from symq.algebra.variables import R, fresh, put
from symq.nodes.root_sum import RootSum
from symq.numerics.balls import horner


class Surd:
    """a + b sqrt(d), with a, b and d in a field."""

    def __init__(self, a: Element, b: Element, d: Element) -> None:
        self.a, self.b, self.d = a, b, d

    def __add__(self, other: "Surd | Element | int") -> "Surd":
        a, b = (other.a, other.b) if isinstance(other, Surd) else (other, 0)
        return Surd(self.a + a, self.b + b, self.d)

    def __mul__(self, other: "Surd | Element | int") -> "Surd":
        a, b = (other.a, other.b) if isinstance(other, Surd) else (other, 0)
        return Surd(self.a * a + self.b * b * self.d, self.a * b + self.b * a, self.d)

    def __rtruediv__(self, one: int) -> "Surd":
        norm = self.a * self.a - self.b * self.b * self.d
        return Surd(self.a * one / norm, -self.b * one / norm, self.d)

    __radd__ = __add__
    __rmul__ = __mul__


Number: TypeAlias = Element | Surd  # at a pole


class Exponentials:
    """The residue of exp(st) / (s-p)**(k+1) is t**k exp(pt) / k!."""

    def __init__(self, t: Expr) -> None:
        self.t = t

    def factor(self, k: int) -> Expr:
        return self.t**k

    def weight(self, k: int, pole: Number) -> Number:
        return fmpq(1, math.factorial(k))

    def basis(self, weights: list[Element]) -> list[tuple[Element, Expr]]:
        """The polynomial at a real pole, as coefficients and functions."""
        return [(c, self.factor(k)) for k, c in enumerate(weights)]

    def real(self, pole: Expr) -> Expr:
        number, rest = pole.as_coeff_Mul()
        if rest.is_Add and number > 0 and not rest.is_number and rest.as_ordered_terms()[0].as_coeff_Mul()[0] > 0:
            return sympy.exp(sympy.Mul(-number, self.t, -rest))
        return sympy.exp(sympy.Mul(number, self.t, rest))

    def polar(self, real: Expr, imaginary: Expr) -> tuple[Expr, Expr]:
        return self.real(real), imaginary * self.t


class Powers(Exponentials):
    """The residue of u**n / (u-p)**(k+1) is binomial(n, k) p**(n-k)."""

    def factor(self, k: int) -> Expr:
        if k <= 3:
            return sympy.Mul(*(self.t - i for i in range(k)))
        return sympy.binomial(self.t, k)

    def weight(self, k: int, pole: Number) -> Number:
        scale = fmpq(1, math.factorial(k)) if k <= 3 else fmpq(1)
        for _ in range(k):
            scale = (1 / pole) * scale
        return scale

    def basis(self, weights: list[Element]) -> list[tuple[Element, Expr]]:
        """In the terms binomial(n + j, j) of negative binomial distributions."""
        plain = [c * math.factorial(k) if k <= 3 else c for k, c in enumerate(weights)]
        found = []
        for j in range(len(plain)):
            c = total(c * ((-1) ** (k - j) * math.comb(k, j)) for k, c in enumerate(plain) if k >= j and c)
            rising = sympy.Mul(*(self.t + i for i in range(1, j + 1)))
            found.append((c / math.factorial(j), rising) if j <= 3 else (c, sympy.binomial(self.t + j, j)))
        return found

    def real(self, pole: Expr) -> Expr:
        return pole**self.t

    def polar(self, real: Expr, imaginary: Expr) -> tuple[Expr, Expr]:
        modulus = root_of(real**2 + imaginary**2)
        return modulus**self.t, sympy.atan2(imaginary, real) * self.t


@lru_cache(maxsize=1024)
def invert_laplace(transform: Expr, s: Expr, t: Expr) -> Expr:
    """The function of t >= 0 with this Laplace transform. A polynomial part, which is an atom at 0, is left out."""
    return in_field(lambda field: _residues(field, *fraction(field, transform, s), Exponentials(t)))


@lru_cache(maxsize=256)
def invert_generating_function(function: Expr, z: Expr, n: Expr) -> Expr:
    """The coefficient of z**n."""

    def work(field: Field) -> Expr:
        top, bottom = fraction(field, put(function, {z: 1 / z}) / z, z)
        return _residues(field, top, bottom, Powers(n))

    return in_field(work)


def _residues(field: Field, top: Polynomial, bottom: Polynomial, kernel: Exponentials) -> Expr:
    if top.is_zero():
        return sympy.S.Zero
    terms = []
    if bottom.degrees()[0] > _limits.ROOTS:  # before the work of factoring
        distinct = bottom.degrees()[0] - bottom.gcd(bottom.derivative(0)).degrees()[0]
        _limits.require("the number of distinct poles", distinct, _limits.ROOTS)
    above, below = field.coefficients(top), field.coefficients(bottom)
    is_whole = all(isinstance(c, fmpq) for c in below) and fmpq(below[-1]) > 0 and is_prime(fmpq_poly(below))
    for factor, times in [(bottom / field(common_unit(below)), 1)] if is_whole else bottom.factor()[1]:
        f, m = field.coefficients(factor), int(times)
        if len(f) == 2:
            pole = -f[0] / f[1]
            parts = _principal_part(_taylor(above, pole), _taylor(below, pole), m)
            terms.append(_real_pole(field, pole, parts, kernel))
        elif len(f) == 3:
            root = Surd(-f[1] / (2 * f[2]), 1 / (2 * f[2]), f[1] * f[1] - 4 * f[0] * f[2])
            if field.is_zero(root.d):  # a double root that only a relation between the constants reveals
                parts = _principal_part(_taylor(above, root.a), _taylor(below, root.a), 2 * m)
                terms.append(_real_pole(field, root.a, parts, kernel))
                continue
            parts = _principal_part(_taylor(above, root), _taylor(below, root), m)
            terms.append(
                _conjugate_poles(field, root, [c * kernel.weight(k, root) for k, c in enumerate(parts)], kernel)
            )
        elif len(f) > 3:
            terms.append(_sum_over_roots(field, top, bottom, factor, m, kernel))
    return sympy.Add(*terms)


def _taylor(coefficients: list[Element], point: Number) -> Callable[[int], Number]:
    """The Taylor coefficients of a polynomial at `point`."""
    if all(isinstance(c, fmpq) for c in (point, *coefficients)):
        return fmpq_poly(coefficients)(fmpq_poly([point, 1])).__getitem__

    def coefficient(k: int) -> Number:
        if not isinstance(point, Surd) and not point:
            return coefficients[k] if k < len(coefficients) else fmpq(0)
        return horner([c * math.comb(i, k) for i, c in enumerate(coefficients) if i >= k], point)

    return coefficient


def _principal_part(top: Callable[[int], Any], bottom: Callable[[int], Any], m: int) -> list[Any]:
    """The coefficients of 1/(s-r), ..., 1/(s-r)**m, from the Taylor coefficients of N and D at r.

    They are of the kind of r: elements of the field, or surds.
    """
    divisor = [bottom(m + j) for j in range(m)]
    if m > 8 and all(isinstance(c, fmpq) for j in range(m) for c in (divisor[j], top(j))):
        return _divide_series([top(j) for j in range(m)], divisor)[::-1]
    inverse = 1 / divisor[0]
    quotient: list[Number] = []
    for j in range(m):
        known = [divisor[i] * quotient[j - i] * -1 for i in range(1, j + 1) if divisor[i]]
        quotient.append(total([top(j), *known]) * inverse)
    return quotient[::-1]


def _divide_series(top: list[fmpq], bottom: list[fmpq]) -> list[fmpq]:
    """The quotient of two series of fractions, with the reciprocal by Newton's iteration."""
    divisor, inverse, known = fmpq_poly(bottom), fmpq_poly([1 / bottom[0]]), 1
    while known < len(top):
        known = min(2 * known, len(top))
        inverse = inverse.mul_low(2 - divisor.mul_low(inverse, known), known)
    quotient = fmpq_poly(top).mul_low(inverse, known)
    return [quotient[j] for j in range(len(top))]


def _real_pole(field: Field, pole: Element, parts: list[Element], kernel: Exponentials) -> Expr:
    if isinstance(kernel, Powers) and field.is_zero(pole):
        return sympy.Add(*(field.expr(c) * sympy.KroneckerDelta(kernel.t, k) for k, c in enumerate(parts)))
    weights = [c * kernel.weight(k, pole) if c else c for k, c in enumerate(parts)]
    amplitude = sympy.Add(*(field.expr(c) * factor for c, factor in kernel.basis(weights) if c))
    return amplitude * kernel.real(field.expr(pole))


def _conjugate_poles(field: Field, root: Surd, parts: list[Surd], kernel: Exponentials) -> Expr:
    discriminant = field.expr(root.d)
    side = sign(discriminant)
    if side == 0:
        return sympy.nan
    radical = root_of(-discriminant if side == -1 else discriminant)

    def amplitude(pick: Callable[[Surd], Expr]) -> Expr:
        return sympy.Add(*(pick(c) * kernel.factor(k) for k, c in enumerate(parts)))

    if side == -1:
        envelope, angle = kernel.polar(field.expr(root.a), field.expr(root.b) * radical)
        cosine, sine = amplitude(lambda c: field.expr(2 * c.a)), amplitude(lambda c: field.expr(-2 * c.b) * radical)
        return envelope * (cosine * sympy.cos(angle) + sine * sympy.sin(angle))

    def written(x: Surd, side: int) -> Expr:
        if not radical.free_symbols:
            return field.expr(x.a) + field.expr(side * x.b) * radical
        return _over_one_bar(field, x.a, side * x.b, radical)

    return sympy.Add(
        *(amplitude(lambda c, side=side: written(c, side)) * kernel.real(written(root, side)) for side in (1, -1))  # type: ignore[misc]
    )


def _over_one_bar(field: Field, a: Element, b: Element, radical: Expr) -> Expr:
    """a + b * radical with the common factor taken out."""
    outside, root = sympy.sift(sympy.Mul.make_args(radical), lambda f: f.is_Pow and not f.exp.is_Integer, binary=True)[
        ::-1
    ]
    b, bare = b * field(sympy.Mul(*outside)), sympy.Mul(*root)
    if not a or not b:
        return field.expr(a) + field.expr(b) * bare
    square = field(bare**2)
    if isinstance(square, Ratio) and isinstance(b, Ratio) and not b.bottom.gcd(square.top).is_constant():
        b, bare = b * square, 1 / bare
    top, bottom = field.parts(b / a)
    content = fmpq(math.lcm(*(int(c.q) for c in (*top.coeffs(), *bottom.coeffs()))))
    top, bottom = field.element(top * content), field.element(bottom * content)
    number, common = tidy(field.expr(a / bottom)).as_coeff_Mul()
    return scaled(number, common * (field.expr(bottom) + field.expr(top) * bare))


def _sum_over_roots(
    field: Field, top: Polynomial, bottom: Polynomial, factor: Polynomial, m: int, kernel: Exponentials
) -> Expr:
    def taylor(p: Polynomial) -> Callable[[int], Polynomial]:
        def coefficient(k: int) -> Polynomial:
            result = p
            for i in range(1, k + 1):
                result = result.derivative(0) / i
            return result

        return coefficient

    # D = g f**m, and at a root of f the series of f/(s-r) has the coefficients f', f''/2, ...
    slope = [field.element(taylor(factor)(j + 1)) for j in range(m)]
    divisor = [field.element(taylor(bottom / factor**m)(j)) for j in range(m)]
    for _ in range(m):
        divisor = [total(divisor[i] * slope[j - i] for i in range(j + 1)) for j in range(m)]
    parts = _principal_part(lambda j: field.element(taylor(top)(j)), lambda j: divisor[j - m], m)
    unknown = field.generator(field.generators[0])
    variable, field.generators[0] = field.generators[0], fresh(R, kernel.t, *field.generators[1:])
    try:
        r = field.generators[0]
        weights = [_quotient(field, c * kernel.weight(k, unknown)) * kernel.factor(k) for k, c in enumerate(parts)]
        return RootSum(sympy.Tuple(_in_powers(field, factor), sympy.Add(*weights) * kernel.real(r)), r)
    finally:
        field.generators[0] = variable


def _quotient(field: Field, x: Element) -> Expr:
    top, bottom = field.parts(x)
    if top.is_zero():
        return sympy.S.Zero
    if max(len(top), len(bottom)) <= 12:
        return field.expr(x)
    scale = [field(common_unit(p.coeffs())) for p in (top, bottom)]
    factors = (
        field.expr(scale[0] / scale[1]),
        _in_powers(field, top / scale[0]),
        1 / _in_powers(field, bottom / scale[1]),
    )
    return sympy.Mul(*factors)


@lru_cache(maxsize=1024)
def _power(r: Expr, k: int) -> Expr:
    return sympy.Pow(r, k, evaluate=False) if k > 1 else r


def _in_powers(field: Field, p: Polynomial) -> Expr:
    r, found = field.generators[0], field.coefficients(p)
    if len(found) < 4 or not all(isinstance(c, fmpq) for c in found):
        return sympy.Add(*(field.expr(c) * r**k for k, c in enumerate(found) if c))
    # With fractions for coefficients there is nothing to simplify, and SymPy's search would cost more than the roots.
    terms = []
    for k, c in sorted(enumerate(found), key=lambda term: fmpq(term[1])):  # nearly SymPy's order, so it compares little
        if k and c:
            power = _power(r, k)
            terms.append(power if c == 1 else sympy.Mul._from_args((rational(c), power), is_commutative=True))
    terms.sort(key=cmp_to_key(sympy.Basic.compare))
    return sympy.Add._from_args([rational(found[0])] * bool(found[0]) + terms, is_commutative=True)
