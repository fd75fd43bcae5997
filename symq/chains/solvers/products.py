"""The levels of a chain whose rates are rational in the level, as hypergeometric terms.

The level moves by steps of 1. Every step down leads to one phase, and the steps up all leave one phase or all lead to
one. The flow across a level is then a rational multiple of that across the one below. Birth-death chains are such, and
so is the classical retrial queue.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import lru_cache

import sympy
from flint import fmpq
from sympy import Expr

from symq.algebra.field import Field, in_field, tidy, total
from symq.algebra.polynomial_roots import coefficients
from symq.algebra.rational_functions import is_rational
from symq.algebra.signs import sign
from symq.algebra.variables import put
from symq.chains.classes import Support, stable_if
from symq.chains.levels import Unsolvable
from symq.chains.solvers.elimination import solved
from symq.coefficients.hypergeometric import Hypergeometric
from symq.errors import UnstableQueueError
from symq.printing.writers import text


@dataclass(frozen=True)
class Term:
    """A sequence that is `first` at `start`. From n to n + 1 it gains x (n + a) ... / ((n + b) ...)."""

    start: int
    first: Expr
    x: Expr
    above: tuple[Expr, ...]
    below: tuple[Expr, ...]

    def at(self, n: Expr | int) -> Expr:
        k = sympy.S(n) - self.start
        above, below = (_product(_rising(c + self.start, k) for c in side) for side in (self.above, self.below))
        return self.first * self.x**k * above / below

    def one_lower(self) -> "Term":
        """The same formula from the level before; its first term may be undefined."""
        n = self.start - 1
        ratio = self.x * _product(a + n for a in self.above) / _product(b + n for b in self.below)
        return replace(self, start=n, first=tidy(self.first / ratio))

    def series(self, n: Expr | int, base: Expr, i: int) -> Expr:
        """The sum over k of binomial(k, i) base**(k - i) times term n + k."""
        above, below = [*(a + n + i for a in self.above), i + 1], [b + n + i for b in self.below]
        return self.at(n + i) * Hypergeometric(above, below, self.x * base)


def _product(factors: Iterable[Expr]) -> Expr:
    """With conjugate numbers multiplied out."""
    found = sympy.Mul(*factors)
    return sympy.expand(found) if found.has(sympy.I) and not found.has(sympy.gamma) else found


def _rising(c: Expr, k: Expr) -> Expr:
    c = sympy.expand(c)
    if c.is_Integer and c > 0:
        return sympy.factorial(c + k - 1) / sympy.factorial(c - 1)
    if k.is_Integer and (k <= 12 or (c.is_Rational and k <= 2_000)):
        return sympy.expand_func(sympy.RisingFactorial(c, k))
    return sympy.gamma(c + k, evaluate=False) / sympy.gamma(c)


class Products:
    """`terms` has the probabilities from the level `start` on, in units of the flow up into that level."""

    def __init__(self, support: Support) -> None:
        assert support.levels is not None
        n, self.start, jumps = support.levels.n, support.levels.settled, support.jumps
        ups = [jump for jump in jumps if jump.step == 1]
        landings = {jump.target for jump in jumps if jump.step == -1}
        if (
            jump := next((j for j in jumps if j.resets or abs(j.step) > 1 or not is_rational(j.rate, n)), None)
        ) is not None:
            fault = "resets or moves by more than 1" if is_rational(jump.rate, n) else f"has the rate {text(jump.rate)}"
            raise Unsolvable(
                f"its rates depend on {n} without end, so they must be rational in it, with steps of 1; "
                f"but one move {fault}"
            )
        if len(landings) != 1 or min(len({j.source for j in ups}), len({j.target for j in ups})) > 1:
            raise Unsolvable(f"its rates depend on {n} without end, and {n} rises or falls in more than one phase")
        (self.landing,), place = landings, {phase: i for i, phase in enumerate(support.phases)}

        def work(field: Field) -> tuple[list[Expr], Expr]:
            """The time in each phase of a level for each arrival from below, and the departures upward."""
            staying, entry = [[fmpq(0)] * len(place) for _ in place], [[fmpq(0)] for _ in place]
            for jump in jumps:
                staying[place[jump.source]][place[jump.source]] += (rate := field(jump.rate))
                if jump.step != -1:
                    staying[place[self.landing if jump.step else jump.target]][place[jump.source]] -= rate
            for jump in ups:
                entry[place[jump.target]][0] += field(put(jump.rate, {n: n - 1}))
            flow = total(x for (x,) in entry)
            time = [x / flow for (x,) in solved(staying, entry)]
            return [field.expr(x) for x in time], field.expr(total(time[place[j.source]] * field(j.rate) for j in ups))

        time, gain = in_field(work)
        self.terms = {
            phase: Term(
                self.start, put(own, {n: sympy.Integer(self.start)}), *_factored(gain * put(own, {n: n + 1}) / own, n)
            )
            for phase, own in zip(place, time, strict=True)
            if own != 0
        }
        self.assumptions = tuple(dict.fromkeys(c for term in self.terms.values() for c in _converges_if(term, n)))


@lru_cache(maxsize=16)
def products_of(support: Support) -> Products:
    """One for each chain."""
    return Products(support)


def _factored(ratio: Expr, n: Expr) -> tuple[Expr, tuple[Expr, ...], tuple[Expr, ...]]:
    x, shifts = sympy.S.One, (list[Expr](), list[Expr]())
    for base, power in (f.as_base_exp() if f.has(n) else (f, 1) for f in sympy.Mul.make_args(tidy(ratio))):
        c = coefficients(base, n) if base.has(n) else [base]
        if len(c) > 3:
            raise Unsolvable(f"its probabilities hold the factor {text(base)}, which has degree above 2")
        x *= c[-1] ** power
        own = [tidy(c[0] / c[1])] if len(c) == 2 else []
        if len(c) == 3:
            own = [(c[1] + side * sympy.sqrt(tidy(c[1] ** 2 - 4 * c[0] * c[2]))) / (2 * c[2]) for side in (1, -1)]
        shifts[bool(power < 0)].extend(own * abs(int(power)))
    return tidy(x), tuple(shifts[0]), tuple(shifts[1])


def _converges_if(term: Term, n: Expr) -> tuple[Expr, ...]:
    """The ratio test, and Raabe's where the ratio tends to 1."""
    if len(term.above) > len(term.below):
        raise UnstableQueueError(f"the chain is unstable: as {n} grows, its rates up outgrow its rates down")
    if len(term.above) < len(term.below):
        return ()
    if term.x != 1:
        up, down = sympy.fraction(term.x) if sign(sympy.denom(term.x)) == 1 else (term.x, sympy.S.One)
        return stable_if(up, down, n, "in proportion")
    power = tidy(sympy.Add(*term.below) - sympy.Add(*term.above))
    if sign(power - 1) in (0, -1):
        kind = "unstable" if sign(power + 1) == -1 else "null recurrent, or unstable"
        raise UnstableQueueError(f"the chain is {kind}: its weights fall only like {n}**({text(-power)})")
    return () if sign(power - 1) else (sympy.Gt(power, 1, evaluate=False),)
