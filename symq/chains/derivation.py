"""From the balance equations of a chain to the generating function of one of its variables."""

from __future__ import annotations

import sympy
from sympy import Expr
from sympy.core.function import AppliedUndef

from symq import _limits
from symq._record import Subject
from symq.algebra.field import tidy
from symq.algebra.variables import Z, put
from symq.chains.balance import Balance, balances
from symq.chains.checks import Satisfies, Span, Summed
from symq.chains.classes import support_of
from symq.chains.nodes import expected
from symq.chains.solution import exact_solution
from symq.chains.system import State, System
from symq.derivations.argument import Argument
from symq.derivations.derivation import Derivation, Step
from symq.derivations.follows import Range
from symq.derivations.rules import Algebra
from symq.errors import LimitError
from symq.nodes.answers import answer, form_of
from symq.nodes.node import outer_nodes
from symq.nodes.quadratic_root import written_out
from symq.printing.documents import DERIVED, UNCHECKED
from symq.printing.names import spellings
from symq.proofs.steps.premises import variables_in

_MOST_EQUATIONS, _MOST_STATES, _MOST_LISTED = 80, 2_500, 12


class ChainSheet(Argument):
    """p[n, ...] is the probability of a state, with its level first. P_j(z) is the generating function of a phase."""

    def __init__(self, chain: Subject, system: System, variable: Expr) -> None:
        super().__init__(f"The stationary distribution of {variable}", chain.assumptions)
        self.system, self.variable, self.support = system, variable, support_of(system)
        taken = spellings(x.name for x in (*system.symbols, *system.variables))
        p, P, z = (
            next(name for name in names if name not in taken)
            for names in (("p", "pi", "p_0"), "PGH", ("z", "w", "z_0"))
        )
        self.p, self.letter, self.z = sympy.IndexedBase(p), P, sympy.Symbol(z)
        self.least, self.greatest = system.ranges[system.level]
        self.n = sympy.Symbol(system.variables[system.level].name, integer=True, nonnegative=self.least >= 0 or None)
        self.phases = sorted({system.at_level(state, 0) for state in self.support.states})
        self.head = [
            s for s in self.support.states if not self.support.levels or s[system.level] < self.support.levels.settled
        ]
        _limits.require("the number of states in a derivation", len(self.head), _MOST_STATES)
        self.equations = balances(self.support, self.n, self.name, lambda phase: self.series(phase).func(1))
        _limits.require(
            "the number of balance equations", len(self.equations), _MOST_EQUATIONS, "Derive a smaller chain."
        )
        self.spans: dict[Step, Span] = {}

    def others(self, phase: State) -> State:
        return phase[: self.system.level] + phase[self.system.level + 1 :]

    def name(self, phase: State, level: Expr) -> Expr:
        return self.p[(level, *self.others(phase))]

    def series(self, phase: State) -> Expr:
        return sympy.Function("_".join([self.letter, *map(str, self.others(phase))]))(self.z)

    def state(self, state: State) -> Expr:
        return self.name(state, sympy.Integer(state[self.system.level]))

    def is_in(self, state: State, with_level: bool = True) -> Expr:
        pairs = enumerate(zip(self.system.variables, state, strict=True))
        return sympy.And(*(sympy.Eq(x, value) for i, (x, value) in pairs if with_level or i != self.system.level))

    def named(self, state: State, with_level: bool) -> str:
        pairs = enumerate(zip(self.system.variables, state, strict=True))
        return " and ".join(f"{x} is {value}" for i, (x, value) in pairs if with_level or i != self.system.level)

    def mean(self, weight: Expr, condition: Expr = sympy.true) -> Expr:
        return answer(put(expected(self.system, weight, condition), {Z: self.z}), cancel=True)

    def by(self, rule: Algebra | None, lhs: Expr, rhs: Expr, reason: str, *when: Expr) -> Step:
        """A step with a rule of its own; with none, it is unchecked."""
        return self._write(
            sympy.Eq(lhs, rhs, evaluate=False),
            reason,
            DERIVED if rule else UNCHECKED,
            rule,
            Range(variables_in(lhs, rhs), when),
        )

    def satisfies(self, uses: list[Step], solution: dict[Expr, Expr]) -> Satisfies:
        spans = tuple(self.spans.get(step) for step in uses)
        return Satisfies(self._cited(uses), (self.n, self.z), None, spans, tuple(solution.items()))

    def balance(self) -> list[Step]:
        """The premises."""
        steps = []
        for i, e in enumerate(self.equations):
            when = [] if e.first == e.last else [sympy.Ge(self.n, e.first, evaluate=False)]
            when += [self.n <= e.last] if when and e.last is not None else []
            place = self.named(self.system.at_level(e.phase, e.first), with_level=not when)
            reason = "the flow out of a state equals the flow into it; " * (i == 0) + (
                f"where {place}" if place else "in general"
            )
            steps.append(self.premise(e.out, e.into, reason, when=when))
            self.spans[steps[-1]] = e.first, e.last
        return steps

    def weight(self, phase: State) -> Expr:
        """z to the value of the variable, from its least."""
        i = self.system.variables.index(self.variable)
        return self.z ** ((self.n if i == self.system.level else phase[i]) - self.system.ranges[i][0])

    @property
    def own(self) -> Expr:
        """The name of the variable's generating function."""
        return sympy.Function(self.letter + f"_{self.variable}" * (len(self.system.variables) > 1))(self.z)

    @property
    def weight_of_variable(self) -> Expr:
        return Z ** (self.variable - self.system.ranges[self.system.variables.index(self.variable)][0])

    @property
    def result(self) -> Expr:
        return self.mean(self.weight_of_variable)

    def over_states(self, weighted: bool) -> Expr:
        ends = self.n, self.least, sympy.oo if self.support.levels else max(s[self.system.level] for s in self.head)
        return sympy.Sum(
            sympy.Add(*(self.name(phase, self.n) * (self.weight(phase) if weighted else 1) for phase in self.phases)),
            ends,
        )

    def finite(self) -> None:
        values = {self.state(s): self.mean(sympy.S.One, self.is_in(s)) for s in self.head}
        uses = [*self.balance(), self.premise(self.over_states(False), 1, "the probabilities add up to 1")]
        rule = None if outer_nodes(sympy.Tuple(*values.values())) else self.satisfies(uses, values)
        for i, (name, value) in enumerate(values.items() if len(values) <= _MOST_LISTED else ()):
            self.by(rule, name, value, "solve the linear system" if i == 0 else "solve")
        self.define(self.own, self.over_states(True), f"the generating function of {self.variable}")
        whole = rule and self.satisfies(uses, values | {self.own: rule.at(self.over_states(True))})
        self.by(whole, self.own, self.result, "substitute the solution")

    def by_terms(self) -> None:
        """Each probability as a multiple of the first."""
        solution, uses, first = exact_solution(self.system, True, False), self.balance(), self.state(self.head[0])
        if solution is None:
            raise LimitError("the formulas of this chain are too long for a derivation; derive a smaller one")
        level, unit = self.system.level, solution.sum(sympy.S.One, self.is_in(self.head[0]), {})
        start = max(solution.start, self.head[0][level])
        values = {
            self.state(s): tidy(solution.sum(sympy.S.One, self.is_in(s), {}) / unit)
            for s in self.head
            if s[level] < start
        }
        terms = {self.name(phase, self.n): tidy(term.at(self.n) / unit) for phase, term in solution.terms.items()}
        rule = self.satisfies(uses, values | terms)
        for name, value in list(values.items())[1:] if len(values) <= _MOST_LISTED else ():
            self.by(rule, name, value * first, "solve")
        for name, value in terms.items():
            self.by(rule, name, value * first, "solve level by level", sympy.Ge(self.n, start, evaluate=False))
        self.define(self.own, self.over_states(True), f"the generating function of {self.variable}")
        whole = solution.sum(self.weight_of_variable, sympy.true, {})
        shape = answer(sympy.Add(*(tidy(put(part, {Z: self.z}) / unit) for part in sympy.Add.make_args(whole))))
        summed = self.by(None, self.own, first * shape, "sum the hypergeometric series")
        total = self.premise(self.own.func(1), 1, "the probabilities add up to 1")
        self.claim(self.own, self.result, "normalise", [summed, total])

    def by_series(self) -> None:
        general = tuple((self.series(phase), self.name(phase, self.n)) for phase in self.phases)
        for phase, (f, p) in zip(self.phases, general, strict=True):
            reason = "the generating function" + f" where {self.named(phase, False)}" * (len(general) > 1)
            self.define(f, sympy.Sum(p * self.z ** (self.n - self.least), (self.n, self.least, sympy.oo)), reason)
        steps, summed = self.balance(), []
        for phase in self.phases:
            own = [(step, e) for step, e in zip(steps, self.equations, strict=True) if e.phase == phase]
            summing = Summed(
                self._cited([s for s, _ in own]),
                (self.n, self.z),
                None,
                tuple(self.spans[s] for s, _ in own),
                general,
                self.least,
            )
            summed.append(
                self.by(summing, *self._summed([e for _, e in own]), f"sum over the levels against powers of {self.z}")
            )
        total = self.premise(sympy.Add(*(f.func(1) for f, _ in general)), 1, "the probabilities add up to 1")
        functions = {
            self.series(phase): self.mean(
                Z ** (self.system.variables[self.system.level] - self.least), self.is_in(phase, False)
            )
            for phase in self.phases
        }
        named = sympy.Tuple(*(step.equation for step in summed)).atoms(sympy.Indexed)
        values = {
            self.state(s): self.mean(sympy.S.One, self.is_in(s)) for s in self.support.states if self.state(s) in named
        }
        reason = "use that the functions have no pole in the unit disc"
        is_exact = not outer_nodes(written_out(sympy.Tuple(*map(form_of, (*functions.values(), *values.values())))))
        rule = self.satisfies([*summed, total], values | functions) if is_exact else None
        for name, value in values.items():
            digits = f", which gives {sympy.N(value, 6)}" if rule is None and value.is_number else ""
            self.by(rule, name, value, reason if rule else f"the functions have no pole in the unit disc{digits}")
        for f, value in functions.items():
            self.by(rule, f, value, "solve" if rule else "the equations then give")
        if self.own not in functions:
            by_level = self.variable == self.system.variables[self.system.level]
            parts = (
                self.series(phase) if by_level else self.series(phase).func(1) * self.weight(phase)
                for phase in self.phases
            )
            link = self.define(self.own, sympy.Add(*parts), f"the generating function of {self.variable}")
            whole = rule and self.satisfies(
                [*summed, total], values | functions | {self.own: rule.at(link.equation.rhs)}
            )
            self.by(whole, self.own, self.result, "substitute" if whole else "the sum is")

    def _summed(self, equations: list[Balance]) -> tuple[Expr, Expr]:
        """One side has the generating functions, and the other the probabilities at the boundary."""
        n, z, least, whole = self.n, self.z, self.least, sympy.S.Zero
        for e in equations:
            gap = e.out - e.into
            if e.last is not None:
                whole += sympy.Add(
                    *(put(gap, {n: sympy.Integer(k)}) * z ** (k - least) for k in range(e.first, e.last + 1))
                )
                continue
            for p in gap.atoms(sympy.Indexed):
                shift, phase = int(p.indices[0] - n), next(q for q in self.phases if self.others(q) == p.indices[1:])
                low = range(least, e.first + shift)
                rest = self.series(phase) - sympy.Add(
                    *(self.name(phase, sympy.Integer(k)) * z ** (k - least) for k in low)
                )
                for c in reversed(sympy.Poly(put(gap.diff(p), {n: n + least - shift}), n).all_coeffs()):
                    whole, rest = whole + c * rest / z**shift, z * rest.diff(z)
        whole = sympy.expand(whole)
        whole = sympy.expand(whole / z ** min(0, *(_power_of(term, z) for term in sympy.Add.make_args(whole))))
        parts = sympy.collect(
            whole,
            [*whole.atoms(sympy.Derivative), *whole.atoms(AppliedUndef), *whole.atoms(sympy.Indexed)],
            evaluate=False,
            exact=True,
        )
        left, right = sympy.sift(parts.items(), lambda item: item[0].has(z), binary=True)
        return sympy.Add(*(tidy(c) * f for f, c in left)), sympy.Add(*(tidy(-c) * f for f, c in right))


def _power_of(term: Expr, z: Expr) -> Expr:
    return sum(f.as_base_exp()[1] for f in sympy.Mul.make_args(term) if f.as_base_exp()[0] == z)


def derive(chain: Subject, system: System, variable: Expr) -> Derivation:
    """See `Chain.derive`."""
    sheet = ChainSheet(chain, system, variable)
    if sheet.support.levels is None:
        sheet.finite()
    elif sheet.support.has_constant_rates or (
        len(sheet.phases) > 1 and all(jump.rate.is_polynomial(sheet.support.levels.n) for jump in sheet.support.jumps)
    ):
        sheet.by_series()
    else:
        sheet.by_terms()
    return sheet.derivation()
