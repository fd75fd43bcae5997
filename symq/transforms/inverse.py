"""The inverse Laplace transform as a node. It picks its method from the structure of the transform.

rational               partial fractions
delays on a lattice    the delay expansion as one power series
other delays           the delay expansion, piece by piece
neither, or so far out that the kinks have faded
                       a contour, confirmed by a second one
"""

import math
from typing import Any

import sympy
from flint import arb
from sympy import Expr

from symq._exact import exact_power
from symq._precision import Ball, midpoint, precision
from symq.errors import PrecisionError
from symq.transforms import circle, contour, kendall, provenance
from symq.transforms.balls import Values, ball, rough
from symq.transforms.coefficient import Coefficient, linear_in_coefficient
from symq.transforms.curves import farthest
from symq.transforms.delays import MOST_PIECES, Pieces, has_delays, pieces
from symq.transforms.erlang_sum import erlang_sum
from symq.transforms.lattice import lattice_of, value_at
from symq.transforms.limits import initial_value
from symq.transforms.node import Node, open_nodes
from symq.transforms.rational import degree_bound, invert_laplace, is_rational
from symq.transforms.series import NotAnalytic, taylor
from symq.transforms.signs import sign
from symq.transforms.stretches import with_kinks_as_delays
from symq.transforms.variables import T, fresh, put

UNKNOWN = sympy.S.NegativeOne  # for `growth`: a piece of a delay expansion, which may grow and change sign

_SHOWN_PIECES, _FEW_PIECES = 12, 40
_CHEAP, _AFFORDABLE = 4e6, 4e8  # for Lattice.cost: a fraction of a second, and about a minute
_SERIES_INSIDE_DEGREE = 80
_FLOAT_BITS = 64


