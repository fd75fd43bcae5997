"""A transform with delays, as the finite sum of the pieces from `transforms.delays`."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import sympy
from flint import arb
from sympy import Expr

from symq.algebra.rational_functions import is_rational
from symq.algebra.variables import is_function_of
from symq.coefficients.coefficient import Coefficient
from symq.inversion.method import FAIR, NEGLIGIBLE, UNKNOWN, Method, Point
from symq.numerics.balls import ball, rough
from symq.numerics.curve_context import farthest
from symq.numerics.precision import Ball, midpoint
from symq.transforms.delays import MOST_PIECES, Pieces, has_delays, pieces
from symq.transforms.kendall_identity import roots_in

if TYPE_CHECKING:
    from symq.inversion.inverse import Inverse


_SHOWN_PIECES, _FEW_PIECES = 12, 40
_CONTOUR_COST = 100.0  # of a piece that is not rational


class DelayPieces(Method):
    """Inverts each piece whose delay has passed. It fails where too many delays fit into t."""

    proved = True
    name = "expansion in the delays"

    def applies(self, f: Inverse) -> bool:
        return has_delays(*f.args[:2])

    def formula(self, f: Inverse, eager: bool) -> Expr | None:
        transform, s, t, _ = f.args
        if roots_in(transform, s):
            return None
        found = pieces(transform, s, t if t.is_number else None, _SHOWN_PIECES if eager else MOST_PIECES)
        if found is None or (eager and t != 0 and len(found) > 2 and not all(is_rational(p, s) for _, p in found)):
            return None
        return sympy.Add(*(_after(delay, t, f.func(piece, s, t - delay, UNKNOWN)) for delay, piece in found))

    def cost(self, f: Inverse, point: Point) -> float:
        transform, s, _, _ = f.args
        few = _up_to(f, point, _FEW_PIECES)
        if few is None:
            return MOST_PIECES * FAIR  # even to list them is slow
        dear = is_function_of(transform, s) and len(few) > 4 and not is_rational(_body(few[-1][1]), s)
        return _CONTOUR_COST * len(few) if dear else NEGLIGIBLE

    def value(self, f: Inverse, point: Point) -> Ball | None:
        _, s, t, _ = f.args
        found = _up_to(f, point, _FEW_PIECES)
        if found is None and (found := _up_to(f, point, MOST_PIECES)) is None:
            return None
        total = arb(0)
        for delay, piece in found:
            lag = ball(t - delay, point.values)
            if not lag < 0:
                term = f.func(piece, s, t - delay, UNKNOWN)._ball(point.values)
                total += term if lag >= 0 else term.union(arb(0))
        return total


def _up_to(f: Inverse, point: Point, most: int) -> Pieces | None:
    transform, s, t, _ = f.args
    reach = t if t.is_Rational else midpoint(point.time.upper())
    if farthest() is not None or t.free_symbols:  # one expansion serves many points
        reach = sympy.Integer(2) ** math.ceil(math.log2(max(rough(reach), 1e-300)) + 1e-9)
    return pieces(transform, s, reach, most)


def _body(piece: Expr) -> Expr:
    return piece.args[0] if isinstance(piece, Coefficient) else piece


def _after(delay: Expr, t: Expr, term: Expr) -> Expr:
    """`term` from t = delay on, and 0 before."""
    if delay == 0 or (t - delay).is_number:
        return term
    return sympy.Piecewise((term, t >= delay), (0, True))
