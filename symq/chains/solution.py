"""The stationary distribution of a chain, exactly or in balls, and the mean of a function under it."""

import itertools
import math
from collections.abc import Iterable, Iterator
from functools import lru_cache

import sympy
from flint import arb, fmpq
from sympy import Expr

from symq._deadline import within
from symq.algebra.field import Field, in_field, tidy, total
from symq.algebra.signs import sign
from symq.algebra.variables import Z, put
from symq.chains.classes import Support, drifts, returns_if, stable_if, support_of
from symq.chains.levels import pieces
from symq.chains.solvers.arithmetic import Balls, Exact, TooLong
from symq.chains.solvers.elimination import Number, stationary
from symq.chains.solvers.products import Term, products_of
from symq.chains.solvers.repeating import Repeating, kernel_of, recursion
from symq.chains.system import Plain, State, System
from symq.errors import InvalidModelError, LimitError
from symq.numerics.balls import Values, ball
from symq.numerics.precision import precision, working
from symq.printing.writers import text
from symq.proofs.counterexamples.sample_points import points
from symq.proofs.domain import Domain, conditions_of

_SECONDS = 40.0  # for a formula
_EXACT_STATES, _EXACT_LINE, _WITH_ROOTS = 250, 2_500, 80
_SHORT_STRETCH, _LONGEST_STRETCH = 12, 20_000


@lru_cache(maxsize=16)
def assumptions_of(system: System) -> tuple[Expr, ...]:
    """What the symbols must satisfy for a stationary state. It raises if there can be none."""
    support = support_of(system)
    if support.levels is None:
        stable: tuple[Expr, ...] = ()
    elif support.has_constant_rates:
        stable = tuple(
            c for up, down in drifts(support.phases, support.jumps) for c in stable_if(up, down, support.levels.n)
        )
    else:
        stable = products_of(support).assumptions
    return tuple(dict.fromkeys([*stable, *returns_if(support), *system.conditions]))


