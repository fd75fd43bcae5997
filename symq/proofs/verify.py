"""Checks an identity, and says exactly how far it got."""

import time
from collections.abc import Sequence
from typing import Any

import sympy
from sympy import Expr

from symq._deadline import within
from symq._exact import brief, exact, holds_infinity
from symq.distributions.count import CountDistribution
from symq.distributions.law import Law
from symq.errors import InvalidModelError, SymqError
from symq.proofs.domain import Domain, conditions_of, own_signs
from symq.proofs.points import Point, at_point, points
from symq.proofs.prover import Proof, solve_for_a_symbol
from symq.proofs.sampling import Comparison, compare
from symq.proofs.verdict import PROVED, REFUTED, SUPPORTED, UNDECIDED, Verdict, weakest
from symq.transforms.answers import answer, source_of
from symq.transforms.variables import Z, put

SECONDS = 20.0
_SAMPLING_SECONDS = 5.0
_POINTS, _FEWEST_POINTS = 60, 4
_EXACT = 10**5  # digits of agreement that mean the sides were the same fraction


def verify(lhs: Any, rhs: Any, assume: Any = None) -> Verdict:
    """Whether lhs = rhs wherever both are defined and `assume` holds. It gives up after about 20 seconds.

    The sides are numbers or SymPy expressions, two matrices, or two distributions. `assume` is a relation or a list
    of them, such as a model's `assumptions`. A symbol is positive unless it was declared otherwise.

    >>> from sympy import exp, symbols
    >>> from symq import MG1, Exponential
    >>> lam, mu, t = symbols("lambda mu t")
    >>> q = MG1(lam, Exponential(mu))
    >>> verify(q.sojourn_time.cdf(t), 1 - exp(-mu * (1 - lam / mu) * t))
    proved: normal form of an exponential polynomial
    >>> verify(q.waiting_time.mean(), 1 / (mu - lam), assume=q.assumptions).status
    'refuted'
    """
    conditions = conditions_of(assume)
    if isinstance(lhs, Law) or isinstance(rhs, Law):
        return _distributions(lhs, rhs, conditions)
    if isinstance(lhs, sympy.MatrixBase) and isinstance(rhs, sympy.MatrixBase):
        if lhs.shape != rhs.shape:
            return Verdict(REFUTED, f"the shapes are {lhs.shape} and {rhs.shape}", {})
        found = within(SECONDS, lambda: [decide(exact(a), exact(b), conditions) for a, b in zip(lhs, rhs, strict=True)])
        return _OUT_OF_TIME if found is None else weakest(found, "normal forms, entry by entry")
    return decide(exact(lhs, "lhs"), exact(rhs, "rhs"), conditions)


_OUT_OF_TIME = Verdict(UNDECIDED, f"no proof and no counterexample within {SECONDS:.0f} seconds")


def _distributions(lhs: Any, rhs: Any, conditions: list[tuple[Expr, str]]) -> Verdict:
    counts = isinstance(lhs, CountDistribution)
    if not (isinstance(lhs, Law) and isinstance(rhs, Law)) or counts != isinstance(rhs, CountDistribution):
        raise InvalidModelError(f"lhs is {brief(lhs)} and rhs is {brief(rhs)}; compare two times, or two counts")
    conditions = conditions + conditions_of([*lhs.assumptions, *rhs.assumptions]) + [(1 - Z, ">")] * counts
    found = decide(lhs._transform, rhs._transform, conditions)
    return Verdict(PROVED, "the transforms are equal") if found else found


def decide(lhs: Expr, rhs: Expr, conditions: list[tuple[Expr, str]], facts: Sequence[Expr] = ()) -> Verdict:
    """As `verify`, given also that each of `facts` is 0."""
    try:
        found = within(SECONDS, lambda: _Case(lhs, rhs, conditions, facts).verdict())
    except RecursionError:
        return Verdict(UNDECIDED, "the expression is nested too deeply")
    return _OUT_OF_TIME if found is None else found


