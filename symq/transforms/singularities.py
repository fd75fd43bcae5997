"""Where a transform is singular: how far left a contour may lie, and how high it must reach to miss no pole."""

import math
from collections.abc import Callable
from functools import cached_property, lru_cache

import sympy
from flint import acb, arb
from sympy import Expr

from symq.algebra.field import Field, in_field
from symq.algebra.polynomial_roots import roots_of
from symq.algebra.rational_functions import fraction, is_rational, linear
from symq.algebra.variables import R, dependents, put
from symq.coefficients.coefficient import Coefficient
from symq.errors import PrecisionError
from symq.nodes.node import Kernel
from symq.numerics.balls import log_size, program
from symq.numerics.precision import Ball, precision, working

_ENTIRE = (sympy.exp, sympy.sin, sympy.cos, sympy.sinh, sympy.cosh, sympy.erf, sympy.erfc)
_NEAR_ZERO = sympy.Rational(1, 1_000_003)  # where a series is looked at; at 0 itself it may vanish


class Plane:
    """The singularities of one transform with numbers for its parameters. Get it from `plane_of`.

    A singularity is a zero of a base: something divided by, or raised to a power that is not whole.
    """

    def __init__(self, transform: Expr, s: Expr) -> None:
        self.transform, self.s = transform, s
        series = {
            e: put(e.args[0], {e.args[1]: _NEAR_ZERO}) for e in dependents(transform, s) if isinstance(e, Coefficient)
        }
        self.outline = put(transform, series)  # the same singularities, and cheap to evaluate
        parts = dependents(self.outline, s)
        powers = [e for e in parts if e.is_Pow and e.base in parts]
        self.divisors = [e.base for e in powers if e.exp.is_Integer and e.exp < 0]
        self.radicands = [e.base for e in powers if not (e.exp.is_Integer or _is_even_in(self.outline, e.base, powers))]
        self.radicands += [e.args[0] for e in parts if isinstance(e, sympy.log)]
        self.kernels = [e for e in parts if isinstance(e, Kernel)]
        self.understood = all(isinstance(e, (*_ENTIRE, sympy.log)) for e in parts if isinstance(e, sympy.Function))
        self.continues = self.understood and not any(hasattr(k, "_only_where_it_converges") for k in self.kernels)
        self._bases = sympy.Tuple(*self.divisors, *self.radicands)

    @cached_property
    def edge(self) -> float:
        """The rightmost point left of 0 that the structure alone shows to be singular; 0 for a heavy tail."""
        if not self.understood:
            return 0.0
        found = [-math.inf]
        with working(64):
            for base in {*self.divisors, *self.radicands}:
                if is_rational(base, self.s):
                    zeros = _real_zeros(base, self.s)
                    found += [x for x in zeros if x < 0 or (x == 0 and base in self.radicands)]
            for kernel in self.kernels:
                if line := linear(kernel.argument, self.s):
                    slope, offset = (float(program(c)().real) for c in line)
                    found.append((getattr(kernel, "abscissa", -math.inf) - offset) / slope)
        return min(max(found), 0.0)

    def signs(self, x: Ball) -> tuple[bool, ...] | None:
        """The signs of the divisors at a real x, or None if x is on or past a cut."""
        try:
            *bases, found = program(sympy.Tuple(*self._bases, self.outline), self.s)(x)
        except PrecisionError:
            return None
        count = len(self.divisors)
        if not found.is_finite() or not all(b.real > 0 for b in bases[count:]) or any(b.contains(0) for b in bases):
            return None
        return tuple(bool(b.real > 0) for b in bases[:count])

    def inside_test(self, near: float) -> Callable[[Ball], bool] | None:
        """A test of whether the transform is analytic from a real x <= -near up to 0; None if it is not even there.

        It takes each divisor to change sign at most once before the edge, as the convex ones of queues do.
        """
        if self.edge > -2 * near:
            return None
        reference = self.signs(arb(-near))
        f = program(self.outline, self.s)
        if reference is None or not all(abs(f(arb(k * near)) / f(arb(near)) - 1) < 0.3 for k in (-1, 1.5)):
            return None
        return lambda x: bool(x > self.edge) and self.signs(x) == reference

    def shift(self, t: float, leftmost: float = -math.inf) -> float:
        """A real point to the right of every singularity, near the saddle of F(s) exp(st).

        With the contour through it, the integrand is of the size of the result, however far out in a tail that is.
        """
        f = program(self.transform, self.s)
        unit = 0.3719 / t

        def size(x: float) -> float:
            return x * t + log_size(f(arb(x + unit)))

        best, least, x = 0.0, size(0.0), 4 * unit
        while (here := size(x)) < least - 1:
            best, least, x = x, here, 1.5 * x
        if best or here < least:  # the size is convex, so it has nothing smaller to the left
            return best
        with working(precision() + 24):
            inside = self.inside_test(unit / 64)
        x = -8 * unit  # a smaller move would gain less than the guard bits cover
        if inside is None or not inside(arb(x)):
            return best
        while inside(arb(x)):
            if x < leftmost or not (here := size(x)) < least:
                return best
            best, least, x = x, here, 1.7 * x
        while best - x > 2 * unit:
            middle = (best + x) / 2
            if middle in (best, x):
                break
            best, x = (middle, x) if inside(arb(middle)) else (best, middle)
        return best

    def right_of_poles(self, t: float) -> float:
        """A real point to the right of every singularity, for a transform that may grow exponentially."""
        if not self.understood:
            return _right_of_poles(self, t)
        # The pieces of one delay expansion differ in their numerators and powers only, so they share this survey.
        singular = (*(1 / base for base in self.divisors), *map(sympy.log, self.radicands), *self.kernels)
        return _right_of_poles(plane_of(sympy.Add(*set(singular)), self.s), t)

    def height(self, right: float, t: float, loss: float) -> float | None:
        """A height above which nothing in the plane adds exp(-loss) to the inverse at t; None if there is none."""
        return (self._cleared if self.continues else self._ripple)(right, t, loss)

    def _cleared(self, right: float, t: float, loss: float) -> float | None:
        """The height for a transform that continues to the left.

        Boxes of the strip left of `right` are cleared in ball arithmetic, from the top down: on each the transform
        must be finite, and grow too slowly to make up for the factor exp(st).
        """
        f, left = program(self.outline, self.s), right - 1.5 * loss / t
        centre = right + 0.3719 / t
        base = log_size(f(arb(centre)))

        def ceiling(y: float) -> float:
            return max(base, log_size(f(acb(centre, y)))) + loss / 2

        floor, top = loss / t / 2, self._top(loss / t)
        found = self._clear_above(f, left, right, floor, top, ceiling)
        if found >= top:
            return None
        return self._descend(found, floor, left, right, ceiling) if found > 8 * floor else found

    def _top(self, least: float) -> float:
        sizes = [abs(math.log2(abs(c.p)) - math.log2(c.q)) for c in self.outline.atoms(sympy.Rational) if c]
        return 64 * max(least, 2.0 ** min(2 * max(sizes, default=0), 60))

    @staticmethod
    def _clear_above(
        f: Callable[[Ball], Ball],
        left: float,
        right: float,
        floor: float,
        top: float,
        ceiling: Callable[[float], float],
    ) -> float:
        def clear(x0: float, x1: float, y0: float, y1: float, depth: int, most: float) -> bool:
            found = f(acb(arb((x0 + x1) / 2, (x1 - x0) / 2), arb((y0 + y1) / 2, (y1 - y0) / 2)))
            if found.is_finite() and log_size(found) <= most:
                return True
            if not depth:
                return False
            x, y = (x0 + x1) / 2, (y0 + y1) / 2
            halves = [(x0, x, y0, y1), (x, x1, y0, y1)] if x1 - x0 > y1 - y0 else [(x0, x1, y0, y), (x0, x1, y, y1)]
            return all(clear(*half, depth - 1, most) for half in halves)

        while top > floor:
            low = top / 2 if top / 2 > max(floor, (right - left) / 8) else floor
            if not clear(left, right, low, top, 6, ceiling(top)):
                return top
            top = low
        return floor

    def _descend(self, y: float, floor: float, left: float, right: float, ceiling: Callable[[float], float]) -> float:
        """Where boxes are too coarse and the strip is thin, walk down it by less than Newton's distance to a zero."""
        bases, f = program(self._bases, self.s), program(self.outline, self.s)
        for _ in range(2000):
            nudge = y * 2.0**-24
            pairs = zip(bases(acb(right, y)), bases(acb(right, y + nudge)), strict=True)
            distance = min((math.exp(min(log_size(a * nudge) - log_size(b - a), 700)) for a, b in pairs), default=y)
            if y <= floor or not distance > 1.5 * (right - left) or log_size(f(acb(left, y))) > ceiling(y):
                break
            y -= min(distance / 3, y / 4)
        return 1.25 * y

    def _ripple(self, right: float, t: float, loss: float) -> float | None:
        """An estimate of the height for one that does not.

        Each peak of an integral leaves a comb of its own. What it does together with the rest of the transform is
        surveyed with a gamma transform of the same place and width in its stead.
        """
        peaks = {k: k._peaks() for k in self.kernels if hasattr(k, "_peaks")}
        if not self.understood or not peaks:
            return None
        stand_ins = {k: sympy.Add(*(_gamma_like(k.argument, *peak) for peak in found)) for k, found in peaks.items()}
        together = plane_of(put(self.outline, stand_ins), self.s)._cleared(right, t, loss)
        combs = [
            self._comb(mean, width, t, loss) for found in peaks.values() for _, mean, width in found if width < 0.35
        ]
        return None if together is None else max([together if together > loss / t else 0.0, *combs])

    @staticmethod
    def _comb(mean: float, spread: float, t: float, loss: float) -> float:
        """A sharp time leaves a comb of period `mean`, whose harmonic k fades as exp(-2 (pi k spread)**2 t / mean)."""
        harmonics = math.sqrt(loss * mean / (2 * t)) / (math.pi * max(spread, 1e-9))
        return 2 * math.pi * (harmonics + 0.5) / mean if harmonics > 0.8 else 0.0


