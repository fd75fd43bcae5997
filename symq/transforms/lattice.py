"""The delay expansion summed at once, when every delay is a multiple of one span h.

Write x = exp(-hs) and t = Jh + r. Summing the geometric series over the delays up to Jh turns the finite formula into
one coefficient of a power series in x:

    f(t) = [x**J]  sum of the residues in s of  F(s, x) exp(rs) / (1 - x exp(hs))

over the poles of the rational function F(s, x), which are themselves power series in x. A few series products then do
the work of millions of terms, in ball arithmetic, so the bound is proved. It needs the poles at x = 0 to be simple
roots of their factors.
"""

import math
from dataclasses import dataclass
from functools import lru_cache

import sympy
from flint import acb, acb_series, arb, arb_series
from sympy import Expr

from symq._precision import Ball, precision, step, working
from symq._progress import progress
from symq.transforms import provenance
from symq.transforms.algebra import Field, Polynomial, common_unit, in_field, tidy
from symq.transforms.balls import ball, horner, log_size, rough, whole_power
from symq.transforms.curves import farthest
from symq.transforms.delays import by_markers, is_rational_with_delays, mark
from symq.transforms.rational import fraction
from symq.transforms.root_sum import roots_of
from symq.transforms.variables import R, put

# A polynomial in s, lowest power first, whose coefficients are sums of constant * product of powers of the markers.
Mixed = list[dict[tuple[int, ...], Expr]]


@dataclass(frozen=True, eq=False)
class Lattice:
    """A transform prepared for the method."""

    span: Expr
    tables: list[list[tuple[int, Expr]]]
    top: Mixed
    bottom: Mixed
    factors: list[tuple[Mixed, int, list[Expr]]]  # each with its multiplicity, and its own factors at x = 0
    growth: float  # the rate at which the terms of the finite formula outgrow their sum

    def cost(self, t: float, bits: int) -> float:
        """Roughly the bits that pass through the series products."""
        moving = sum(len(f) - 1 if len(f) < 3 else 20 * len(f) for f, _, _ in self.factors if any(map(_moves, f)))
        return (t / rough(self.span) + 1) * (bits + self.growth * t) * max(moving, 0.3)


def _moves(coefficient: dict[tuple[int, ...], Expr]) -> bool:
    return any(any(powers) for powers in coefficient)


