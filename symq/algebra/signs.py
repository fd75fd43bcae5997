"""Signs of exact expressions, with every symbol taken as positive unless it says otherwise."""

from contextlib import suppress
from functools import lru_cache

import sympy
from sympy import Expr

from symq._deadline import attempt
from symq.algebra.field import tidy
from symq.errors import LimitError, PrecisionError
from symq.numerics.balls import sign_of_number


@lru_cache(maxsize=4096)
def sign(expr: Expr) -> int | None:
    """-1, 0 or 1; None if that depends on the symbols. A number whose sign cannot be settled raises."""
    if expr.is_number:
        found = sign_of_number(expr, 256)
        if found is None and not expr.has(sympy.nan, sympy.zoo):
            found = 0 if _is_zero(expr) else sign_of_number(expr, 1 << 14)
            if found is None and not expr.has(sympy.I):
                raise PrecisionError(f"cannot tell whether {str(expr)[:80]} is 0")
        return found
    found = _evident(expr)
    return _evident(tidy(expr)) if found is None else found


def with_zero_shown(number: Expr) -> Expr:
    """0 if the terms of `number` cancel exactly, as those of a tail do beyond its support; else `number`."""
    with suppress(PrecisionError, LimitError):
        if number.args and sign_of_number(number, 256) is None and tidy(number) == 0:
            return sympy.S.Zero
    return number


def _is_zero(expr: Expr) -> bool:
    opened = expr.doit()
    return bool(tidy(opened) == 0 or attempt(2, lambda: sympy.simplify(opened)) == 0)


def _evident(expr: Expr) -> int | None:
    if expr.is_number:
        return sign(expr)
    if expr.is_Symbol:
        return -1 if expr.is_negative else None if expr.is_real and not expr.is_nonnegative else 1
    if expr.is_Add:
        signs = {_evident(a) for a in expr.args}
        return signs.pop() if len(signs) == 1 else None
    if expr.is_Mul:
        product = 1
        for factor in expr.args:
            if (found := _evident(factor)) is None:
                return None
            product *= found
        return product
    if expr.is_Pow:
        found = _evident(expr.base)
        return found if found != -1 else (-1) ** abs(int(expr.exp)) if expr.exp.is_Integer else None
    if isinstance(expr, sympy.gamma | sympy.factorial):
        return 1 if _evident(expr.args[0]) == 1 else None
    return 1 if isinstance(expr, sympy.exp) or expr.is_positive or getattr(expr, "_positive", False) else None


def root_of(expr: Expr) -> Expr:
    """The square root of a nonnegative expression, with the square factors of known sign taken out."""
    outside, inside = sympy.S.One, []
    for factor in sympy.Mul.make_args(tidy(expr)):
        base, exponent = factor.as_base_exp()
        side = sign(base) if exponent.is_Integer and not base.is_number else None
        if factor.is_Rational and factor > 0:
            outside *= sympy.sqrt(factor).as_coeff_Mul()[0]
            inside.append(factor / sympy.sqrt(factor).as_coeff_Mul()[0] ** 2)
        elif side:
            outside *= (side * base) ** (exponent // 2)
            inside.append(base ** (exponent % 2))
        else:
            inside.append(factor)
    radicand = sympy.Mul(*inside)
    return outside * sympy.sqrt(sympy.expand_mul(radicand) if sympy.denom(radicand).is_number else radicand)
