"""Numbers in: a float means what was typed."""

import math
import numbers
from collections.abc import Callable, Iterator
from decimal import Decimal
from fractions import Fraction
from typing import Any

import numpy
import sympy
from mpmath import libmp
from sympy import Expr

from symq import _limits
from symq.errors import InvalidModelError

_SHORT_DIGITS = 12
_SMALL_FRACTION = 10**12  # numerator times denominator; about 1 double in 10,000 is that near one by chance
_BITS_PER_DIGIT = math.log2(10)


def exact(value: Any, name: str = "value") -> Expr:
    """`value` as a SymPy expression that holds no float. Strings are refused: SymPy would execute them."""
    if isinstance(value, Expr) and not value.is_Matrix:
        if value.is_Rational:
            return value
        floats = value.atoms(sympy.Float)
        return value.xreplace({f: _from_binary(f._mpf_, f._prec, name) for f in floats}) if floats else value
    if isinstance(value, bool | numpy.bool_):
        raise InvalidModelError(f"{name} is {value}; give a number")
    if isinstance(value, numbers.Rational):
        return sympy.Rational(int(value.numerator), int(value.denominator))
    if isinstance(value, float | numpy.floating):
        return _rational(typed(value)) if math.isfinite(value) else sympy.Float(float(value))
    if isinstance(value, Decimal):
        if not value.is_finite():
            return sympy.nan if value.is_nan() else sympy.Float(float(value))
        _limits.require(f"the exponent of {name}", abs(value.adjusted()), _limits.NUMBER_DIGITS)
        return _rational(Fraction(value))
    if type(value).__name__ == "constant" and hasattr(value, "_mpf_") and value.name == "pi":
        return sympy.pi
    if hasattr(value, "_mpf_"):
        return _from_binary(value._mpf_, value._mpf_[3], name)
    if isinstance(value, numbers.Complex) or hasattr(value, "_mpc_"):
        return exact(value.real, name) + sympy.I * exact(value.imag, name)
    if isinstance(value, numpy.ndarray) and value.ndim == 0:
        return exact(value[()], name)
    raise InvalidModelError(f"{name} is {_brief(value)}; give a number or a SymPy expression")


def typed(value: Any) -> Fraction:
    """A finite float's short decimal, else the small fraction that rounds to it, else its full decimal."""
    kind = type(value)
    decimal = Decimal(str(value))
    short = _SHORT_DIGITS if isinstance(value, float) else numpy.finfo(kind).precision
    if len(decimal.normalize().as_tuple().digits) <= short:
        return Fraction(decimal)
    small = _small_fraction(Fraction(*value.as_integer_ratio()), lambda f: kind(float(f)) == value, 10**short)
    return Fraction(decimal) if small is None else small


def _from_binary(raw: tuple[int, int, int, int], bits: int, name: str) -> Expr:
    if raw in (libmp.finf, libmp.fninf, libmp.fnan):
        return sympy.Float(libmp.to_float(raw))
    magnitude = abs(raw[2] + raw[3])
    _limits.require(f"the exponent of {name}", int(magnitude / _BITS_PER_DIGIT), _limits.NUMBER_DIGITS)
    if bits <= 53 and magnitude < 1000:
        return _rational(typed(libmp.to_float(raw)))
    bits = max(bits, 53)
    numerator, denominator = libmp.to_rational(raw)
    value = Fraction(int(numerator), int(denominator))

    def rounds(candidate: Fraction) -> bool:
        return abs(candidate - value) <= abs(value) / 2 ** (bits - 1)

    digits = libmp.prec_to_dps(bits)
    short = Fraction(Decimal(libmp.to_str(raw, digits - 3)))
    if rounds(short):
        return _rational(short)
    small = _small_fraction(value, rounds, _SMALL_FRACTION)
    return _rational(Fraction(Decimal(libmp.to_str(raw, digits + 3))) if small is None else small)


def _small_fraction(value: Fraction, rounds: Callable[[Fraction], bool], size: int) -> Fraction | None:
    for candidate in _convergents(value):
        if abs(candidate.numerator) * candidate.denominator > size:
            break
        if rounds(candidate):
            return candidate
    return None


def _convergents(value: Fraction) -> Iterator[Fraction]:
    top, bottom = value.numerator, value.denominator
    p, q, p_before, q_before = 1, 0, 0, 1
    while bottom:
        whole, top, bottom = top // bottom, bottom, top % bottom
        p, q, p_before, q_before = whole * p + p_before, whole * q + q_before, p, q
        yield Fraction(p, q)


def _rational(value: Fraction) -> Expr:
    return sympy.Rational(value.numerator, value.denominator)


def _brief(value: object) -> str:
    text = repr(value)
    return text if len(text) <= 60 else text[:57] + "..."


def brief(value: object) -> str:
    """`value` in a few characters, for an error message."""
    if isinstance(value, sympy.Rational) and max(abs(value.p), value.q) > 10**20:
        return f"about {sympy.Float(value, 15)}"
    return _brief(value)


def holds_infinity(expr: Expr) -> bool:
    """Whether `expr` has an infinite term. The infinite end of a sum or an integral is none."""
    if expr is sympy.oo or expr is -sympy.oo:
        return True
    if getattr(expr, "binds", False) or isinstance(expr, sympy.Integral | sympy.Sum):
        return False
    return any(map(holds_infinity, expr.args))
