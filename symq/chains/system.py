"""A chain as one SymPy expression, and the moves that it makes from each state."""

from __future__ import annotations

import itertools
import math
import operator
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property, lru_cache, reduce
from typing import TypeAlias

import sympy
from flint import fmpq
from sympy import Expr
from sympy.core.symbol import Str
from sympy.logic.boolalg import BooleanAtom

from symq import _limits, _storage
from symq._record import Cached
from symq._storage import Recipe
from symq.algebra.signs import sign
from symq.algebra.variables import Bound, put
from symq.errors import InvalidModelError
from symq.printing.writers import text

State = tuple[int, ...]
Plain: TypeAlias = int | fmpq | bool
Scaled = tuple[Plain, Expr]  # a fraction, times what is no fraction
Edge = tuple[State, Plain, Expr]  # a target, and a rate

UNBOUNDED = Str("unbounded")  # an `oo` in a node would pass for an infinite value


class Variable(Bound):
    """A variable of the state. It is free in no answer."""

    def __reduce_ex__(self, protocol: object) -> Recipe:
        return _storage.dump(Variable, (self.name,))


_storage.register(Variable)

_OPERATIONS: dict[type, Callable[..., Plain]] = {
    sympy.Add: lambda *terms: sum(terms),
    sympy.Mul: lambda *factors: reduce(operator.mul, factors),
    sympy.Min: min,
    sympy.Max: max,
    sympy.Abs: abs,
    sympy.floor: lambda x: int(fmpq(x).floor()),
    sympy.ceiling: lambda x: int(fmpq(x).ceil()),
    sympy.Mod: lambda x, y: x - y * int((fmpq(x) / y).floor()),
    sympy.Eq: operator.eq,
    sympy.Ne: operator.ne,
    sympy.Lt: operator.lt,
    sympy.Le: operator.le,
    sympy.Gt: operator.gt,
    sympy.Ge: operator.ge,
    sympy.And: lambda *parts: all(parts),
    sympy.Or: lambda *parts: any(parts),
    sympy.Not: operator.not_,
}


def _compiled(e: Expr, variables: Sequence[Expr]) -> Callable[[State], Plain] | None:
    """`e` as a fast function of the state, if its values are fractions or truths."""
    if e in variables:
        return operator.itemgetter(variables.index(e))
    if e.is_Atom and (e.is_Rational or isinstance(e, BooleanAtom)):
        value = bool(e) if isinstance(e, BooleanAtom) else int(e) if e.is_Integer else fmpq(e.p, e.q)
        return lambda state: value
    if isinstance(e, sympy.Piecewise) and e.args[-1].cond is sympy.true:
        cases = [
            (test, then) for f, c in e.args if (test := _compiled(c, variables)) and (then := _compiled(f, variables))
        ]
        return None if len(cases) < len(e.args) else lambda state: next(f(state) for test, f in cases if test(state))
    whole_power = e.is_Pow and e.exp.is_Integer
    operation = (lambda x, k: fmpq(x) ** k) if whole_power else _OPERATIONS.get(type(e))
    parts = [part for a in e.args if operation and (part := _compiled(a, variables))]
    if operation is None or len(parts) < len(e.args):
        return None
    if len(parts) == 2:
        first, second = parts
        return lambda state: operation(first(state), second(state))
    return lambda state: operation(*[part(state) for part in parts])


