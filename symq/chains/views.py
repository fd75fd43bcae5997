"""A chain in the long run, or at one time: its probabilities, its means, and the counts in its state."""

from __future__ import annotations

from collections.abc import Iterable
from functools import cached_property

import sympy
from sympy import Expr

from symq._exact import Scalar, brief, exact
from symq._record import Record
from symq.algebra.field import tidy
from symq.algebra.rational_functions import is_rational
from symq.algebra.variables import Bound, Z, put
from symq.chains.classes import support_of
from symq.chains.levels import pieces
from symq.chains.nodes import Expected, formula
from symq.chains.slips import warn_of_strangers
from symq.chains.solution import assumptions_of, exact_solution, weighted
from symq.chains.system import State, System
from symq.distributions.count import CountDistribution
from symq.distributions.results import Result
from symq.errors import InvalidModelError
from symq.inputs.parameters import Condition, condition_of
from symq.nodes.answers import answer, source_of
from symq.nodes.node import open_nodes
from symq.printing.names import latex_name
from symq.printing.writers import text

_MOST_CASES, _LONGEST_HEAD = 8, 120


class View(Record):
    """A subclass gives `_system`, `_expect`, and the states that can occur."""

    _system: System

    def _expect(self, weight: Expr, condition: Expr) -> Expr:
        """E[weight; condition], as a source."""
        raise NotImplementedError

    def _possible(self) -> tuple[Iterable[State], Iterable[State], int]:
        """Some states, and some phases that stand for all their levels from the one given."""
        raise NotImplementedError

    @property
    def assumptions(self) -> tuple[Expr, ...]:
        """What is assumed of the symbols, beyond their being positive."""
        raise NotImplementedError

    def _own(self, e: Expr) -> Expr:
        """`e` in the chain's own variables. They go by name, however they are declared."""
        names = {x.name: x for x in self._system.variables}
        return e.xreplace({x: names[x.name] for x in e.free_symbols if not isinstance(x, Bound) and x.name in names})

    def _condition(self, name: str, value: Condition) -> Expr:
        """A condition in the user's symbols. Text may name the variables and the symbols of the rates."""
        variables = (sympy.Symbol(x.name, integer=True) for x in self._system.variables)
        return condition_of(name, value, [*self._system.symbols, *variables])

    def _theirs(self, e: Expr) -> Expr:
        return e.xreplace({x: sympy.Symbol(x.name) for x in self._system.variables})

    def _values(self, expr: Expr, given: Expr) -> tuple[list[Expr], list[tuple[int, Expr]]]:
        """The values of `expr` where `given` holds, and its formulas for high levels, with where they begin."""
        system, (states, phases, start) = self._system, self._possible()
        n, value = system.variables[system.level], system.function(expr)
        seen = {value(state) for state, _, _ in weighted(system, states, sympy.S.One, given)}
        values, lasting = [sympy.Rational(str(number)) * rest for number, rest in seen], []
        for phase in phases:
            *earlier, (first, (holds, last)) = own = pieces(system.in_phase(sympy.Tuple(given, expr), phase), n, start)
            for (low, (there, f)), (high, _) in zip(earlier, own[1:], strict=True):
                values += [put(f, {n: sympy.Integer(k)}) for k in (low, high - 1) if there is not sympy.false]
            if holds is not sympy.false:
                values += [put(last, {n: sympy.Integer(first + k)}) for k in range(3)]
                lasting.append((first, last))
        return values, lasting

    def _given(self, given: Condition | None) -> Expr:
        if given is None:
            return sympy.true
        condition = self._own(self._condition("given", given))
        if condition.free_symbols <= set(self._system.variables) and not self._values(sympy.S.One, condition)[0]:
            raise InvalidModelError(f"given is {brief(given)}, which has probability 0")
        return condition

    def _conditional(self, weight: Expr, condition: Expr, given: Expr) -> Expr:
        found = self._expect(weight, condition & given)
        if (whole := sympy.S.One if given is sympy.true else self._expect(sympy.S.One, given)) == 0:
            raise InvalidModelError(f"given is {text(given)}, which has probability 0")
        return found / whole

    def _answer(self, weight: Expr, condition: Expr, given: Expr) -> Expr:
        found = self._conditional(weight, condition, given)
        return answer(found, cancel=not found.is_Rational and (given is not sympy.true or not self._system.is_finite))

    def probability(self, condition: Condition, given: Condition | None = None) -> Expr:
        """The probability of a condition on the state."""
        own = self._own(self._condition("condition", condition))
        if not own.has(*self._system.variables):  # in n > k, k is a level to be given later
            warn_of_strangers("condition", own, self._system)
        return self._answer(sympy.S.One, own, self._given(given))

    def mean(self, expr: Scalar, given: Condition | None = None) -> Expr:
        """The mean of an expression in the state."""
        weight = self._own(source_of(exact(expr, "expr")))
        warn_of_strangers("expr", weight, self._system)
        return self._answer(weight, sympy.true, self._given(given))

    def distribution(self, expr: Scalar, given: Condition | None = None) -> CountDistribution:
        """The count that an expression in the state is."""
        return StateCount(self, self._own(exact(expr, "expr")), self._given(given))


class LongRun(View):
    """The stationary state."""

    @property
    def assumptions(self) -> tuple[Expr, ...]:
        """The condition for stability, and what else is assumed of the symbols, beyond their being positive."""
        return assumptions_of(self._system)

    def _expect(self, weight: Expr, condition: Expr) -> Expr:
        assumptions_of(self._system)
        if weight == 1 and condition is sympy.true:
            return weight
        found = formula(self._system, weight, condition)
        if found is None and not self._system.is_finite and condition.free_symbols <= set(self._system.variables):
            self._values(weight, condition)  # for its errors
        return Expected(self._system.source, sympy.Tuple(weight, condition)) if found is None else found

    def _possible(self) -> tuple[Iterable[State], Iterable[State], int]:
        support = support_of(self._system)
        return support.states, support.phases, support.levels.settled if support.levels else 0


