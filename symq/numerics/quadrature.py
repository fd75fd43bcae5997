"""Trapezoidal rules for the integral of exp(-st) f(t), where f is analytic inside its range.

The map t = tau log(1 + exp(v)) spaces the points evenly in log t near 0, where f may be singular, and evenly in t
further out, where exp(-st) oscillates. The error then falls exponentially with the step. It is estimated from a
second rule with a finer step, not proved.
"""

import math
import operator
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from functools import lru_cache

import sympy
from flint import acb, arb
from sympy import Expr

from symq._progress import progress
from symq.errors import PrecisionError
from symq.numerics.balls import ball, log_size, program
from symq.numerics.precision import Ball, precision, working

_MOST_POINTS = 60_000
_FAR = 2**200


@dataclass(frozen=True)
class Profile:
    """Where a density on (0, oo) has its mass, in log t, and the step in log t that integrates it to 12 digits."""

    low: float
    high: float
    step: float
    mean: float
    spread: float  # the standard deviation of log t
    mass: float
    extent: tuple[float, float]  # in t, of all that is not negligible; `low` and `high` bound only the bulk


@dataclass(frozen=True)
class Region:
    """The integrals that a rule is for: least <= Re s <= most, |Im s| <= frequency, and factors up to t**degree."""

    least: float
    most: float
    frequency: float
    degree: int


@dataclass(frozen=True, eq=False)
class Rule:
    """Points and weights. The density is in the weights, and the estimated error in their radii."""

    region: Region
    points: list[Ball]
    weights: list[Ball]


@lru_cache(maxsize=256)
def profile(density: Expr, t: Expr) -> Profile:
    """Survey a density on ever finer grids in log t."""
    with working(96):
        f = program(density, t)
        step, grid, before = 1.0, [float(u) for u in range(-120, 121)], None
        for _ in range(16):
            signed = [f(arb(u).exp()).real * arb(u).exp() for u in grid]  # a derivative of a density changes sign
            signed = [m.mid() if m.is_finite() else arb(0) for m in signed]
            mass = [abs(m) for m in signed]
            net, total, peak = sum(signed) * step, sum(mass) * step, max(mass)
            kept = [u for u, m in zip(grid, mass, strict=True) if m > peak * 1e-18]
            if not kept or len(grid) > _MOST_POINTS:
                break
            share = [float(m * step / total) for m in mass]
            ends = (share[0] + share[-1]) / step if len(kept) == len(grid) else 0.0
            if before is not None and abs(net - before) < (1e-12 + ends) * total:
                bulk = [u for u, w in zip(grid, share, strict=True) if w > 1e-4 * max(share)]
                centre = sum(u * w for u, w in zip(grid, share, strict=True))
                spread = math.sqrt(sum((u - centre) ** 2 * w for u, w in zip(grid, share, strict=True)))
                extent = math.exp(kept[0]), math.exp(kept[-1])
                return Profile(bulk[0], bulk[-1], 2 * step, math.exp(centre), spread, float(net), extent)
            before, step = net, step / 2
            grid = sorted({u + i * step for u in kept for i in range(-2, 3) if abs(u + i * step) <= 120})
            if max(abs(kept[0]), kept[-1]) > 119 and step < 0.02:
                low, high = max(kept[0], -20), min(kept[-1], 20)
                return Profile(low, high, 0.25, 1.0, 10.0, 1.0, (math.exp(low), math.exp(high)))
    raise PrecisionError(
        f"symq cannot integrate the density {density}; it must be smooth between its breakpoints, and not oscillate "
        "far out"
    )


@lru_cache(maxsize=256)
def tail_rate(density: Expr, t: Expr) -> float:
    """The r for which the density falls as exp(-rt): 0 for a heavy tail, infinity for a very light one."""
    with working(1024):
        near, far = (-abs(ball(density, {t: arb(x)})).log() / x for x in (_FAR, _FAR**2))
        if not (near.is_finite() and far.is_finite()):
            return math.inf if abs(ball(density, {t: arb(2) ** 12})) < arb(2) ** -(10**6) else 0.0
        return float(far) if abs(far / near - 1) < 1e-30 else math.inf if far > near else 0.0