@lru_cache(maxsize=64)
def lattice_of(transform: Expr, s: Expr) -> Lattice | None:
    """The prepared transform, or None if the method does not apply."""
    delayed = mark(transform, s)
    if transform.free_symbols - {s} or not is_rational_with_delays(delayed, s):
        return None
    unit = next(d for table in delayed.spikes.values() for d, _ in table if d != 0)
    unit = sympy.S.One if unit.is_Rational else unit
    ratios = [[d if unit == 1 else tidy(d / unit) for d, _ in table] for table in delayed.spikes.values()]
    if not all(r.is_Rational for row in ratios for r in row):
        return None
    flat = [r for row in ratios for r in row]
    span = common_unit(flat)
    tables = [
        [(r.p * (span.q // r.q) // span.p, w) for r, (_, w) in zip(row, table, strict=True)]
        for row, table in zip(ratios, delayed.spikes.values(), strict=True)
    ]
    at_zero = {
        x: sum((w for j, w in table if j == 0), sympy.S.Zero) for x, table in zip(delayed.spikes, tables, strict=True)
    }

    def work(field: Field) -> Lattice | None:
        def mixed(p: Polynomial) -> Mixed:
            groups = [by_markers(field, field.parts(c)[0], list(at_zero)) for c in field.coefficients(p)]
            return [{powers: field.expr(field.element(rest)) for powers, rest in group.items()} for group in groups]

        above, below = fraction(field, delayed.marked, s)
        factors, growth = [], 0.0
        for f, times in below.factor()[1]:
            if not f.degrees()[0]:
                continue
            parts = field.parts(field(put(field.expanded(f), at_zero)))[0].factor()[1]
            parts = [(p, m) for p, m in parts if p.degrees()[0]]
            if sum(p.degrees()[0] for p, _ in parts) != f.degrees()[0]:
                return None
            start = [put(field.expanded(p), {s: R}) for p, _ in parts]
            with working(64):
                roots = [root for p in start for root in roots_of(p, R, 64) or []]
            growth = max([growth, *(4 * float(root.real.mid()) for root in roots)])
            factors.append((mixed(f), int(times), start))
        return Lattice(unit * span, tables, mixed(above), mixed(below), factors, growth)

    return in_field(work)


def value_at(lattice: Lattice, whole: int, rest: Ball | Expr) -> Ball:
    """f(whole * h + rest), for 0 <= rest < h. The ball is not finite if two poles meet at x = 0."""
    provenance.note("expansion in the delays, summed as a power series", proved=True)
    span = rough(lattice.span)
    length = max(whole, int((farthest() or 0) / span) + 1 if (farthest() or 0) / span < 50 * whole + 2000 else 0) + 1
    length = step(length)
    wanted = precision()
    bits = step(wanted + int(lattice.growth * length * span) + 4 * length.bit_length())
    with working(bits):
        r = ball(rest) if isinstance(rest, Expr) else rest
        modes = _modes(lattice, length, bits)
        if modes is None:
            return arb.nan()
        return sum((mode.term(whole, r, wanted) for mode in modes), arb(0)).real


class _Mode:
    """The residue at one pole p(x): x**-shift exp(rp) times the sum of r**k series[k]."""

    def __init__(self, pole: Ball, series: list[Ball], shift: int) -> None:
        self.pole, self.series, self.shift = pole, series, shift
        self.derivatives: list[Ball] = []
        self.sizes: tuple[Ball, Ball] | None = None

    def term(self, whole: int, r: Ball, bits: int) -> Ball:
        index = whole + self.shift
        if r.is_zero() or self.pole.length() <= 1:
            return horner([g[index] for g in self.series], r) * (self.pole[0] * r).exp()
        along_curve = farthest() is not None and len(self.series) == 1
        if along_curve and (found := self._by_taylor(index, r, bits)) is not None:
            return found
        with working(terms=index + 1):
            return (horner(self.series, r) * (self.pole * r).exp())[index]

    def _by_taylor(self, index: int, r: Ball, bits: int) -> Ball | None:
        """Along a curve on a fine lattice, a Taylor series in r serves every point."""
        if self.sizes is None:
            self.sizes = (
                sum(map(abs, self.pole.coeffs())),
                max(c.abs_upper() for c in [arb(0), *self.series[0].coeffs()]),
            )
        reach = (self.sizes[0] * abs(r)).upper()
        if not reach < 0.1:
            return None
        total, scale, remainder, order = arb(0), arb(1), 2 * self.sizes[1], 0
        while order < 2 or (remainder > abs(total) * arb(2) ** -bits and remainder > total.rad() and order < bits):
            if order == len(self.derivatives):
                with working(terms=self.series[0].prec):
                    self.derivatives.append(self.derivatives[-1] * self.pole if order else self.series[0])
            total += self.derivatives[order][index] * scale
            order += 1
            scale, remainder = scale * r / order, remainder * reach / order
        return total + arb(0, remainder.upper())


@lru_cache(maxsize=4)
def _modes(lattice: Lattice, length: int, bits: int) -> list[_Mode] | None:
    spare = 0
    while True:
        with working(terms=length + spare):
            modes = _residues(lattice, length + spare)
        if modes is None:
            return None
        short = max((length + m.shift - min(g.prec for g in m.series) for m in modes), default=0)
        if short <= 0:
            return modes
        spare += short


def _residues(lattice: Lattice, terms: int) -> list[_Mode] | None:
    markers = []
    for table in lattice.tables:
        row = [arb(0)] * min(terms, table[-1][0] + 1)
        for j, w in table:
            if j < terms:
                row[j] += ball(w)
        markers.append(arb_series(row, prec=terms))
    one = arb_series([1], prec=terms)

    def numbers(p: Mixed) -> list[Ball]:
        def monomial(powers: tuple[int, ...], c: Expr) -> Ball:
            return math.prod(
                (whole_power(x, k) for x, k in zip(markers, powers, strict=True) if k), start=one * ball(c)
            )

        return [sum((monomial(*item) for item in group.items()), 0 * one) for group in p]

    top, bottom, modes = numbers(lattice.top), numbers(lattice.bottom), []
    for factor, times, start in lattice.factors:
        f = numbers(factor)
        found = [[arb(0)] if p == R else roots_of(p, R, precision()) for p in start]
        if None in found:
            return None
        for root in progress([root for group in found for root in group or []], "delay terms"):
            pole = -f[0] / f[1] if len(f) == 2 else _lifted(f, root.real if root.imag.is_zero() else root, terms)
            if (mode := _mode(pole, times, top, bottom, ball(lattice.span))) is None:
                return None
            modes.append(mode)
    return modes


def _lifted(f: list[Ball], root: Ball, terms: int) -> Ball:
    """The root of f as a series in x, by Newton's method, which doubles the number of right terms."""
    kind, slope = acb_series if isinstance(root, acb) else arb_series, [c * k for k, c in enumerate(f)][1:]
    found = [root]
    while len(found) < terms:
        known, goal = len(found), min(2 * len(found), terms)
        with working(terms=goal):
            pole = kind(found, prec=goal)
            change = horner(f, pole) / horner(slope, pole)
        found += [-change[k] for k in range(known, goal)]
    return kind(found, prec=terms)


def _mode(pole: Ball, times: int, top: list[Ball], bottom: list[Ball], span: Ball) -> _Mode | None:
    def taylor(p: list[Ball], k: int) -> Ball:
        return horner([c * math.comb(i, k) for i, c in enumerate(p) if i >= k], pole)

    x = arb_series([0, 1], prec=pole.prec)
    loop = x * (span * pole).exp()
    geometric = [1 - loop] + [-loop * span**k / math.factorial(k) for k in range(1, times)]
    own = [taylor(bottom, times + k) for k in range(times)]
    divisor: list[Ball] = [sum(own[i] * geometric[k - i] for i in range(k + 1)) for k in range(times)]
    # Where another pole meets this one at x = 0, the residue has a pole there; carry the power of x apart.
    zeros = next((k for k in range(divisor[0].length()) if not divisor[0][k].is_zero()), None)
    if zeros is None or divisor[0][zeros].contains(0) or log_size(divisor[0][zeros]) == math.inf:
        return None
    inverse = type(divisor[0])(divisor[0].coeffs()[zeros:], prec=divisor[0].prec - zeros).inv()
    lift = whole_power(x, zeros)
    quotient: list[Ball] = []  # the k-th Taylor coefficient in s, times x**(zeros (k+1))
    for k in range(times):
        known = sum(divisor[i] * quotient[k - i] * whole_power(lift, i - 1) for i in range(1, k + 1))
        quotient.append((taylor(top, k) * whole_power(lift, k) - known) * inverse)
    series = [quotient[times - 1 - k] * whole_power(lift, k) / math.factorial(k) for k in range(times)]
    return _Mode(pole, series, zeros * times)