class StateCount(Result, CountDistribution):
    """What `distribution` returns."""

    _right_outside = True
    _view: View
    _expr: Expr
    _where_given: Expr
    _lasting: list[tuple[int, Expr]]
    _ends: tuple[Expr, Expr]

    def __init__(self, view: View, expr: Expr, given: Expr, owner: tuple[Record, str, str] | None = None) -> None:
        """An `owner` is a model, the name of this count in it, and its letter."""
        arguments = [view._theirs(expr), *[view._theirs(given)] * (given is not sympy.true)]
        super().__init__(*(owner[:2] if owner else (view, "distribution", *arguments)))  # type: ignore[arg-type]
        values, lasting = view._values(expr, given)
        n = view._system.variables[view._system.level]
        falls = any(not f.is_polynomial(n) or sympy.Poly(f, n).LC() < 0 for _, f in lasting if f.free_symbols == {n})
        if falls or (wrong := next((v for v in values if not (v.is_Integer and v >= 0)), None)) is not None:
            fault = f"is not a rising polynomial for large {n}" if falls else f"takes the value {text(wrong)}"
            raise InvalidModelError(f"expr is {text(expr)}, which {fault}; a count is a whole number, 0 or more")
        ends = min(values), sympy.oo if any(f.has(n) for _, f in lasting) else max(values)
        letter = (
            owner[2] if owner else latex_name(expr.name.capitalize()) if expr.is_Symbol and len(expr.name) == 1 else "N"
        )
        self.__dict__.update(_view=view, _expr=expr, _where_given=given, _lasting=lasting, _ends=ends, _symbol=letter)

    @property
    def _where(self) -> tuple[()]:
        return ()

    @property
    def _support(self) -> tuple[Expr, Expr]:
        return self._ends

    def _mean_of(self, weight: Expr, condition: Expr = sympy.true) -> Expr:
        return self._view._conditional(weight, condition, self._where_given)

    @cached_property
    def _formula(self) -> Expr:
        n = self._view._system.variables[self._view._system.level]
        if isinstance(self._view, LongRun) and any(sympy.degree(f, n) > 1 for _, f in self._lasting if f.has(n)):
            return Expected(self._view._system.source, sympy.Tuple(Z**self._expr, self._where_given))  # has no digits
        return self._mean_of(Z**self._expr)

    def _moments_to(self, order: int) -> list[Expr]:
        known = self._known_moments[0]
        return [*known, *(self._mean_of(self._expr**k) for k in range(len(known), order + 1))]

    def _pmf(self, n: Expr) -> Expr:
        return super()._pmf(n) if self._by_series(n) else self._at(n, "pmf")

    def _sf(self, n: Expr) -> Expr:
        return super()._sf(n) if self._by_series(n) else self._at(n, "sf")

    def _cdf(self, n: Expr) -> Expr:
        return super()._cdf(n) if self._by_series(n) else self._at(n, "cdf")

    def _by_series(self, n: Expr) -> bool:
        """Whether to expand a rational generating function, which gives a formula in n, and serves far out."""
        if (n.is_number and n < _LONGEST_HEAD) or not isinstance(self._view, LongRun):
            return False
        solution = exact_solution(self._view._system, True, False)
        return (
            solution is not None
            and len(solution.head) < _LONGEST_HEAD
            and not solution.terms
            and is_rational(self._formula, Z)
        )

    def _at(self, k: Expr, name: str) -> Expr:
        if k.is_Symbol and (closed := self._by_terms(k, name)) is not None:
            return closed
        relation = {"pmf": sympy.Eq, "cdf": sympy.Le, "sf": sympy.Gt}[name]
        return self._mean_of(sympy.S.One, relation(self._expr, k))

    def _by_terms(self, k: Expr, name: str) -> Expr | None:
        """A formula in k from hypergeometric terms, if the count is the level and a constant in each phase."""
        system = self._view._system
        solution = exact_solution(system, True, False) if isinstance(self._view, LongRun) else None
        if solution is None or not solution.terms:
            return None
        n, parts, first = system.variables[system.level], [], 0
        for phase, term in solution.terms.items():
            start, (holds, f) = pieces(
                system.in_phase(sympy.Tuple(self._where_given, self._expr), phase), n, term.start
            )[-1]
            if holds is not sympy.false:
                if not (shift := f - n).is_Integer:
                    return None
                first = max(first, start + int(shift))
                parts.append(term.at(k - shift) if name == "pmf" else term.series(k + 1 - shift, sympy.S.One, 0))
        lower = system.states(max([solution.start, *(start for start, _ in self._lasting)]) - 1)
        first = max([first, *(int(x) for _, x, _ in weighted(system, lower, self._expr + 1, self._where_given))])
        if first > _MOST_CASES:
            return None
        later = sympy.Add(*parts) / (solution.whole * self._view._expect(sympy.S.One, self._where_given))
        later = 1 - later if name == "cdf" else later
        early = [tidy(self._at(sympy.Integer(i), name)) for i in range(first)]
        while early and tidy(open_nodes(put(later, {k: sympy.Integer(len(early) - 1)}) - early[-1], eager=True)) == 0:
            early.pop()
        return sympy.Piecewise(*((value, sympy.Eq(k, i)) for i, value in enumerate(early)), (later, True))
