"""What an inversion method is asked, and what it answers."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar, Protocol

import sympy
from sympy import Expr

from symq.numerics.balls import Values, ball
from symq.numerics.curve_context import invisible
from symq.numerics.precision import Ball, asked_bits, digits_of, wanted_bits

if TYPE_CHECKING:
    from symq.inversion.inverse import Inverse

UNKNOWN = sympy.S.NegativeOne  # for `growth`: a piece of a delay expansion, which may grow and change sign

# A cost counts evaluations of the transform, roughly.
NEGLIGIBLE = 0.0
FAIR = 40_000.0  # the most that a contour may take
LAST_RESORT = 1e6 * FAIR
FLOAT_BITS = 38  # the most that a method in floats is the first choice for


@dataclass(frozen=True)
class Point:
    """Where digits are wanted: a ball for the time, which is not below 0, and for each symbol."""

    time: Ball
    values: Values


def lacking(found: Ball) -> int:
    """How many more bits are wanted of a value."""
    if found.rad() < invisible() / 4:
        return 0
    return max(wanted_bits() + 1 - (found.rel_accuracy_bits() if found.is_finite() else 0), 0)


def will_do(value: Ball, digits: int) -> bool:
    """Whether to spare the dearest steps in floats: they too would fall short of the request, and it has `digits`."""
    return bool(value.rad() < invisible()) or (asked_bits() > FLOAT_BITS and digits_of(value) >= digits)


class Method(Protocol):
    """One way to invert. A method gives `applies` and at least one of `formula` and `value`."""

    proved: ClassVar[bool]  # whether the ball from `value` encloses the truth, or its radius is an estimate
    name: ClassVar[str | None] = None  # for `accuracy`; None if the method notes its own details, or hands on
    in_floats: ClassVar[bool] = False  # if so, a value with too few digits stands only if no other method does better

    def applies(self, f: Inverse) -> bool:
        """Whether the transform has the structure that the method needs."""

    def has_no_short_formula(self, f: Inverse) -> bool:
        """Whether the node itself reads better than what any method could write out, so that only `doit` asks."""
        return False

    def formula(self, f: Inverse, eager: bool) -> Expr | None:
        """An equal, more explicit expression. If `eager`, only one that is cheap and short enough to show unasked."""
        return None

    def cost(self, f: Inverse, point: Point) -> float:
        """The work of `value` at the working precision; infinite if the point is out of reach."""
        return NEGLIGIBLE

    def value(self, f: Inverse, point: Point) -> Ball | None:
        """A ball around the inverse. None passes the point to the next method; NaN asks for more precision."""
        form = self.formula(f, eager=True)
        return None if form is None else ball(form, point.values)
