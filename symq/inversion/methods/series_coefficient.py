"""A transform that is a coefficient of a power series in another variable."""

from __future__ import annotations

from typing import TYPE_CHECKING

from sympy import Expr

from symq.algebra.rational_functions import degree_bound, is_rational
from symq.coefficients.coefficient import Coefficient, linear_in_coefficient
from symq.inversion.method import UNKNOWN, Method
from symq.nodes.node import open_nodes
from symq.transforms.kendall_identity import is_smooth

if TYPE_CHECKING:
    from symq.inversion.inverse import Inverse


_MOST_DEGREE = 80


class SeriesCoefficient(Method):
    """The inverse of a coefficient is the coefficient of the inverse. The series must be rational in s."""

    proved = True

    def applies(self, f: Inverse) -> bool:
        transform, s, _, _ = f.args
        return transform.has(Coefficient) and is_smooth(transform, s)

    def formula(self, f: Inverse, eager: bool) -> Expr | None:
        transform, s, t, growth = f.args
        split = linear_in_coefficient(transform, s)
        if split is None:
            opened = open_nodes(transform, eager=True)
            return f.func(opened, s, t, growth) if opened != transform and is_rational(opened, s) else None
        body, z, n = split[1].args
        if not all(is_rational(e, s) and degree_bound(e, s) <= _MOST_DEGREE for e in (body, split[0])):
            return None
        return f.func(split[0], s, t, growth) + Coefficient(f.func(body, s, t, UNKNOWN), z, n)
