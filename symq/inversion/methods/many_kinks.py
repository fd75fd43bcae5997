"""Any transform with many delays, such as measured data gives, by a long Fourier series in floats.

The series is that of `inversion.bromwich`, without the kinks of `inversion.first_kinks`. Those that remain lie at sums
of two or more values, so they are many and slight, and the window smooths them over. The error is estimated from

- the last two octaves of the series, as complex sums, whose size does not pass through 0 as a difference would;
- an octave at the window's edge with the tables at their values near s = 0. That is what a lattice in the data would
  add if it were just too fine for the series to show it.

A busy period enters through `inversion.busy_terms`. It gives up to 11 digits, and only 1 to 4 where the kinks that
remain are jumps.
"""

from __future__ import annotations

import math
from functools import lru_cache
from typing import TYPE_CHECKING

import sympy
from flint import acb, arb
from sympy import Expr

from symq._numpy import Complexes, Floats, numpy
from symq.algebra.variables import is_function_of, put
from symq.inputs.table import Table
from symq.inversion.bromwich import on_line
from symq.inversion.busy_terms import BusyTerms, busy_terms, remainders
from symq.inversion.first_kinks import Delays, FirstKinks, first_kinks
from symq.inversion.method import FAIR, FLOAT_BITS, LAST_RESORT, NEGLIGIBLE, UNKNOWN, Method, Point, lacking, will_do
from symq.numerics.balls import ball, rough
from symq.numerics.curve_context import farthest, invisible
from symq.numerics.exponential_sums import along_line_in_floats
from symq.numerics.precision import Ball, wanted_bits, working
from symq.transforms.atom_sum import AtomSum
from symq.transforms.delays import has_delays, mark
from symq.transforms.kendall_identity import roots_in
from symq.transforms.singularities import plane_of

if TYPE_CHECKING:
    from symq.inversion.inverse import Inverse

_FEWEST, _QUICK, _MOST, _BITS = 2**10, 2**12, 2**16, 96  # terms of the series, and their working precision
_MOST_WITH_BUSY_TERMS, _SURVEYED = 2**14, 2**18  # terms of the series, and those searched for a lattice
_MOST_DELAY_TERMS = 20
_LOSS, _SAFETY = 30.0, 4  # -log of the weight of the next period; the error over its estimate


class ManyKinks(Method):
    """The first choice for a few digits from unrounded data."""

    proved = False
    in_floats = True
    name = "a Fourier series, less the largest kinks"

    def applies(self, f: Inverse) -> bool:
        transform, s, _, growth = f.args
        if (busy := busy_terms(transform, s)) is not None:
            return growth == 0 and len(mark(busy.transform, s).terms) <= _MOST_DELAY_TERMS
        if growth == UNKNOWN or not (has_delays(transform, s) and is_function_of(transform, s)):
            return False
        return not roots_in(transform, s) and len(mark(transform, s).terms) <= _MOST_DELAY_TERMS

    def cost(self, f: Inverse, point: Point) -> float:
        if not 1e-50 < point.time < 1e50:
            return math.inf
        tables = f.args[0].atoms(Table)
        if not tables or wanted_bits() > FLOAT_BITS:
            return LAST_RESORT
        if any(table.is_unrounded for table in tables) or (invisible() and busy_terms(*f.args[:2])):
            return NEGLIGIBLE
        return FAIR  # before an exact series that would take seconds

    def value(self, f: Inverse, point: Point) -> Ball | None:
        transform, s, t, growth = f.args
        end = 2.0 ** math.ceil(math.log2(float(point.time.mid())))
        if (line := _line(transform, s, end, rough(growth) * (1 + 1e-9))) is None:
            return None
        found, is_noise = line.at(t, point.time)
        can_move_left = growth == 0 and line.busy is None
        if is_noise and can_move_left and (line := _line(transform, s, end, _saddle(transform, s, end))):
            found = min(found, line.at(t, point.time)[0], key=arb.rad)
        return found if found.is_finite() else None


