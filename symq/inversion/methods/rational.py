"""A rational transform, through `nodes.partial_fractions`."""

from __future__ import annotations

from typing import TYPE_CHECKING

import sympy
from sympy import Expr

from symq.algebra.rational_functions import is_rational
from symq.algebra.variables import T, fresh, put
from symq.inversion.method import Method, Point
from symq.nodes.partial_fractions import invert_laplace
from symq.numerics.balls import ball
from symq.numerics.precision import Ball, precision

if TYPE_CHECKING:
    from symq.inversion.inverse import Inverse


class PartialFractions(Method):
    """The sum of the residues. It fails where poles coincide through a relation between irrational constants."""

    proved = True
    name = "partial fractions"

    def applies(self, f: Inverse) -> bool:
        return is_rational(*f.args[:2])

    def formula(self, f: Inverse, eager: bool) -> Expr | None:
        transform, s, t, _ = f.args
        time = fresh(T, transform)
        return None if t == 0 else put(invert_laplace(transform, s, time), {time: t})

    def value(self, f: Inverse, point: Point) -> Ball | None:
        (transform, s, _, _), time = f.args, fresh(T, f)
        found = ball(invert_laplace(transform, s, time), {**point.values, time: point.time})
        stuck = precision() >= 512 and transform.free_symbols == {s} and not found.is_finite()
        return None if stuck and not all(p.exp.is_Integer for p in transform.atoms(sympy.Pow)) else found
