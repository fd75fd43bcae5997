"""Inversion along a vertical line, which needs the transform only to the right of its singularities.

The trapezoidal rule on Re s = a, with step 2 pi / P, is the Fourier series of exp(-at) f(t) wrapped with period P. The
copies from later periods are damped by exp(-aP). The series converges slowly, so it is tapered by an erfc window: that
smooths f with a Gaussian-damped sinc kernel, which changes nothing at a distance from 0 and P where f is analytic.
One set of transform values serves every t from P/4 to 2P/3.

A longer taper is a narrower kernel, so near a kink of f the taper is stretched until two windows agree. It fails at the
kink itself, and it overlooks poles above the window unless it is told their height.
"""

import math
from functools import lru_cache

from flint import acb, acb_poly, arb
from sympy import Expr

from symq._progress import progress
from symq.algebra.rational_functions import linear
from symq.algebra.variables import Bound, dependents, put
from symq.errors import PrecisionError
from symq.nodes.node import Kernel
from symq.numerics.balls import ball, program
from symq.numerics.precision import Ball, working

_BLOCK = 32  # terms of one polynomial; Horner's rule widens a complex ball by half a bit for each


def loss_of(bits: int) -> float:
    """The natural logarithm of the accuracy aimed at, for a result with `bits` of working precision."""
    return (bits - 13) * math.log(2)


def line_bits(bits: int) -> int:
    """The precision of the sum, whose terms exceed it by up to exp(2 loss / 3)."""
    return bits * 5 // 3 + _BLOCK // 2 + 4


class Line:
    """The transform on one line. Build and use it at `line_bits(bits)`."""

    def __init__(
        self, transform: Expr, s: Expr, period: float, shift: float, height: float, bits: int, most: int
    ) -> None:
        self.transform, self.s, self.period, self.shift, self.bits, self.most = transform, s, period, shift, bits, most
        self.loss = loss_of(bits)
        self.real = (arb(shift) + arb(self.loss) / period).mid()
        self.step = acb(0, 2 * arb.pi() / period)
        self.flat = int(height * period / (2 * math.pi)) + 1
        self.stretch = 1
        self.values: list[Ball] = []
        self.sums: list[Ball] = []
        for rough_bits in (min(bits, 96), None):  # the second only if the transform cancels there
            with working(rough_bits):
                near = ball(transform, {s: arb(shift) + 0.3719 / period})
            if near.rel_accuracy_bits() > 2:
                break
        self.size = abs(near).upper() / period

    def at(self, time: Ball) -> Ball:
        """f(time), with the estimated error in the radius."""
        t = time.mid()  # the terms cancel, so the radius of the time is accounted for apart
        turn, factor = (self.step * t).exp(), (self.real * t).exp() * 2 / self.period
        # The damped copy from the next period is at most this, if f is bounded by its transform near the saddle.
        allowed = self.size * (self.shift * t - self.loss).exp() * 16
        while True:
            self.sums = self.sums or self._windowed()
            phases = [(self.step * t * (_BLOCK * i)).exp() * factor for i in range(len(self.sums[1]))]
            coarse, fine = (
                sum((p(turn) * phase for p, phase in zip(blocks, phases, strict=False)), acb(0)).real
                for blocks in self.sums
            )
            gap = abs(coarse.mid() - fine.mid())
            if not gap > 64 * allowed + coarse.rad() + fine.rad():
                drift = time.rad() * abs(fine) * (abs(self.shift) + len(self.values) / t)
                return fine + arb(0, (8 * gap + allowed + drift).upper())
            self.flat, self.stretch, self.sums = 2 * self.flat, 2 * self.stretch, []

    def _windowed(self) -> list[Ball]:
        taper = _taper(self.bits, self.stretch)
        flats = self.flat, self.flat + (self.flat + len(taper)) // 6
        if flats[1] + len(taper) > self.most:
            raise PrecisionError(
                "the inversion did not converge: the distribution has a kink or a very sharp peak near this point"
            )
        done, count = len(self.values), flats[1] + len(taper)
        self.values += on_line(self.transform, self.s, self.real + done * self.step, self.step, count - done, {})
        values = [self.values[0] / 2, *self.values[1:]]
        rows = [values[:flat] + [v * w for v, w in zip(values[flat:], taper, strict=False)] for flat in flats]
        return [[acb_poly(row[i : i + _BLOCK]) for i in range(0, len(row), _BLOCK)] for row in rows]


def on_line(transform: Expr, s: Expr, start: Ball, step: Ball, count: int, given: dict[Expr, list[Ball]]) -> list[Ball]:
    """The transform at start + k * step, with a value `given` at each of these points for each other symbol."""
    batched: dict[Expr, Expr] = {}
    columns = dict(given)
    for kernel in (e for e in dependents(transform, s) if isinstance(e, Kernel)):
        if hasattr(kernel, "_along") and kernel.free_symbols == {s} and (line := linear(kernel.argument, s)):
            slope, offset = map(ball, line)
            batched[kernel] = Bound(f"kernel{len(batched)}")
            columns[batched[kernel]] = kernel._along(slope * start + offset, slope * step, count)
    f = program(put(transform, batched), s, *columns)
    return [
        acb(f(start + k * step, *[column[k] for column in columns.values()]))
        for k in progress(range(count), "inversion")
    ]


@lru_cache(maxsize=16)
def _taper(bits: int, stretch: int) -> list[Ball]:
    """Weights that fall from 1 to 0 slowly enough for a singularity a quarter of a period, over `stretch`, away."""
    loss = loss_of(bits)
    width = 4 * stretch * math.sqrt(1.3 * loss) / math.pi
    half = int(width * math.sqrt(1.7 * loss)) + 1
    falling = [(1 - (arb(k) / width).erf()) / 2 for k in range(half)]  # erfc would work for relative accuracy
    return [1 - w for w in falling[:0:-1]] + falling
