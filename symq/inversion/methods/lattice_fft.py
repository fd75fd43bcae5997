"""The series coefficient of `lattice_series`, by the discrete Fourier transform on a circle |x| < 1 in hardware floats.

It makes a lattice of a million points affordable, for about ten digits. The error is estimated from a second circle.
It needs simple poles that are linear in the delay terms, as those of M/G/1 with discrete service are.
"""

from __future__ import annotations

import itertools
import math
import operator
from functools import lru_cache, reduce
from typing import TYPE_CHECKING

from flint import arb
from sympy import Expr

from symq._numpy import Complexes, numpy
from symq.inversion.method import NEGLIGIBLE, Method, Point
from symq.numerics.balls import horner, rough, value
from symq.numerics.precision import Ball, is_quick, precision
from symq.transforms.lattice import Lattice, Mixed, lattice_of

if TYPE_CHECKING:
    from symq.inversion.inverse import Inverse


_QUICK_POINTS, _MOST_POINTS = 100_000, 2_000_000
_FLOAT_BITS = 64
_SLOW_AS_A_SERIES = 4e7  # for Lattice.cost
_DAMPINGS = (25.0, 28.0)  # -log of the weight of the aliased terms
_PERIODS = 4


class LatticeFFT(Method):
    """It stands in for `LatticeSeries` where that would take seconds, and floats have the digits asked for."""

    proved = False
    name = "expansion in the delays, summed by a Fourier transform on two circles"

    def applies(self, f: Inverse) -> bool:
        lattice = lattice_of(*f.args[:2]) if f.args[2].is_Rational else None
        return lattice is not None and all(len(factor) == 2 and times == 1 for factor, times, _ in lattice.factors)

    def cost(self, f: Inverse, point: Point) -> float:
        lattice, bits = lattice_of(*f.args[:2]), precision()
        assert lattice is not None
        pays = bits <= _FLOAT_BITS and lattice.cost(float(point.time.mid()), bits) > _SLOW_AS_A_SERIES
        most = _QUICK_POINTS if is_quick() else _MOST_POINTS
        return NEGLIGIBLE if pays and int(f.args[2] / lattice.span) <= most else math.inf

    def value(self, f: Inverse, point: Point) -> Ball | None:
        lattice, t = lattice_of(*f.args[:2]), f.args[2]
        assert lattice is not None
        whole = int(t / lattice.span)
        found = _value_at(lattice, whole, rough(t - whole * lattice.span))
        return found if found > 0 else None


def _value_at(lattice: Lattice, whole: int, rest: float) -> Ball:
    """f(whole * h + rest)."""
    size = 1 << (_PERIODS * (whole + 1)).bit_length()
    found, noise = [], 0.0
    for damping in _DAMPINGS:
        turns = numpy.arange(size // 2 + 1) * whole % size / size
        back = numpy.exp(damping * whole / size + 2j * math.pi * turns)
        terms = (
            back * sum(weight * numpy.exp(pole * rest) for pole, weight in _on_circle(lattice, size, damping))
        ).real
        found.append((2 * terms.sum() - terms[0] - terms[-1]) / size)
        noise = abs(terms).sum() / size * 1e-14
    return arb(float(found[1]), 4 * abs(float(found[1] - found[0])) + float(noise))


def _float(x: Expr) -> float:
    return float(x) if x.is_Rational else float(value(x, 53))


@lru_cache(maxsize=2)
def _on_circle(lattice: Lattice, size: int, damping: float) -> list[tuple[complex | Complexes, Complexes]]:
    log_x = -(damping + 2j * math.pi * numpy.arange(size // 2 + 1)) / size
    markers = []
    for table in lattice.tables:
        row = numpy.zeros(size)
        for j, w in table:
            if j < size:
                row[j] += _float(w) * math.exp(-damping * j / size)
        markers.append(numpy.fft.rfft(row))

    def numbers(p: Mixed) -> list[complex | Complexes]:
        def monomial(powers: tuple[int, ...], c: Expr) -> complex | Complexes:
            return _float(c) * math.prod(x**k for x, k in zip(markers, powers, strict=True) if k)

        return [reduce(operator.add, itertools.starmap(monomial, group.items()), 0.0) for group in p]

    top, slope = numbers(lattice.top), [k * c for k, c in enumerate(numbers(lattice.bottom))][1:]
    poles = [-f[0] / f[1] for f in (numbers(factor) for factor, _, _ in lattice.factors)]
    span = rough(lattice.span)
    return [(p, -horner(top, p) / (horner(slope, p) * numpy.expm1(log_x + span * p))) for p in poles]