@lru_cache(maxsize=64)
def _saddle(transform: Expr, s: Expr, end: float) -> float:
    with working(_BITS):
        return plane_of(transform, s).shift(0.75 * end, -200 / end)  # any further, and floats would overflow


@lru_cache(maxsize=16)
def _line(transform: Expr, s: Expr, end: float, shift: float) -> _Line | None:
    """The series must also pass the poles that are not due to the delays, so it is surveyed with those held fixed."""
    busy = busy_terms(transform, s)
    transform, twins = (transform, {}) if busy is None else (busy.transform, busy.twins)
    delayed = mark(transform, s)
    with working(_BITS):
        held = plane_of(put(delayed.marked, dict.fromkeys([*delayed.terms, *twins], sympy.Rational(3719, 10007))), s)
        height = held.height(shift, end / 2, _LOSS)
    if height is None or (terms := 2.5 * height * end) > _MOST:
        return None
    if (kinks := first_kinks(transform, s, tuple(twins.items()))) is None:
        return None
    return _Line(kinks, delayed.terms, busy, 4 * end, shift, max(1 << int(terms).bit_length(), _FEWEST))


@lru_cache(maxsize=16)
def _window(count: int) -> Floats:
    """It falls from 1 to 0 about 0.6 `count`."""
    return numpy.array([math.erfc((k / count - 0.6) * 14.2) / 2 for k in range(count)])