class _Case:
    def __init__(self, lhs: Expr, rhs: Expr, conditions: list[tuple[Expr, str]], facts: Sequence[Expr]) -> None:
        self.solved: dict[Expr, Expr] = {}
        while step := next(
            filter(None, (solve_for_a_symbol(g, Domain(conditions)) for g, op in conditions if op == "==")), None
        ):
            ((x, value),) = step.items()
            if x.is_integer and not value.is_integer:
                break
            kept = {frozenset({1}): ">", frozenset({0, 1}): ">="}.get(own_signs(x))
            conditions = [(put(g, step), op) for g, op in conditions] + ([(value, kept)] if kept else [])
            conditions = [(g, op) for g, op in conditions if op != "==" or sympy.expand(g) != 0]
            self.solved = {old: put(e, step) for old, e in self.solved.items()} | step
        self.lhs, self.rhs = (answer(put(side, self.solved)) if self.solved else side for side in (lhs, rhs))
        self.domain, self.facts = Domain(conditions), [put(fact, self.solved) for fact in facts]
        self.lhs, self.rhs = map(self._within_domain, (self.lhs, self.rhs))
        self.agreed: list[tuple[Point, Comparison]] = []

    def _within_domain(self, side: Expr) -> Expr:
        """`side` without the infinite branches that the assumptions rule out."""
        if not (self.domain.conditions and holds_infinity(side)):
            return side
        return answer(source_of(side).replace(lambda e: e.is_Relational, self.domain.decided))

    def verdict(self) -> Verdict:
        if sympy.Tuple(self.lhs, self.rhs).has(sympy.nan, sympy.zoo):
            return Verdict(UNDECIDED, "a side is undefined")
        if self.domain.conditions and not self.facts and not self._satisfiable():
            return Verdict(UNDECIDED, "no point was found that satisfies the assumptions")
        infinite = holds_infinity(self.lhs) or holds_infinity(self.rhs)
        if infinite and self.lhs == self.rhs:
            return Verdict(PROVED, "the sides are the same")
        proof = Proof(self._difference(infinite), self.domain, self.facts)
        if method := proof.quick():
            return Verdict(PROVED, method)
        residues = [r for r in proof.residues if not r.has(sympy.nan)]
        if self.facts:  # the sides hold unknowns, but what is left of them may not
            self.lhs, self.rhs = (residues[-1] if residues else sympy.nan), sympy.S.Zero
        if (refuted := self._sample(min(residues, key=sympy.count_ops, default=None))) is not None:
            return refuted
        if method := proof.slow():
            return Verdict(PROVED, method)
        return self._numerical_verdict()

    def _satisfiable(self) -> bool:
        """A proof from contradictory assumptions would be worthless. Equations may have no solution in reach."""
        plain = Domain(c for c in self.domain.conditions if c[1] != "==" or c[0].is_number)
        return next(points(sympy.S.Zero, plain), None) is not None

    def _difference(self, infinite: bool) -> Expr:
        if not infinite:
            return self.lhs - self.rhs
        # Only whole branches may be infinite: oo - oo must not cancel inside a formula.
        marker = sympy.Dummy("infinity")

        def finite(side: Expr) -> Expr:
            branches = side.args if isinstance(side, sympy.Piecewise) else [(side, True)]
            return sympy.Piecewise(
                *((marker if e is sympy.oo else sympy.nan if holds_infinity(e) else e, c) for e, c in branches)
            )

        return finite(self.lhs) - finite(self.rhs)

    def _sample(self, residue: Expr | None) -> Verdict | None:
        deadline = time.monotonic() + _SAMPLING_SECONDS
        for count, point in enumerate(points(sympy.Tuple(self.lhs, self.rhs), self.domain)):
            left = deadline - time.monotonic()
            if left < 0 or (count >= _POINTS and len(self.agreed) >= _POINTS // 2):
                break
            found = compare(self.lhs, self.rhs, point, left if count == 0 else min(left, 2.0))
            if found is None:
                continue
            if found.digits is None:
                return Verdict(REFUTED, _basis(found), self._completed(point), found.values)
            # The terms that are equal have cancelled from the residue, so it shows a gap of any size.
            tiny = compare(residue, sympy.S.Zero, point, 0.5) if residue is not None and len(self.agreed) < 12 else None
            if tiny is not None and tiny.digits is None:
                method = f"the sides differ by {sympy.N(tiny.values[0], 3)} ({_basis(tiny)})"
                return Verdict(REFUTED, method, self._completed(point))
            self.agreed.append((point, found))
        return None

    def _completed(self, point: Point) -> Point:
        try:
            return point | {x: at_point(value, point) for x, value in self.solved.items()}
        except SymqError:
            return point

    def _numerical_verdict(self) -> Verdict:
        count = len(self.agreed)
        if not count or (count < _FEWEST_POINTS and self.agreed[0][0]):
            return Verdict(UNDECIDED, "no proof was found, and the sides could not be evaluated at enough points")
        digits = min(min(found.digits or 0 for _, found in self.agreed), _EXACT)
        agreement = "exactly" if digits == _EXACT else f"to {digits} digits"
        method = f"no proof was found; the sides agree {agreement}" + f" at {count} points" * (count > 1)
        return Verdict(
            SUPPORTED, method, points=tuple(self._completed(point) for point, _ in self.agreed), digits=digits
        )


def _basis(found: Comparison) -> str:
    if all(value.is_Rational or value.is_infinite for value in found.values):
        return "exact arithmetic"
    return "ball arithmetic" if found.proved else "numerical evaluation, with an estimated error"
