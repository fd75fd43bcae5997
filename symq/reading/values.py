"""The kinds of value an expression can have, and the conversions between Python's and SymPy's."""

from collections.abc import Mapping
from typing import TypeGuard

import sympy
from sympy import Expr

from symq.reading.errors import InputError


def is_sympy(value: object) -> TypeGuard[Expr]:
    """Whether ``value`` is a SymPy expression, relation or matrix. symq's own nodes count as SymPy's."""
    return isinstance(value, (sympy.Basic, sympy.MatrixBase))


def is_symq(value: object) -> bool:
    """Whether ``value`` is one of symq's classes or an instance of one, other than a SymPy node."""
    kind = value if isinstance(value, type) else type(value)
    return defined_in_symq(kind) and not issubclass(kind, sympy.Basic)


def defined_in_symq(function: object) -> bool:
    """Whether a function, method or class comes from the symq package."""
    return (getattr(function, "__module__", None) or "").partition(".")[0] == "symq"


def describe(value: object) -> str:
    """What to call ``value`` in a message."""
    if isinstance(value, sympy.MatrixBase):
        return "a matrix"
    if isinstance(value, (int, float, sympy.Number)) and not isinstance(value, bool):
        return "a number"
    if is_sympy(value):
        return "a formula"
    if isinstance(value, str):
        return "a string"
    if value is None or isinstance(value, bool):
        return str(value)
    if is_symq(value):
        return value.__name__ if isinstance(value, type) else type(value).__name__
    return "a dict" if isinstance(value, Mapping) else f"a {type(value).__name__}"


def to_python(value: object) -> object:
    """``value`` with a whole number as an ``int``, as a Python caller would pass it."""
    return int(value) if isinstance(value, sympy.Integer) else value


def to_formula(value: object, user: str) -> Expr:
    """``value`` as a SymPy expression. Nothing else may reach SymPy, which evaluates strings as code."""
    if isinstance(value, sympy.Expr) and not value.is_Matrix:
        return value
    if isinstance(value, int) and not isinstance(value, bool):
        return sympy.Integer(value)
    if isinstance(value, float):
        return sympy.Float(value)
    raise InputError(f"{user} takes numbers and formulas, not {describe(value)}")
