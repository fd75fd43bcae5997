"""The rare events of a large buffer below load 1, as sums of positive terms.

Let A generate the probabilities of more than k arrivals in a service, and A2 the tail sums of those. Written with
1 / (1 - A), a result has no cancellation, so only the tails need many digits, and they take one pass.
"""

import itertools
import operator

from flint import arb, arb_series
from sympy import Expr
from sympy.printing.printer import Printer

from symq.coefficients.coefficient import Coefficient, coefficients_of
from symq.nodes.node import Node
from symq.numerics.balls import Values, ball
from symq.numerics.precision import GUARD_BITS, Ball, precision, refine, working


class Renewal(Node):
    """Renewal(V, z, load, n, lost): the coefficient of z**n in 1 / (1 - A) over the sum of those up to it, or if `lost`
    the coefficient in (A2 + (1 - load) A) / (1 - A). V generates the arrivals, and there is no other symbol."""

    binds = True

    @property
    def _plain(self) -> Expr:
        arrivals, z, load, n, lost = self.args
        if lost:
            return 1 - (1 - load) * Coefficient(arrivals / (arrivals - z), z, n)
        return Coefficient((1 - z) / (arrivals - z), z, n) / Coefficient(1 / (arrivals - z), z, n)

    def _explicit(self, eager: bool) -> Expr | None:
        return None if eager else self._plain

    def _ball(self, values: Values) -> Ball:
        arrivals, z, load, n, lost = self.args
        bits, terms = precision(), int(n) + 1

        def evaluate() -> Ball:
            series, rho = coefficients_of(arrivals, z, terms), ball(load)
            tails = _what_is_left(arb(1), [series[k] for k in range(terms)])
            top = [b + (1 - rho) * a for a, b in zip(tails, _what_is_left(rho, tails), strict=True)] if lost else []
            with working(bits + GUARD_BITS, terms):
                inverse = (1 - arb_series([+a for a in tails], prec=terms)).inv()
                falling = [inverse[k] for k in reversed(range(terms))]
                return sum(map(operator.mul, top, falling)) if lost else falling[0] / sum(falling)

        return refine(evaluate, bits - GUARD_BITS)

    def _sympystr(self, printer: Printer) -> str:
        return f"({printer._print(self._plain)})"

    def _latex(self, printer: Printer) -> str:
        return rf"\left({printer._print(self._plain)}\right)"


def _what_is_left(total: Ball, terms: list[Ball]) -> list[Ball]:
    return list(itertools.accumulate(terms, lambda left, term: left - term, initial=total))[1:]