@lru_cache(maxsize=256)
def power_at(density: Expr, t: Expr, infinity: bool) -> float:
    """The p for which the density behaves as t**p at 0 or at infinity; infinite if no power keeps up with it."""
    with working(1024):
        ends = [arb(_FAR) ** (k if infinity else -k) for k in (1, 2)]
        near, far = (abs(ball(density, {t: x})).log() for x in ends)
        slope = (far - near) / (ends[1] / ends[0]).log()
        if slope.is_finite() and abs(slope) < 1e6:
            return float(slope)
        grows = abs(ball(density, {t: arb(2) ** (30 if infinity else -30)})) > 1 and not far < near
        return math.inf if grows == infinity else -math.inf


@lru_cache(maxsize=256)
def components(density: Expr, t: Expr) -> tuple[Expr, ...]:
    """The terms of a mixture. A survey of the whole could miss one that is rare, narrow or far from the others.

    Each must converge wherever the whole does. So it falls as fast, or all have one sign.
    """
    factors: dict[Expr, Expr] = {}
    for term in sympy.Add.make_args(sympy.expand_mul(density, deep=False)):
        shape = sympy.Mul(*(f for f in sympy.Mul.make_args(term) if not f.is_polynomial(t)))
        factors[shape] = factors.get(shape, 0) + term / shape
    terms = tuple(shape * factor for shape, factor in factors.items())
    if len(terms) == 1:
        return (density,)
    positive = [term.xreplace({t: sympy.Dummy(positive=True)}) for term in terms]
    if all(e.is_nonnegative for e in positive) or all(e.is_nonpositive for e in positive):
        return terms

    def is_as_light(term: Expr) -> bool:
        is_steep = power_at(term, t, infinity=True) <= power_at(density, t, infinity=True) + 1e-9
        return is_steep and power_at(term, t, infinity=False) > -1 and tail_rate(term, t) >= tail_rate(density, t)

    return terms if all(map(is_as_light, terms)) else (density,)


@lru_cache(maxsize=24)
def rule(density: Expr, t: Expr, upper: Expr, region: Region, bits: int) -> Rule:
    """A rule for exp(-st) t**k f(t) on (0, upper)."""
    if not upper.is_finite and len(terms := components(density, t)) > 1:
        rules = [rule(term, t, upper, region, bits) for term in terms]
        return Rule(region, [x for r in rules for x in r.points], [w for r in rules for w in r.weights])
    loss, damping = bits * math.log(2), max(-region.least, region.most)
    reach = region.frequency + damping
    if upper.is_finite:
        length = float(ball(upper))
        step = min(3 / loss, 2 / (length * reach + math.sqrt(region.degree * loss) + 1))
        place = _Placement(_between_0_and_1, (0, 0), ball(upper).mid(), -2.0, (length * 0.001, length * 0.999))
    else:
        step = min(4.8 / loss, profile(density, t).step * 27 / loss)
        reach = max(reach, damping * math.sqrt(loss) * 2) if region.degree else reach
        place = _on_half_line(profile(density, t), reach, step)
    before, coarser = None, (list[Ball](), list[Ball]())
    for _ in range(7):
        with working(bits * (4 if upper.is_finite else 1) + 32):
            points, weights = _sweep(program(density, t), place, step, region, loss + (2 if region.least > 0 else 8))
        checks = _probes(points, weights, region)
        if before is not None:
            error = max((abs(a - b) / size).upper() for (a, size), (b, _) in zip(checks, before, strict=True))
            if error < arb(2) ** (12 - bits):
                with working(bits + 32):
                    margin = arb(1, (error + arb(2) ** -bits).upper())
                    return Rule(region, coarser[0], [w * margin for w in coarser[1]])
        before, coarser, step = checks, (points, weights), step * (0.8 if before is None else 0.6)
    raise PrecisionError(f"the integral of {density} did not settle to {int(bits * 0.3)} digits")


@dataclass(frozen=True)
class _Placement:
    """The points are `scale` * map(v), for v to both sides of `start`. A sweep must cover `extent`."""

    map: Callable[[Ball, float, float], tuple[Ball, Ball]]  # of v and `bends`; also its derivative
    bends: tuple[float, float]
    scale: Ball
    start: float
    extent: tuple[float, float]


def _between_0_and_1(v: Ball, _low: float, _high: float) -> tuple[Ball, Ball]:
    e = (-2 * v.sinh()).exp()
    return 1 / (1 + e), 2 * v.cosh() * e / (1 + e) ** 2