class Solution:
    """`head` has a multiple of the probabilities below the level `start`. A tail gives those from there on."""

    def __init__(self, support: Support, numbers: Balls, tail: Repeating | None = None) -> None:
        self.support, self.numbers, self.repeating = support, numbers, tail
        system, level = support.system, support.system.level
        self.start = support.levels.settled if support.levels else math.inf
        states = [state for state in support.states if state[level] < self.start]
        lift = lru_cache(maxsize=None)(numbers.number)
        flows = [(s, t, lift(rest) * number) for s in states for t, number, rest in system.edges(s)]
        self.terms: dict[State, Term] = {}
        if tail is not None:
            flows += [(s, t, numbers.settle(rate)) for s, t, rate in tail.detours(set(states))]
        elif support.levels is not None:
            products, rising = products_of(support), [flow for flow in flows if flow[1][level] >= self.start]
            flows += [(s, system.at_level(products.landing, s[level]), rate) for s, _, rate in rising]
        self.head = stationary(states, flows, numbers.settle, rounding=not numbers.is_exact and tail is None)
        self.scale = total(self.head.values())
        self.whole: Number = 1  # the mass that is left after dividing by `scale`
        if tail is not None:
            tail.attach(self.head)
            self.scale += total(tail.series(phase, tail.start, sympy.S.One, 1, {})[0] for phase in support.phases)
        elif support.levels is not None:
            self.terms = products.terms
            self.scale = total(self.head[s] * rate for s, _, rate in rising)
            if numbers.is_exact:
                self._lower_the_start()
            self.whole = self.sum(sympy.S.One, sympy.true, {})

    def _lower_the_start(self) -> None:
        """As far as the formulas of the tail hold, so that a whole exponential or binomial series shows."""
        system = self.support.system
        while self.start > system.ranges[system.level][0] and len(self.head) < _WITH_ROOTS:
            lower = {phase: term.one_lower() for phase, term in self.terms.items()}
            there = {system.at_level(s, 0): s for s in self.head if s[system.level] == self.start - 1}
            if there.keys() != lower.keys() or any(
                tidy(self._result(self.head[s]) - lower[phase].first) != 0 for phase, s in there.items()
            ):
                return
            self.head = {s: p for s, p in self.head.items() if s not in there.values()}
            self.terms, self.start = lower, self.start - 1

    def _result(self, x: Number) -> Number:
        return self.numbers.result(x / self.scale)

    def mean(self, weight: Expr, condition: Expr, values: Values) -> Number:
        """E[weight; condition]."""
        found = self.sum(weight, condition, values)
        return found / self.whole if self.terms else found

    def sum(self, weight: Expr, condition: Expr, values: Values) -> Number:
        """`whole` times the mean."""
        system, parts = self.support.system, dict[Expr, list[Number]]()
        weight = weight.replace(  # as in a generating function at 0
            lambda e: e.is_Pow and e.base == 0, lambda e: sympy.Piecewise((1, sympy.Eq(e.exp, 0)), (0, True))
        )
        for state, number, rest in weighted(system, self.head, weight, condition):
            parts.setdefault(rest, []).append(self.head[state] * number)
        closed: list[Expr] = []
        for phase, low, high, formula in self._stretches(weight, condition):
            for factor, x in self._over(phase, low, high, formula, values):
                if self.terms:
                    closed.append(factor * x)
                else:
                    number, rest = factor.as_coeff_Mul(rational=True)
                    parts.setdefault(rest, []).append(x * fmpq(number.p, number.q))
        numbers = self.numbers
        if numbers.is_exact and self.repeating:  # a generating function goes over one bar
            powers = [rest for rest in parts if rest.as_base_exp()[0] == Z and rest.as_base_exp()[1].is_Integer]
            parts.setdefault(sympy.S.One, []).extend(total(parts.pop(rest)) * numbers.number(rest) for rest in powers)
        found = [numbers.constant(rest, values) * self._result(total(own)) for rest, own in parts.items()]
        found += [numbers.constant(e, values) for e in closed]
        return sympy.Add(*found) if numbers.is_exact else sum(found, arb(0))

    def _stretches(self, weight: Expr, condition: Expr) -> Iterator[tuple[State, int, int | None, Expr]]:
        """The formula of the weight in each phase, from one level of the tail to before another."""
        system = self.support.system
        for phase in self.terms or self.support.phases:
            own = pieces(
                system.in_phase(sympy.Tuple(condition, weight), phase), system.variables[system.level], self.start
            )
            for (low, (holds, formula)), high in zip(own, [*(low for low, _ in own[1:]), None], strict=True):
                if holds is not sympy.false and formula != 0:
                    yield (
                        phase,
                        low,
                        high,
                        formula if holds is sympy.true else sympy.Piecewise((formula, holds), (0, True)),
                    )

    def _falls_faster(self, phase: State, growth: Expr) -> bool:
        """Whether the probabilities times growth**level have a finite sum for certain."""
        if self.terms:
            term = self.terms[phase]
            return len(term.above) < len(term.below) or sign(term.x * growth - 1) == -1
        if self.support.system.symbols:
            return False
        with working(max(precision(), 128)):
            zeros = kernel_of(self.support).inside({})
            return zeros is not None and all(abs(zero) * ball(growth) < 1 for inside, _ in zeros for zero in inside)

    def _over(self, phase: State, low: int, high: int | None, f: Expr, values: Values) -> Iterator[tuple[Expr, Number]]:
        """The sum over a stretch, as products of an expression and a number, or a closed form."""
        n, tail = self.support.system.variables[self.support.system.level], self.repeating
        modes = _modes(f, n)
        if high is not None and (high - low <= _SHORT_STRETCH or modes is None or self.terms):
            if high - low > (_LONGEST_STRETCH if modes is None else 200):
                if modes is None:
                    raise LimitError(f"{text(f)} would have to be summed over {high - low} levels")
            else:
                for k in range(low, high):
                    yield put(f, {n: sympy.Integer(k)}), tail.term(phase, k) if tail else self.terms[phase].at(k)
                return
        if modes is None:
            raise InvalidModelError(
                f"for large {n} the expression is {text(f)}; give a polynomial in {n}, or such times c**{n}"
            )
        for base, polynomial in modes.items():
            if high is None and base.is_number and abs(base) > 1 and not self._falls_faster(phase, abs(base)):
                raise InvalidModelError(
                    f"the mean of {text(f)} may be infinite: the probabilities may not fall as fast as it grows"
                )
            if tail and self.numbers.is_exact and not base.free_symbols <= {Z}:
                raise TooLong
            for side, end in [(1, low)] if high is None else [(1, low), (-1, high)]:
                differences = _differences(polynomial, n, end)
                if tail:
                    sums = tail.series(phase, end, base, len(differences), values)
                else:
                    sums = [self.terms[phase].series(end, base, i) for i in range(len(differences))]
                    sums = [0] * (len(sums) - 1) + sums[-1:] if sums[-1] is sympy.oo else sums
                yield from (
                    (side * d * base ** (end + i), x) for i, (d, x) in enumerate(zip(differences, sums, strict=True))
                )