class System(Cached):
    """`source` is Tuple(ranges, moves). A range is (variable, least, greatest), and a move (rate, targets, when)."""

    def __init__(self, source: Expr) -> None:
        self.source, (ranges, self.moves) = source, source
        self.variables = tuple(x for x, _, _ in ranges)
        self.ranges = [(int(low), math.inf if high == UNBOUNDED else int(high)) for _, low, high in ranges]
        self.level = max(range(len(ranges)), key=lambda i: self.ranges[i][1] - self.ranges[i][0])
        self.is_finite = self.ranges[self.level][1] < math.inf
        self.conditions: dict[Expr, None] = {}  # on the symbols, for the rates met so far to be positive
        self._edges: dict[State, list[Edge]] = {}

    @cached_property
    def symbols(self) -> set[Expr]:
        return self.moves.free_symbols - set(self.variables)

    @cached_property
    def phases(self) -> list[State]:
        """The states of level 0, be that in its range or not."""
        spans = [
            range(1) if i == self.level else range(low, int(high) + 1) for i, (low, high) in enumerate(self.ranges)
        ]
        return list(itertools.product(*spans))

    def at_level(self, phase: State, level: int) -> State:
        return (*phase[: self.level], level, *phase[self.level + 1 :])

    def states(self, top: float = math.inf) -> Iterator[State]:
        """Those up to that level, lowest first."""
        low, high = self.ranges[self.level]
        levels = range(low, int(min(high, top)) + 1)
        _limits.require("the number of states to list", (levels.stop - low) * len(self.phases), _limits.STATES)
        return (self.at_level(phase, level) for level in levels for phase in self.phases)

    def named(self, state: State) -> str:
        return ", ".join(f"{x} = {value}" for x, value in zip(self.variables, state, strict=True))

    def described(self, move: Expr) -> str:
        to = ", ".join(f"{x}: {text(new)}" for x, new in zip(self.variables, move[1], strict=True) if new != x)
        return f"Move({text(move[0])}, {{{to}}}{f', when={text(move[2])}' * (move[2] is not sympy.true)})"

    def in_phase(self, e: Expr, phase: State) -> Expr:
        """`e` as a function of the level."""
        return put(
            e,
            {
                x: sympy.Integer(v)
                for i, (x, v) in enumerate(zip(self.variables, phase, strict=True))
                if i != self.level
            },
        )

    def is_made(self, move: Expr) -> Expr:
        """The condition of a move, and that it stays in the ranges."""
        ends = [(new, low, high) for new, (x, low, high) in zip(move[1], self.source[0], strict=True) if new != x]
        return sympy.And(
            move[2], *(new >= low for new, low, _ in ends), *(new <= h for new, _, h in ends if h != UNBOUNDED)
        )

    def function(self, e: Expr) -> Callable[[State], Scaled]:
        """`e` as a function of the state. Where it is undefined, its second part is NaN."""
        factors = [(f, _compiled(f, self.variables)) for f in (sympy.Mul.make_args(e) if e.is_Mul else [e])]
        fast = [f for f, own in factors if own]
        plain = _compiled(fast[0] if len(fast) == 1 else sympy.Mul(*fast, evaluate=False), self.variables)
        slow = [f for f, own in factors if not own]
        rest = slow[0] if len(slow) == 1 else sympy.Mul(*slow)
        used = [i for i, x in enumerate(self.variables) if rest.has(x)]
        assert plain is not None

        @lru_cache(maxsize=4096)
        def other(*values: int) -> Scaled:
            found = put(rest, {self.variables[i]: sympy.Integer(v) for i, v in zip(used, values, strict=True)})
            if isinstance(found, BooleanAtom):
                return bool(found), sympy.S.One
            if not isinstance(found, Expr):
                return 1, sympy.Piecewise((1, found), (0, True))
            number, found = found.as_coeff_Mul(rational=True)
            return fmpq(number.p, number.q), sympy.nan if found.has(sympy.zoo, sympy.nan) else found

        def value(state: State) -> Scaled:
            try:
                if not slow:
                    return plain(state), rest
                number, found = other(*[state[i] for i in used])
                return number * plain(state), found
            except ZeroDivisionError:
                return 1, sympy.nan

        return value

    @cached_property
    def _moves(self) -> list[tuple[Expr, list[Callable[[State], Scaled]], list[int]]]:
        changed = [[i for i, x in enumerate(self.variables) if move[1][i] != x] for move in self.moves]
        return [
            (move, [self.function(e) for e in (move[2], move[0], *(move[1][i] for i in own))], own)
            for move, own in zip(self.moves, changed, strict=True)
        ]

    def edges(self, state: State) -> list[Edge]:
        """The moves to other states that have a rate above 0."""
        if state not in self._edges:
            self._edges[state] = [edge for move in self._moves if (edge := self._edge(state, *move))]
        return self._edges[state]

    def edge(self, state: State, index: int) -> Edge | None:
        """That of one move, if it is made in this state."""
        return self._edge(state, *self._moves[index])

    def _edge(
        self, state: State, move: Expr, parts: list[Callable[[State], Scaled]], changed: list[int]
    ) -> Edge | None:
        holds, doubt = parts[0](state)
        if not holds:
            return None
        if doubt is not sympy.S.One:
            raise self._error(move, state, "has a condition that is neither true nor false")
        target = list(state)
        for i, part in zip(changed, parts[2:], strict=True):
            value, rest = part(state)
            if value and (rest is not sympy.S.One or (not isinstance(value, int) and value.q != 1)):
                if not parts[1](state)[0]:
                    return None
                shown = text(sympy.Rational(str(value)) * rest)
                raise self._error(move, state, f"sets {self.variables[i]} to {shown}, which is not whole,")
            target[i] = int(value) if isinstance(value, int) else int(value.p)
            if not self.ranges[i][0] <= target[i] <= self.ranges[i][1]:
                return None
        if (new := tuple(target)) == state:
            return None
        number, rest = parts[1](state)
        side = 1 if rest is sympy.S.One else -1 if rest is sympy.nan or rest.is_infinite else sign(rest)
        if not number or side == 0:
            return None
        if side is None and rest.free_symbols:
            self.conditions[sympy.Gt(rest if number > 0 else -rest, 0, evaluate=False)] = None
        elif side is None or side * number < 0 or rest is sympy.nan:
            rate = text(sympy.Rational(str(number)) * rest)
            raise self._error(move, state, f"has the rate {rate}, and not a finite one that is 0 or more,")
        return new, number, rest

    def _error(self, move: Expr, state: State, fault: str) -> InvalidModelError:
        return InvalidModelError(f"{self.described(move)} {fault} in the state {self.named(state)}")

    def with_move(self, rate: Expr, state: State, when: Expr = sympy.true) -> System:
        """The chain that also jumps to `state`."""
        move = sympy.Tuple(rate, sympy.Tuple(*state), when)
        return system_of(sympy.Tuple(self.source[0], sympy.Tuple(*self.moves, move)))

    def stopped_at(self, condition: Expr) -> System:
        """The chain that makes no move once `condition` holds."""
        moves = (sympy.Tuple(rate, to, when & ~condition) for rate, to, when in self.moves)
        return system_of(sympy.Tuple(self.source[0], sympy.Tuple(*moves)))

    def drift_of(self, f: Expr) -> Expr:
        """The generator applied to a function of the state."""
        terms = []
        for move in self.moves:
            after = put(f, dict(zip(self.variables, move[1], strict=True)))
            terms.append(sympy.Piecewise((move[0] * (after - f), self.is_made(move)), (0, True)))
        return sympy.Add(*terms)


@lru_cache(maxsize=16)
def system_of(source: Expr) -> System:
    """One for each chain, so that its work is shared."""
    return System(source)