class Inverse(Node):
    """Inverse(F, s, t, growth): the function with transform F, at t. F is analytic where Re s > growth.

    Atoms are left out, and at a jump the value is the one to the right.
    """

    binds = True

    def __new__(cls, transform: Expr, s: Expr, t: Expr, growth: Expr = sympy.S.Zero) -> Any:
        return super().__new__(cls, with_kinks_as_delays(sympy.sympify(transform, strict=True), s), s, t, growth)

    def _explicit(self, eager: bool) -> Expr | None:
        transform, s, t, _ = self.args
        if t.is_number and sign(t) == -1:
            return sympy.S.Zero
        if t is sympy.oo:
            return _final_value(transform, s) if self.args[3] == 0 else None
        if kendall.roots_in(transform, s):
            if t == 0:
                return Inverse(kendall.at_start(transform, s), s, t)._explicit(eager)
            finite = not eager and t.is_number and kendall.has_hidden_delays(transform, s)
            return Inverse(kendall.without_root(transform, s, t), s, t)._explicit(eager) if finite else None
        if is_rational(transform, s) and t != 0:
            time = fresh(T, transform)
            return put(invert_laplace(transform, s, time), {time: t})
        if has_delays(transform, s):
            return self._by_delays(eager)
        if (swapped := self._coefficient_outside()) is not None:
            return swapped
        return initial_value(transform, s) if t == 0 else _from_table(transform, s, t)

    def _coefficient_outside(self) -> Expr | None:
        """The inverse of a series coefficient is the coefficient of the inverse."""
        transform, s, t, growth = self.args
        split = linear_in_coefficient(transform, s)
        if split is None:
            opened = open_nodes(transform, eager=True) if transform.has(Coefficient) else transform
            return Inverse(opened, s, t, growth) if opened != transform and is_rational(opened, s) else None
        body, z, n = split[1].args
        if not all(is_rational(e, s) and degree_bound(e, s) <= _SERIES_INSIDE_DEGREE for e in (body, split[0])):
            return None
        return Inverse(split[0], s, t, growth) + Coefficient(Inverse(body, s, t, UNKNOWN), z, n)

    def _by_delays(self, eager: bool) -> Expr | None:
        transform, s, t, _ = self.args
        found = pieces(transform, s, t if t.is_number else None, _SHOWN_PIECES if eager else MOST_PIECES)
        if found is not None:
            if eager and t != 0 and not all(is_rational(piece, s) for _, piece in found) and len(found) > 2:
                return None
            return sympy.Add(*(_after(delay, t, Inverse(piece, s, t - delay, UNKNOWN)) for delay, piece in found))
        if (split := erlang_sum(transform, s, t)) is not None and (
            rest := Inverse(split[1], s, t)._explicit(eager)
        ) is not None:
            return split[0] + rest
        return None

    def _ball(self, values: Values) -> Ball:
        transform, s, t, _ = self.args
        values = {v: x for v, x in values.items() if v != s}
        at = ball(t, values)
        if at < 0:
            return arb(0)
        if kendall.has_hidden_delays(transform, s) or (kendall.is_dear(transform, s) and farthest() is None):
            exact = t if t.is_number else midpoint(at)
            found = kendall.at_start(transform, s) if exact == 0 else kendall.without_root(transform, s, exact)
            return Inverse(found, s, t)._ball(values)
        if is_rational(transform, s):
            provenance.note("partial fractions", proved=True)
            time = fresh(T, self)
            found = ball(invert_laplace(transform, s, time), {**values, time: at})
            # Poles can coincide through a relation between irrational constants that FLINT does not see.
            hidden = precision() >= 512 and transform.free_symbols == {s} and not found.is_finite()
            if not hidden or all(p.exp.is_Integer for p in transform.atoms(sympy.Pow)):
                return found
        elif has_delays(transform, s):
            return self._with_delays(at, values)
        elif (simpler := self._explicit(eager=True)) is not None:
            return ball(simpler, values)
        return self._by_contour(at)

    def _by_contour(self, at: Ball, effort: float = contour.MOST_TERMS) -> Ball | None:
        transform, s, _, growth = self.args
        if transform.free_symbols - {s}:
            raise PrecisionError("symq cannot invert this transform numerically inside a series")
        if not at > 0:
            return arb.nan()
        return contour.invert(transform, s, at, None if growth == UNKNOWN else growth, effort)

    def _with_delays(self, at: Ball, values: Values) -> Ball:
        """Try the methods from the cheap and proved to the dear."""
        transform, s, t, _ = self.args
        lattice = lattice_of(transform, s)
        cost = math.inf if lattice is None else lattice.cost(float(at.mid()), precision())
        if cost <= _CHEAP and (found := self._on_lattice(at)).is_finite():
            return found
        reach = midpoint(at.upper()) if t.free_symbols or not t.is_Rational else t
        if farthest() is not None or t.free_symbols:  # one expansion serves many points
            reach = sympy.Integer(2) ** math.ceil(math.log2(max(rough(reach), 1e-300)) + 1e-9)
        if lattice is not None and precision() <= _FLOAT_BITS and cost > 10 * _CHEAP and t.is_Rational:
            whole = int(t / lattice.span)
            if (
                circle.applies(lattice, whole)
                and (found := circle.value_at(lattice, whole, rough(t - whole * lattice.span))) > 0
            ):
                return found
        few = pieces(transform, s, reach, _FEW_PIECES)
        if few is not None:
            dear = transform.free_symbols == {s} and len(few) > 4 and not is_rational(_body(few[-1][1]), s)
            found = self._by_contour(at, effort=100 * len(few)) if dear else None
            return self._piece_by_piece(few, values) if found is None else found
        if transform.free_symbols == {s} and (found := self._by_contour(at)) is not None:
            return found
        if _CHEAP < cost <= _AFFORDABLE and (found := self._on_lattice(at)).is_finite():
            return found
        if (many := pieces(transform, s, reach)) is not None:
            return self._piece_by_piece(many, values)
        raise PrecisionError(
            f"at t = {float(at.mid()):.6g} the distribution has too many kinks for the exact formula, and they are too "
            "sharp for a contour; ask for a smaller t or fewer digits, or round measured times to fewer decimals"
        )

    def _on_lattice(self, at: Ball) -> Ball:
        transform, s, t, _ = self.args
        lattice = lattice_of(transform, s)
        assert lattice is not None
        if (ratio := t / lattice.span).is_Rational:
            return value_at(lattice, ratio.p // ratio.q, t - ratio.p // ratio.q * lattice.span)
        span = ball(lattice.span)
        low, high = (int(end.floor().unique_fmpz()) for end in ((at / span).lower(), (at / span).upper()))
        if high - low > 1:
            return arb.nan()
        sides = [value_at(lattice, j, at - j * span) if j >= 0 else arb(0) for j in {low, high}]
        return sides[0].union(sides[-1])

    def _piece_by_piece(self, found: Pieces, values: Values) -> Ball:
        provenance.note("expansion in the delays", proved=True)
        _, s, t, _ = self.args
        total = arb(0)
        for delay, piece in found:
            lag = ball(t - delay, values)
            if lag < 0:
                continue
            term = Inverse(piece, s, t - delay, UNKNOWN)._ball(values)
            total += term if lag >= 0 else term.union(arb(0))
        return total

    def _eval_derivative(self, symbol: Expr) -> Expr | None:
        transform, s, t, growth = self.args
        # A delay that moves brings down a factor s, and with it only atoms, which are left out.
        return Inverse(transform.diff(symbol) + s * transform * t.diff(symbol), s, t, growth)

    def _sympystr(self, printer: Any) -> str:
        return f"InverseLaplace({', '.join(printer._print(a) for a in self.args[:3])})"

    def _latex(self, printer: Any) -> str:
        transform, s, t = (printer._print(a) for a in self.args[:3])
        return rf"\mathcal{{L}}^{{-1}}_{{{s}}}\left[{transform}\right]\left({t}\right)"


def _body(piece: Expr) -> Expr:
    return piece.args[0] if isinstance(piece, Coefficient) else piece


def _final_value(transform: Expr, s: Expr) -> Expr | None:
    try:
        return taylor(s * transform, s, 1)[0]
    except NotAnalytic:
        return None


def _after(delay: Expr, t: Expr, term: Expr) -> Expr:
    """`term` from t = delay on, and 0 before."""
    if delay == 0 or (t - delay).is_number:
        return term
    return sympy.Piecewise((term, t >= delay), (0, True))


def _from_table(transform: Expr, s: Expr, t: Expr) -> Expr | None:
    """The one pair that is not rational and is worth knowing: c (a + bs)**-p."""
    constant, rest = transform.as_independent(s, as_Add=False)
    if not (rest.is_Pow and s not in rest.exp.free_symbols and rest.base.is_polynomial(s) and sign(rest.exp) == -1):
        return None
    slope = rest.base.diff(s)
    if slope.has(s):
        return None
    rate, order = put(rest.base, {s: sympy.S.Zero}) / slope, -rest.exp
    powers = exact_power(slope, -order) * exact_power(t, order - 1)
    return constant * powers * sympy.exp(-rate * t) / sympy.gamma(order)
