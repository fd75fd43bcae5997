"""The transform of one stretch of a density: in closed form, and with the kink at its end written as a delay."""

from functools import lru_cache

import sympy
from flint import arb
from sympy import Expr, oo
from sympy.simplify.fu import TR8

from symq._precision import working
from symq.transforms.balls import ball, program
from symq.transforms.delays import linear
from symq.transforms.expint import ScaledExpint
from symq.transforms.integral import LaplaceIntegral
from symq.transforms.quadrature import power_at
from symq.transforms.rational import is_rational
from symq.transforms.signs import sign
from symq.transforms.variables import S, T, dependents, put


def transform_of(low: Expr, high: Expr, density: Expr) -> Expr:
    """The transform of `density`, an expression in T, from `low` to `high`.

    A bounded stretch stays one integral unless it is a polynomial. Its two halves (see `with_kinks_as_delays`) have
    singularities that cancel, and would pass for a tail.
    """
    shifted = put(density, {T: T + low})
    if high is oo:
        found = _onward(shifted)
    elif density.is_polynomial(T):
        found = _halves(shifted, high - low)
    else:
        found = LaplaceIntegral(shifted, T, high - low, S)
    return sympy.exp(-low * S) * found


@lru_cache(maxsize=1024)
def with_kinks_as_delays(transform: Expr, s: Expr) -> Expr:
    """`transform` with each integral up to a finite end written as the integral from 0 on, less that from the end."""
    found = {}
    for e in dependents(transform, s):
        if isinstance(e, LaplaceIntegral) and e.args[2] is not oo:
            density, t, length, argument = e.args
            if (halves := _halves(put(density, {t: T}), length)) is not None:
                found[e] = put(halves, {S: argument})
    return put(transform, found) if found else transform


def elementary_form(integral: LaplaceIntegral) -> Expr | None:
    """An integral up to a finite end without the integral, if it has a rational form with a delay."""
    density, t, length, argument = integral.args
    density = put(density, {t: T})
    parts = _closed_form(density), _closed_form(put(density, {T: T + length}))
    if any(part is None or not is_rational(part, S) for part in parts):
        return None
    found = put(parts[0] - sympy.exp(-length * S) * parts[1], {S: argument})
    return None if found.has(sympy.nan, sympy.zoo) else found


@lru_cache(maxsize=256)
def _halves(density: Expr, length: Expr) -> Expr | None:
    """None if the density does not continue past `length`."""
    beyond = put(density, {T: T + length})
    if None in (_closed_form(density), _closed_form(beyond)) and not (
        density.free_symbols <= {T}
        and length.is_number
        and not put(density, {T: length}).has(sympy.zoo, sympy.nan, oo)
        and bad_point(length * sympy.Rational(99, 100), oo, density) is None
        and power_at(density, T, infinity=True) < 50
    ):
        return None
    return _onward(density) - sympy.exp(-length * S) * _onward(beyond)


def _onward(density: Expr) -> Expr:
    closed = _closed_form(density)
    return LaplaceIntegral(density, T, oo, S) if closed is None else closed


def bad_point(low: Expr, high: Expr, density: Expr) -> float | None:
    """A sampled point of (low, high) where the density is negative, or not real and finite."""
    with working(128):
        f, start = program(density, T), ball(low)
        for i in range(1, 1200):
            t = start + (arb(i / 20 - 30).exp() if high is oo else (ball(high) - start) * i / 1200)
            found = f(t)
            if not found.is_finite() or not found.imag.contains(0) or found.real < 0:
                return float(t)
    return None


@lru_cache(maxsize=256)
def _closed_form(density: Expr) -> Expr | None:
    """The transform of a sum of terms c (a + t)**p exp(-bt), or c t**n exp(-bt) times a sine or a cosine."""
    if density.is_polynomial(T) or density.has(sympy.exp, sympy.sin, sympy.cos):
        # SymPy would multiply exp(-t) into a constant denominator.
        hidden = {e: sympy.Dummy() for e in density.atoms(sympy.Pow) if e.base.is_Add and not e.has(T)}
        density = sympy.expand(density.xreplace(hidden), power_base=False, log=False, denom=False)
        density = density.xreplace({dummy: e for e, dummy in hidden.items()})
    if density.has(sympy.sin, sympy.cos):
        density = sympy.expand_mul(TR8(density))
    terms = [_of_term(term) for term in sympy.Add.make_args(density)]
    return None if None in terms else sympy.Add(*terms)


def _of_term(term: Expr) -> Expr | None:
    constant, rest = term.as_independent(T, as_Add=False)
    rate, powers, waves = sympy.S.Zero, [], []
    for factor in sympy.Mul.make_args(rest) if rest != 1 else ():
        base, exponent = factor.as_base_exp()
        if not base.has(T) and (line := linear(exponent * sympy.log(base), T)):
            rate, constant = rate - line[0], constant * sympy.exp(line[1])
        elif isinstance(factor, sympy.sin | sympy.cos) and linear(factor.args[0], T):
            waves.append(factor)
        elif not exponent.has(T) and (line := linear(base, T)) and sign(line[0]) == 1:
            constant *= line[0] ** exponent
            powers.append((line[1] / line[0], exponent))
        else:
            return None
    if len({offset for offset, _ in powers}) > 1:
        return None
    offset, p = powers[0][0] if powers else sympy.S.Zero, sympy.Add(*(p for _, p in powers))
    if waves:
        if len(waves) > 1 or offset != 0 or not (p.is_Integer and p >= 0):
            return None
        start, slope = (put(e, {T: sympy.S.Zero}) for e in (waves[0], waves[0].diff(T)))
        plain = (start * (S + rate) + slope) / ((S + rate) ** 2 + waves[0].args[0].diff(T) ** 2)
        return constant * (-1) ** p * plain.diff(S, p)
    if offset == 0:
        return constant * sympy.gamma(p + 1) * (S + rate) ** (-p - 1) if sign(p + 1) in (1, None) else None
    if sign(offset) == 1 and sign(rate) in (0, 1):
        return constant * offset ** (p + 1) * ScaledExpint(-p, offset * (S + rate))
    return None
