"""Transforms that are not rational, and yet have an inverse in closed form."""

from __future__ import annotations

from typing import TYPE_CHECKING

import sympy
from sympy import Expr

from symq._exact import exact_power
from symq.algebra.rational_functions import is_rational
from symq.algebra.signs import sign
from symq.algebra.variables import put
from symq.inversion.method import Method
from symq.transforms.kendall_identity import is_smooth

if TYPE_CHECKING:
    from symq.inversion.inverse import Inverse


class KnownPairs(Method):
    """c (a + bs)**-p is the transform of a gamma density."""

    proved = True

    def applies(self, f: Inverse) -> bool:
        transform, s, t, _ = f.args
        return t != 0 and not is_rational(transform, s) and is_smooth(transform, s)

    def formula(self, f: Inverse, eager: bool) -> Expr | None:
        transform, s, t, _ = f.args
        constant, rest = transform.as_independent(s, as_Add=False)
        if not (rest.is_Pow and s not in rest.exp.free_symbols and rest.base.is_polynomial(s) and sign(rest.exp) == -1):
            return None
        slope = rest.base.diff(s)
        if slope.has(s):
            return None
        rate, order = put(rest.base, {s: sympy.S.Zero}) / slope, -rest.exp
        powers = exact_power(slope, -order) * exact_power(t, order - 1)
        return constant * powers * sympy.exp(-rate * t) / sympy.gamma(order)