@lru_cache(maxsize=64)
def _highest_peak(node: Expr, s: Expr, period: float, count: int) -> float:
    """The largest modulus of a table's characteristic function past the window: 1 on a lattice, and else noise."""
    places, weights = rough(node.argument.diff(s)) * node.args[0].floats[0], node.args[0].floats[1]
    is_early = places <= period / 4
    cells = numpy.rint(places[is_early] * (4 * _SURVEYED / period)).astype(int)
    moduli = abs(numpy.fft.rfft(numpy.bincount(cells, weights[is_early]), 4 * _SURVEYED)[:_SURVEYED])
    return float(moduli[count // 4 :].max() / moduli[0]) + count / _SURVEYED if moduli[0] else 1.0


class _Line:
    """For times from an eighth to a quarter of the period. The transform is analytic where Re s > shift."""

    def __init__(
        self,
        kinks: FirstKinks,
        terms: dict[Expr, Expr],
        busy: BusyTerms | None,
        period: float,
        shift: float,
        fewest: int,
    ) -> None:
        self.busy, self.most = busy, _MOST if busy is None else _MOST_WITH_BUSY_TERMS
        self.kinks, self.terms, self.period, self.shift, self.fewest = kinks, terms, period, shift, fewest
        self.delays = {x: Delays.of(term, kinks.s).floats for x, term in terms.items()}
        self.real, self.damping = shift + _LOSS / period, kinks.rate + 16 / period + max(-shift, 0)
        self.rest = kinks.rest(self.damping)
        self.echoes: dict[int, tuple[Complexes, Complexes]] = {}
        with working(_BITS):
            near, self.step = shift + 0.3719 / period, acb(0, 2 * arb.pi() / period)
            self.size = max(
                abs(self._mended(part, arb(near), self._along(part, near, range(1))[0], arb(0))).upper()
                for part in (kinks.without_atoms, self.rest)
            )
            first, allowed = self._along(self.rest, self.real, range(_FEWEST)), self.size * 2.0**-36
            self.values, self.radii = _as_floats(
                [self._mended(self.rest, self.real + k * self.step, x, allowed) for k, x in enumerate(first)]
            )

    def at(self, t: Expr, time: Ball) -> tuple[Ball, bool]:
        """The value, and whether it is rounding that leaves it short of the bits wanted."""
        # As on any line, the damped copy from the next period is bounded by the transform near the saddle.
        wrapped = 16 * self.size / self.period * (time * self.shift - _LOSS).exp()
        listed = self.kinks.at(t, time, self.damping) + arb(0, wrapped)
        factor, count = (self.real * time.mid()).exp() * 2 / self.period, self.fewest
        while True:
            total, smoothed, rounding = self._sum(count, time)
            found = listed + factor * arb(total, smoothed + rounding)
            if not found.is_finite() or not (short := lacking(found)):
                return found, False
            most = _QUICK if will_do(found, 4 if farthest() is None else 1) else self.most
            if (is_noise := factor * smoothed < found.rad() / 4) or count >= most:
                return found, is_noise
            count = min(count << min(max(short // 3, 1), 3), _QUICK if count < _QUICK else self.most)

    def _sum(self, count: int, time: Ball) -> tuple[float, float, float]:
        """The windowed series, and estimates of what the window and the rounding do to it."""
        self._extend(count)
        k = numpy.arange(count)
        turns = numpy.exp(2j * math.pi * (k * (float(time.mid()) / self.period) % 1))
        terms = self.values[:count] * turns
        whole, half, quarter = ((terms[:n] * _window(n)).sum() for n in (count, count // 2, count // 4))
        (up, down), near = self.echoes[count], turns[: count // 8]
        echo = ((up * near + down / near) * _window(len(near))).sum() - up[0]
        slips = (2 + k) * 2.0**-51 + 2 * float(time.rad()) * abs(self.real + 2j * math.pi * k / self.period)
        return (
            (whole - terms[0] / 2).real,
            _SAFETY * (abs(whole - half) + abs(half - quarter) / 2 + abs(echo) * self._lattice_share(count)),
            (self.radii[:count] + abs(terms) * slips).sum(),
        )

    def _lattice_share(self, count: int) -> float:
        """The part of the echo to reckon with. A busy period is all jumps, so there it pays to look for a lattice."""
        if self.busy is None:
            return 1.0
        tables = self.busy.transform.atoms(AtomSum)
        return max(_highest_peak(node, self.kinks.s, self.period, count) for node in tables) if tables else 1.0

    def _extend(self, count: int) -> None:
        with working(_BITS):
            if len(self.values) < count:
                values, radii = _as_floats(self._along(self.rest, self.real, range(len(self.values), count)))
                self.values, self.radii = numpy.append(self.values, values), numpy.append(self.radii, radii)
            if count not in self.echoes:
                sides = (range(0, way * count // 8, way) for way in (1, -1))
                up, down = (_as_floats(self._along(self.rest, self.real, k, count * 3 // 5))[0] for k in sides)
                self.echoes[count] = up, down

    def _along(self, marked: Expr, real: float, points: range, lift: int = 0) -> list[Ball]:
        """The values at these points of a line, raised by `lift` points except in the delay terms."""
        k, columns = numpy.arange(points.start, abs(points.stop)), {}
        line = real, self.period, abs(points.stop)
        with numpy.errstate(all="ignore"):
            in_floats = {
                x: along_line_in_floats(places, weights, *line) for x, (places, weights) in self.delays.items()
            }
            in_floats |= {} if self.busy is None else remainders(self.busy, *line, lift * points.step)
        for marker, (sums, slips) in in_floats.items():
            rows = zip(sums[k].tolist(), slips[k].tolist(), strict=True)
            columns[marker] = [acb(arb(z.real, r), arb(points.step * z.imag, r)) for z, r in rows]
        start = real + (points.start + lift) * self.step
        return on_line(marked, self.kinks.s, start, points.step * self.step, len(k), columns)

    def _mended(self, marked: Expr, at: Ball, found: Ball, allowed: Ball) -> Ball:
        """Where the formula cancels, as near a pole that is not one, floats do not serve for the tables."""
        for bits in (128, 512, 2048) if self.busy is None else ():
            if found.rad() <= allowed + abs(found.mid()) * 2.0**-30:
                break
            with working(bits):
                found = ball(put(marked, self.terms), {self.kinks.s: at.mid()})
        return found


def _as_floats(balls: list[Ball]) -> tuple[Complexes, Floats]:
    return numpy.array([complex(x) for x in balls]), numpy.array([float(x.rad()) for x in balls])