def weighted(
    system: System, states: Iterable[State], weight: Expr, condition: Expr
) -> Iterator[tuple[State, Plain, Expr]]:
    """The states in which `condition` holds and `weight` is not 0, each with its weight."""
    holds, value = system.function(condition), system.function(weight)
    for state in states:
        there, doubt = holds(state)
        number, rest = value(state) if there else (0, doubt)
        if rest is sympy.nan:
            raise InvalidModelError(f"{text(weight)} is undefined in the state {system.named(state)}")
        if number:
            yield state, number, rest if doubt is sympy.S.One else rest * doubt


def _modes(f: Expr, n: Expr) -> dict[Expr, Expr] | None:
    """For each c, the polynomial that c**n is multiplied by."""
    found: dict[Expr, Expr] = {}
    for term in [f] if f.is_polynomial(n) else sympy.Add.make_args(sympy.expand(f, power_base=False, log=False)):
        plain, others = sympy.sift(sympy.Mul.make_args(term), lambda e: bool(e.is_polynomial(n)), binary=True)
        power = sympy.Mul(*others)
        base = sympy.powsimp(sympy.expand(put(power, {n: n + 1}) / power))
        if base.has(n):
            return None
        found[base] = found.get(base, 0) + sympy.Mul(*plain) * put(power, {n: sympy.S.Zero})
    return found


def _differences(polynomial: Expr, n: Expr, at: int) -> list[Expr]:
    """The coefficients of Newton's series."""
    row, found = [put(polynomial, {n: sympy.Integer(at + k)}) for k in range(sympy.degree(polynomial, n) + 1)], []
    while row:
        found.append(row[0])
        row = [sympy.expand(b - a) for a, b in itertools.pairwise(row)]
    return found


@lru_cache(maxsize=16)
def exact_solution(system: System, with_names: bool = True, always: bool = False) -> Solution | None:
    """None if it would be too long, or would need a root that has no formula and is not to have a name."""
    support, domain = support_of(system), Domain(conditions_of(assumptions_of(system)))
    head = [s for s in support.states if not support.levels or s[system.level] < support.levels.settled]
    in_a_line = len(system.phases) == 1 and all(
        abs(t[system.level] - s[system.level]) == 1 for s in head for t in support.graph[s]
    )
    rates = {rest for s in head for _, _, rest in system.edges(s)}
    if not always and (
        len(head) > (_EXACT_LINE if in_a_line else _EXACT_STATES) or len({r for r in rates if r.is_number}) > 4
    ):
        return None

    def work(field: Field) -> Solution:
        numbers = Exact(field)
        if not support.has_constant_rates:
            return Solution(support, numbers)
        point = next(points(sympy.Tuple(*system.symbols), domain), None)
        if point is None:
            raise InvalidModelError("no values of the symbols were found at which the chain is stable")
        matrices = recursion(support, numbers, point, with_names)
        if matrices is None or (numbers.roots and len(head) > _WITH_ROOTS):
            raise TooLong
        return Solution(support, numbers, Repeating(support, numbers, matrices))

    try:
        return within(_SECONDS, lambda: in_field(work))
    except (TooLong, LimitError, ZeroDivisionError):
        return None


@lru_cache(maxsize=4)
def enclosed_solution(system: System, bits: int) -> Solution | None:
    """In balls of the working precision, which is `bits`; None if that is too low."""
    support, numbers = support_of(system), Balls()
    assumptions_of(system)
    if not support.has_constant_rates:
        return Solution(support, numbers)
    matrices = recursion(support, numbers, {}, False)
    return None if matrices is None else Solution(support, numbers, Repeating(support, numbers, matrices))
