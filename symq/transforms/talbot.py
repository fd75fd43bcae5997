"""Talbot's method, by mpmath: a contour that wraps the singularities and runs off to the left.

It needs the transform in the cut plane, with no growth to the left, so no delays. It silently drops any pole that
lies outside its contour, and it gives no error estimate: it only ever confirms another method.
"""

import math
from typing import Any

from flint import acb
from mpmath.calculus.inverselaplace import FixedTalbot
from sympy import Expr

from symq._precision import Ball, from_raw, private_mpmath, raw, working
from symq.transforms.balls import program


def degree_for(bits: int, height: float, t: float) -> int:
    """Enough points for `bits`, on a contour wide enough to pass well above the poles up to `height`."""
    return int(max(1.8 * bits * math.log10(2) + 4, 2.6 * height * t))


def talbot(transform: Expr, s: Expr, t: Ball, shift: float, degree: int) -> Ball:
    """The inverse at t, with the contour moved right by `shift`."""
    bits = int(degree * 3.33) + 32
    with working(bits), private_mpmath(bits) as mp:
        f = program(transform, s)

        def at(p: Any) -> Any:
            found = acb(f(acb(from_raw(p.real._mpf_) + shift, from_raw(p.imag._mpf_))))
            return mp.make_mpc((raw(found.real), raw(found.imag))) if found.is_finite() else mp.zero

        method, time = FixedTalbot(mp), mp.make_mpf(raw(t))
        method.calc_laplace_parameter(time, degree=degree)
        found = method.calc_time_domain_solution([at(p) for p in method.p], time, manual_prec=True)
        return from_raw(found._mpf_) * (shift * t.mid()).exp()