@lru_cache(maxsize=512)
def plane_of(transform: Expr, s: Expr) -> Plane:
    """The survey of a transform."""
    return Plane(transform, s)


@lru_cache(maxsize=512)
def _right_of_poles(plane: Plane, t: float) -> float:
    f = program(plane.outline, plane.s)
    x = top = plane._top(1 / t)
    for factor in (16, 2, 1.25):
        while x > 1 / t and plane._clear_above(f, x / factor, x, 0.0, top, lambda y: math.inf) == 0:
            x /= factor
    return max(x, 0.8 / t)


def _gamma_like(s: Expr, mass: float, mean: float, width: float) -> Expr:
    shape = math.ceil(max(width, 1e-6) ** -2)
    return sympy.Rational(f"{mass:.3g}") * (1 + sympy.Rational(f"{mean:.3g}") * s / shape) ** -shape


def _is_even_in(expr: Expr, base: Expr, powers: list[Expr]) -> bool:
    """Whether `base` appears only under square roots whose sign does not matter, as in cosh(sqrt(s))."""
    roots = [e for e in powers if e.base == base and not e.exp.is_Integer]
    return all((2 * e.exp).is_Integer for e in roots) and put(expr, {e: -e for e in roots}) == expr


def _real_zeros(base: Expr, s: Expr) -> list[float]:
    def factors(field: Field) -> list[Expr]:
        return [put(field.expanded(f), {s: R}) for f, _ in fraction(field, base, s)[0].factor()[1] if f.degrees()[0]]

    roots = [root for f in in_field(factors) for root in roots_of(f, R, precision()) or [acb(-1e-300)]]
    return [0.0 if root.contains(0) else float(root.real) for root in roots if root.imag.contains(0)]
