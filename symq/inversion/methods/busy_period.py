"""A transform with a busy period in it, through `transforms.kendall_identity`."""

from __future__ import annotations

from typing import TYPE_CHECKING

from sympy import Expr

from symq.inversion.method import Method, Point
from symq.numerics.curve_context import farthest
from symq.numerics.precision import Ball, midpoint
from symq.transforms.at_infinity import at_start
from symq.transforms.kendall_identity import has_hidden_delays, is_dear, roots_in, without_root

if TYPE_CHECKING:
    from symq.inversion.inverse import Inverse


class KendallIdentity(Method):
    """Trades the root for a transform without one. That is needed where the root hides delays, and pays where each
    step towards it would be a quadrature. The new transform serves one t only."""

    proved = True

    def applies(self, f: Inverse) -> bool:
        return bool(roots_in(*f.args[:2]))

    def formula(self, f: Inverse, eager: bool) -> Expr | None:
        transform, s, t, _ = f.args
        if t == 0 or (not eager and t.is_number and has_hidden_delays(transform, s)):
            return _without_root(f, t)._explicit(eager)
        return None

    def value(self, f: Inverse, point: Point) -> Ball | None:
        transform, s, t, _ = f.args
        if has_hidden_delays(transform, s) or (is_dear(transform, s) and farthest() is None):
            return _without_root(f, t if t.is_number else midpoint(point.time))._ball(point.values)
        return super().value(f, point)


def _without_root(f: Inverse, time: Expr) -> Inverse:
    transform, s, t, _ = f.args
    return f.func(at_start(transform, s) if time == 0 else without_root(transform, s, time), s, t)
