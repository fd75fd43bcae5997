"""The series coefficient of `lattice`, by the discrete Fourier transform on a circle |x| < 1 in hardware floats.

It makes a lattice of a million points affordable, for about ten digits. The error is estimated from a second circle.
It needs simple poles that are linear in the delay terms, as those of M/G/1 with discrete service are.
"""

import math
from functools import lru_cache
from typing import Any

from flint import arb
from sympy import Expr

from symq._numpy import numpy
from symq._precision import Ball
from symq.transforms import provenance
from symq.transforms.balls import rough, value
from symq.transforms.lattice import Lattice, Mixed

MOST_POINTS = 2_000_000
_DAMPINGS = (25.0, 28.0)  # -log of the weight of the aliased terms
_PERIODS = 4


def applies(lattice: Lattice, whole: int) -> bool:
    """Whether the method can give f at `whole` spans."""
    return whole <= MOST_POINTS and all(len(f) == 2 and times == 1 for f, times, _ in lattice.factors)


def value_at(lattice: Lattice, whole: int, rest: float) -> Ball:
    """f(whole * h + rest)."""
    provenance.note("expansion in the delays, summed by a Fourier transform on two circles", proved=False)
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
def _on_circle(lattice: Lattice, size: int, damping: float) -> list[tuple[Any, Any]]:
    log_x = -(damping + 2j * math.pi * numpy.arange(size // 2 + 1)) / size
    markers = []
    for table in lattice.tables:
        row = numpy.zeros(size)
        for j, w in table:
            if j < size:
                row[j] += _float(w) * math.exp(-damping * j / size)
        markers.append(numpy.fft.rfft(row))

    def numbers(p: Mixed) -> list[Any]:
        return [
            sum(
                _float(c) * math.prod(x**k for x, k in zip(markers, powers, strict=True) if k)
                for powers, c in group.items()
            )
            for group in p
        ]

    def at(p: list[Any], s: Any) -> Any:
        return sum(c * s**k for k, c in enumerate(p))

    top, slope = numbers(lattice.top), [k * c for k, c in enumerate(numbers(lattice.bottom))][1:]
    poles = [-f[0] / f[1] for f in (numbers(factor) for factor, _, _ in lattice.factors)]
    span = rough(lattice.span)
    return [(p, -at(top, p) / (at(slope, p) * numpy.expm1(log_x + span * p))) for p in poles]
