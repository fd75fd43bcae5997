"""The fixed Talbot method: a contour that wraps the singularities and runs off to the left.

It needs the transform in the cut plane, with no growth to the left, so no delays. It silently drops any pole that
lies outside its contour, and it gives no error estimate: it only ever confirms another method. The points and
weights are those of mpmath's `FixedTalbot`; FLINT's arithmetic sums them several times faster.
"""

import math

from flint import acb, arb
from sympy import Expr

from symq._precision import Ball, working
from symq.transforms.balls import program


def degree_for(bits: int, height: float, t: float) -> int:
    """Enough points for `bits`, on a contour wide enough to pass well above the poles up to `height`."""
    return int(max(1.8 * bits * math.log10(2) + 4, 2.6 * height * t))


def talbot(transform: Expr, s: Expr, t: Ball, shift: float, degree: int) -> Ball:
    """The inverse at t, with the contour moved right by `shift`."""
    bits = int(degree * 3.33) + 32
    with working(bits):
        f, scale, total = program(transform, s), arb(2 * degree) / 5 / t.mid(), arb(0)
        for k in range(degree):
            point, weight = acb(scale), acb(0.5)
            if k:
                angle, cotangent = arb.pi() * k / degree, (arb(k) / degree).cot_pi()
                point, weight = scale * angle * acb(cotangent, 1), acb(1, angle * (1 + cotangent**2) - cotangent)
            found = acb(f((point + shift).mid()))
            if found.is_finite():
                total += (found.mid() * weight * (point * t.mid()).exp()).real
        return (total * scale / degree * (shift * t.mid()).exp()).mid()