def spread_out(v: Ball, low: float, high: float) -> tuple[Ball, Ball]:
    """A map onto (0, oo) and its derivative: exp(v) from `low` to `high`, and double-exponential outside."""
    left, right = (-v + low).exp(), (v - high).exp()
    point = (v - left + right).exp()
    return point, point * (1 + left + right)


def _even_far_out(v: Ball, low: float, _high: float) -> tuple[Ball, Ball]:
    squeeze = (-v + low).exp()
    e = (v - squeeze).exp()
    return e.log1p(), e / (1 + e) * (1 + squeeze)


def _on_half_line(shape: Profile, reach: float, step: float) -> _Placement:
    if reach == 0:
        return _Placement(spread_out, (shape.low - 1, shape.high + 3), arb(1), shape.low, shape.extent)
    tau = 1.5 * math.pi / (step * reach)  # far out, three quarters of the shortest period between two points
    onset = min(2 * math.floor((shape.low - math.log(tau)) / 2) - 1, -3)
    return _Placement(_even_far_out, (onset, 0), arb(tau), onset + 1, shape.extent)


@lru_cache(maxsize=16)
def _mapped(*_grid: Hashable) -> dict[int, tuple[Ball, Ball]]:
    """The values of a map so far. The rules for the lines of a curve differ mostly in their scale."""
    return {}


def _sweep(
    f: Callable[[Ball], Ball], place: _Placement, step: float, region: Region, loss: float
) -> tuple[list[Ball], list[Ball]]:
    """Add points in both directions until the integrand has died away.

    The most damping draws it furthest to the left, and the least, with the highest degree, furthest to the right.
    Every other integrand of the region lies between those two, even where both are negligible.
    """
    mapped, stride = _mapped(place.map, place.bends, place.start, step, precision()), place.scale * step
    rows, left_peak, right_peak = [], -math.inf, -math.inf
    for direction in (1, -1):
        for i in progress(range(direction < 0, _MOST_POINTS + 1), "quadrature"):
            if i == _MOST_POINTS:
                raise PrecisionError(
                    "the integral for this transform needs too many points; ask for fewer digits, or for an argument "
                    "nearer 0"
                )
            if (k := direction * i) not in mapped:
                mapped[k] = place.map(arb(step) * k + place.start, *place.bends)
            point = mapped[k][0] * place.scale
            weight = f(point).real * mapped[k][1] * stride
            if (size := log_size(weight)) == math.inf and not weight.is_finite():
                raise PrecisionError(f"the density is not finite at t = {float(point):.6g}, or too steep there")
            x = min(float(point), 1e300)
            left_factor = -region.most * x
            right_factor = -region.least * x + (region.degree and region.degree * log_size(point))
            left, right = size + left_factor, size + right_factor
            left_peak, right_peak = max(left_peak, left), max(right_peak, right)
            rows.append((point, weight, left, right))
            if left > left_peak - loss or right > right_peak - loss:
                continue
            is_damped = region.least > 0 and left_factor < left_peak - loss and right_factor < right_peak - loss
            if x <= place.extent[0] if direction < 0 else x >= place.extent[1] or is_damped:
                break
        rows.reverse()
    kept = [i for i, (_, _, left, right) in enumerate(rows) if left > left_peak - loss or right > right_peak - loss]
    rows = rows[kept[0] : kept[-1] + 1] if kept else []
    return [row[0] for row in rows], [row[1] for row in rows]


def _probes(points: list[Ball], weights: list[Ball], region: Region) -> list[tuple[Ball, Ball]]:
    """The hardest integrals the rule is for, each with the size that its error is relative to."""
    with working(precision() + 32):
        frequency, probes = acb(0, region.frequency), []
        turns = [(frequency * x).exp() for x in points] if region.frequency else []
        for damping in map(arb, sorted({region.least, region.most}, reverse=True)):
            terms = [w * (-damping * x).exp() for x, w in zip(points, weights, strict=True)]
            size = sum(map(abs, terms))
            probes += [(sum(terms), size), (sum(map(operator.mul, turns, terms)), size)]
        if region.degree:
            high = [w * x**region.degree for x, w in zip(points, terms, strict=True)]
            probes.append((sum(high), sum(map(abs, high))))
        return probes
