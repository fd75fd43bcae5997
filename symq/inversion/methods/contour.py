"""Numerical inversion, confirmed by a second method. The error is estimated, not proved."""

from __future__ import annotations

import math
from functools import cached_property, lru_cache
from typing import TYPE_CHECKING

from flint import arb
from sympy import Expr

from symq.algebra.variables import is_function_of
from symq.errors import PrecisionError
from symq.inversion.bromwich import Line, line_bits, loss_of
from symq.inversion.method import FAIR, NEGLIGIBLE, UNKNOWN, Method, Point
from symq.inversion.talbot import degree_for, talbot
from symq.numerics import provenance
from symq.numerics.balls import ball, rough
from symq.numerics.curve_context import farthest
from symq.numerics.precision import Ball, precision, working
from symq.transforms.atom_sum import AtomSum
from symq.transforms.delays import has_delays
from symq.transforms.singularities import plane_of

if TYPE_CHECKING:
    from symq.inversion.inverse import Inverse


MOST_BITS = 4096


class Contour(Method):
    """The Bromwich integral, for any transform with numbers for its parameters. It fails near a sharp kink."""

    proved = False

    def applies(self, f: Inverse) -> bool:
        transform, s, _, _ = f.args
        return is_function_of(transform, s) or not has_delays(transform, s)

    def cost(self, f: Inverse, point: Point) -> float:
        if not has_delays(*f.args[:2]):
            return NEGLIGIBLE
        if not point.time > 0:
            return math.inf if point.time.is_zero() else NEGLIGIBLE
        tables = (node.args[0] for node in f.args[0].atoms(AtomSum) if node.argument == f.args[1])
        if any(table.is_long and table.is_unrounded and point.time < table.floats[0][-1] for table in tables):
            return math.inf  # among the sharpest kinks, where even the survey would be slow
        effort = _octave_for(f, point.time).effort
        return effort if effort <= FAIR else math.inf

    def value(self, f: Inverse, point: Point) -> Ball | None:
        transform, s, _, _ = f.args
        if not is_function_of(transform, s) and transform.free_symbols:
            raise PrecisionError("symq cannot invert this transform numerically inside a series")
        return _octave_for(f, point.time).at(point.time) if point.time > 0 else arb.nan()


def _octave_for(f: Inverse, t: Ball) -> _Octave:
    transform, s, _, growth = f.args
    if precision() > MOST_BITS:
        raise PrecisionError(
            f"the value needs over {int(MOST_BITS * 0.3)} digits of numerical inversion; ask for fewer digits. "
            "It may also be exactly 0"
        )
    if not 1e-150 < t < 1e150:
        raise PrecisionError(f"t is {t.str(3, radius=False)}; numerical inversion needs it between 1e-150 and 1e150")
    return _octave(
        transform, s, None if growth == UNKNOWN else growth, math.ceil(math.log2(float(t.mid()))), precision()
    )


@lru_cache(maxsize=512)
def _octave(transform: Expr, s: Expr, growth: Expr | None, exponent: int, bits: int) -> _Octave:
    return _Octave(transform, s, growth, 2.0**exponent, bits)


def _survey_bits(transform: Expr, s: Expr, end: float, bits: int) -> int:
    """A precision that survives the cancellation in the transform near s = 1/end."""
    for _ in range(5):
        with working(bits):
            if ball(transform, {s: arb(0.3719) / end}).rel_accuracy_bits() >= 32:
                break
        bits *= 2
    return bits


class _Octave:
    """Inverts one transform for end/2 <= t <= end.

    It is analytic where Re s > growth. None says that this is not known, nor that the inverse is positive.
    """

    def __init__(self, transform: Expr, s: Expr, growth: Expr | None, end: float, bits: int) -> None:
        self.transform, self.s, self.growth, self.end, self.bits = transform, s, growth, end, bits
        plane, loss = plane_of(transform, s), loss_of(bits)
        with working(_survey_bits(transform, s, end, 96 if plane.continues else 64)):
            if growth is None:
                self.shift = plane.right_of_poles(end)
            else:
                self.shift = plane.shift(0.75 * end) if growth == 0 else rough(growth) * (1 + 1e-9)
            height = plane.height(self.shift, end / 2, loss)
        delays = has_delays(transform, s)
        self.talbot_applies = plane.continues and height is not None and not delays and growth is not None
        self.height = height or 0.0
        self.effort = 0 if not delays else math.inf if height is None else height * end
        self.confirmed_at: Ball | None = None
        self.notes: set[provenance.Note] = set()

    def _line(self, period: float) -> Line:
        return Line(self.transform, self.s, period * self.end, self.shift, self.height, self.bits, int(FAIR))

    @cached_property
    def first(self) -> Line:
        return self._line(2.0)

    @cached_property
    def second(self) -> Line:
        return self._line(1.5625)

    def at(self, t: Ball) -> Ball:
        with working(line_bits(self.bits)), provenance.recording() as notes:
            found = self.first.at(t)
            if not self._vouched_for(t) and found.rel_accuracy_bits() > 4:  # with no digit there is nothing to confirm
                method, gap = self._confirm(t, found)
                self.confirmed_at = t if gap < 256 * found.rad() else None
                found += arb(0, gap.upper())
                provenance.note(method, Contour.proved)
        self.notes |= notes
        for note in self.notes:
            provenance.note(*note)
        return found

    def _vouched_for(self, t: Ball) -> bool:
        """One confirmed point vouches for the line along a curve, and close by, as in the search for a quantile."""
        return self.confirmed_at is not None and (farthest() is not None or abs(t / self.confirmed_at - 1) < 0.03)

    def _confirm(self, t: Ball, found: Ball) -> tuple[str, Ball]:
        """The name of the confirmed method, and by how much the second value differs."""
        # The line has passed the poles already. A contour too low for them disagrees, and a taller one is tried.
        least, tall = (degree_for(self.bits - 16, height, float(t.mid())) for height in (0, self.height))
        most = min(2 * degree_for(self.bits, 0, 0) + 100, 1500)  # past this, a second line is far cheaper
        for degree in (least, max(2 * least, tall)) if self.talbot_applies else ():
            if degree <= most:
                gap = abs(talbot(self.transform, self.s, t, self.shift, degree) - found.mid())
                if gap < 256 * found.rad():
                    return "Talbot contour, confirmed on a Bromwich line", gap
        gap = self._gap_to_the_octave_below(found) if farthest() is not None else None
        return "Bromwich line, confirmed on a second line", abs(
            self.second.at(t).mid() - found.mid()
        ) if gap is None else gap

    def _gap_to_the_octave_below(self, found: Ball) -> Ball | None:
        """A curve needs the line of the octave below anyway, and it reaches a little way into this one.

        The gap between the two lines there, on the scale of `found`; None if they cannot settle the matter.
        """
        below = _octave(self.transform, self.s, self.growth, round(math.log2(self.end)) - 1, self.bits)
        if below.effort > 2 * self.effort:
            return None
        shared = arb(0.5625 * self.end)
        try:
            mine, theirs = self.first.at(shared), below.first.at(shared)
        except PrecisionError:
            return None
        gap = abs(mine.mid() - theirs.mid()) / abs(mine) * abs(found)
        return gap if gap < 256 * found.rad() else None
