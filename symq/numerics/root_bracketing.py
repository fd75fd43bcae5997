"""The root of a function that changes sign once: found by mpmath, then certified by the signs on either side."""

import math
from collections.abc import Callable

from flint import arb
from mpmath import mpf

from symq.numerics.precision import Ball, from_raw, precision, private_mpmath, raw

Function = Callable[[Ball], Ball]


def crossing(f: Function, low: Ball, high: Ball) -> Ball:
    """A ball around the point of (low, high) where `f` turns from negative to positive.

    The ball is as narrow as the working precision allows, and always right if the balls of `f` are.
    """
    bits, narrow = precision(), 5
    while True:
        low, high, unclear = bisected(f, low, high, min(narrow, bits - 4))
        if unclear is not None:
            found = _enclose(f, unclear, low, high, bits)
            return low.union(high) if found is None else found
        if narrow >= bits - 4:
            return low.union(high)
        found = _enclose(f, _polish(f, low, high), low, high, bits // 2)
        if found is not None:
            return found
        narrow *= 4


def bisected(f: Function, low: Ball, high: Ball, bits: int) -> tuple[Ball, Ball, Ball | None]:
    """A bracket whose ends share `bits`; or a wider one, and a point in it where the sign could not be read."""
    while (high - low) > abs(high) * arb(2) ** -bits:
        middle = ((low * high).sqrt() if low > 0 and high > 4 * low else (low + high) / 2).mid()
        side = f(middle)
        if side.contains(0) or not side.is_finite():
            return low, high, middle
        low, high = (low, middle) if side > 0 else (middle, high)
    return low, high, None


def _polish(f: Function, low: Ball, high: Ball) -> Ball:
    with private_mpmath(precision()) as mp:
        scale = abs(f(high).mid() - f(low).mid())
        if not scale > 0:
            return low

        def scaled(x: mpf) -> mpf:
            y = f(from_raw((x * unit)._mpf_)) / scale
            return mp.zero if y.contains(0) or not y.is_finite() else mp.make_mpf(raw(y))

        unit = mp.make_mpf(raw(high))
        bracket = mp.make_mpf(raw(low)) / unit, mp.one
        steps = 3 * precision().bit_length()
        try:
            root = mp.findroot(scaled, bracket, solver="anderson", verify=False, maxsteps=steps, tol=mp.eps)
        except ZeroDivisionError:  # a flat stretch; the caller bisects further
            return low
        return from_raw((root * unit)._mpf_)


def _enclose(f: Function, x: Ball, low: Ball, high: Ball, most_lost: int) -> Ball | None:
    lost, stride = 12, 0
    while lost <= most_lost:
        reach = abs(x) * arb(2) ** (lost - precision())
        left, right = (x - reach).mid(), (x + reach).mid()
        if not (left < high and right > low):
            return None
        if (left <= low or f(left) < 0) and (right >= high or f(right) > 0):
            return _narrowed(f, left, x, -1).union(_narrowed(f, right, x, 1)) if stride else left.union(right)
        stride = 2 * stride or 1
        lost = max(lost + stride, _lost_to_noise(f, x, low, high) if stride == 1 else 0)
    return None


def _narrowed(f: Function, end: Ball, inside: Ball, side: int) -> Ball:
    """Move an end up to where the sign is lost in noise, so that each try finds the same number of digits."""
    for _ in range(4):
        middle = ((end + inside) / 2).mid()
        end, inside = (middle, inside) if f(middle) * side > 0 else (end, middle)
    return end


def _lost_to_noise(f: Function, x: Ball, low: Ball, high: Ball) -> int:
    """The bits of x that the radius of f there hides, if f is straight."""
    hidden = (2 * f(x).rad() * (high - low) / (f(high).mid() - f(low).mid()) / x).mid()
    return precision() + int(float(abs(hidden).log()) / math.log(2)) + 1 if abs(hidden) > 0 else 0


def bracket_from(f: Function, start: Ball) -> tuple[Ball, Ball] | None:
    """Positive numbers around the crossing of an increasing `f`, or None if its sign could not be read."""
    x, factor = start.mid(), arb(2)
    first = f(x)
    if first.contains(0):
        x = (x * 1.0625).mid()
        first = f(x)
    for attempt in range(200):
        if not (first > 0 or first < 0):
            return None
        following = (x / factor if first > 0 else x * factor).mid()
        found = f(following)
        if found.contains(0) or not found.is_finite():
            factor = factor.sqrt() * 1.0625
            if attempt > 12 and factor < 1.2:
                return None
        elif (found > 0) != (first > 0):
            return (following, x) if first > 0 else (x, following)
        else:
            x, factor = following, factor * (2 if attempt < 8 else factor.sqrt())
    return None
