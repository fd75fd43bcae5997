"""A transform with a busy period in it, through `transforms.kendall_identity`."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import sympy
from sympy import Expr

from symq.inputs.table import Table
from symq.inversion.busy_terms import busy_terms
from symq.inversion.method import FLOAT_BITS, LAST_RESORT, NEGLIGIBLE, Method, Point
from symq.numerics.balls import rough
from symq.numerics.curve_context import farthest, invisible
from symq.numerics.precision import Ball, asked_bits, midpoint
from symq.transforms.at_infinity import at_start
from symq.transforms.atom_sum import AtomSum
from symq.transforms.delays import MOST_PIECES
from symq.transforms.kendall_identity import has_hidden_delays, is_dear, roots_in, without_root

if TYPE_CHECKING:
    from symq.inversion.inverse import Inverse

_FADED = 5  # the time, in longest services, from which a contour may pass over the kinks
_MOST_VALUES = 100  # of an unrounded table at s + rate - rate theta, which would have to be written out


class KendallIdentity(Method):
    """Trades the root for a transform without one. That is needed where the root hides delays, and pays where each
    step towards it would be a quadrature. The new transform serves one t only."""

    proved = True

    def applies(self, f: Inverse) -> bool:
        return bool(roots_in(*f.args[:2]))

    def formula(self, f: Inverse, eager: bool) -> Expr | None:
        transform, s, t, _ = f.args
        if t == 0 or (not eager and t.is_number and has_hidden_delays(transform, s)):
            return _without_root(f, t)._explicit(eager)
        return None

    def cost(self, f: Inverse, point: Point) -> float:
        """Among too many kinks it would end in a Fourier series for each t, where one serves all of them."""
        if (busy := busy_terms(*f.args[:2])) is None:
            return NEGLIGIBLE
        tables = {  # with t in the unit of each
            node.args[0]: float(point.time.mid()) / (rough(node.argument.diff(busy.s)) or 1)
            for node in busy.transform.atoms(AtomSum)
        }
        is_unrounded = any(table.is_unrounded for table in tables)
        written_out = sympy.Tuple(*busy.terms.values()).atoms(Table)
        if any(table.is_unrounded and table.size > _MOST_VALUES for table in written_out):
            return math.inf
        if not any(_is_crowded(table, t) for table, t in tables.items()):
            return math.inf if is_unrounded and invisible() else NEGLIGIBLE
        if invisible() or any(t < _FADED * table.floats[0][-1] for table, t in tables.items()):
            return math.inf
        if is_unrounded:  # it may take a minute, so only for a few digits that were named
            return LAST_RESORT if asked_bits() <= FLOAT_BITS else math.inf
        return NEGLIGIBLE

    def value(self, f: Inverse, point: Point) -> Ball | None:
        transform, s, t, _ = f.args
        if has_hidden_delays(transform, s) or (is_dear(transform, s) and farthest() is None):
            return _without_root(f, t if t.is_number else midpoint(point.time))._ball(point.values)
        return super().value(f, point)


def _is_crowded(table: Table, t: float) -> bool:
    """Whether the sums of its values up to t are too many for the expansion in the delays."""
    values = table.floats[0][table.floats[0] > 0]
    if t > MOST_PIECES * values[0] or not table.is_unrounded:
        return bool(t > MOST_PIECES * values[0])
    sums = [0.0]
    for value in values[values <= t]:
        sums = [total + k * value for total in sums for k in range(int((t - total) / value) + 1)]
        if len(sums) > MOST_PIECES:
            return True
    return False


def _without_root(f: Inverse, time: Expr) -> Inverse:
    transform, s, t, _ = f.args
    return f.func(at_start(transform, s) if time == 0 else without_root(transform, s, time), s, t)
