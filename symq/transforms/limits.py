"""What a transform says as s grows: the atoms of a distribution, and the value of a function just after 0."""

import sympy
from sympy import Expr

from symq.transforms.algebra import Field, in_field
from symq.transforms.rational import fraction


def atom_at(transform: Expr, s: Expr, t: Expr) -> Expr:
    """P(X = t), for the time X with this transform."""

    def work(field: Field) -> Expr:
        top, bottom = (field.coefficients(p) for p in fraction(field, transform, s))
        return field.expr(top[-1] / bottom[-1]) if len(top) == len(bottom) else sympy.S.Zero

    return in_field(work) * sympy.KroneckerDelta(t, 0)
