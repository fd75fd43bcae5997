"""The values that the symbols of an identity may take, and the signs that follow."""

from collections.abc import Iterable, Mapping
from functools import cached_property, lru_cache
from typing import TypeAlias

import sympy
from sympy import Expr
from sympy.core.relational import Relational

from symq._exact import Scalar, brief, exact, holds_infinity
from symq.algebra.field import tidy
from symq.algebra.signs import sign
from symq.algebra.surds import rationalised
from symq.algebra.variables import put
from symq.errors import InvalidModelError, PrecisionError
from symq.nodes.answers import source_of
from symq.nodes.node import Kernel, Node

Assumed: TypeAlias = "sympy.Basic | bool | Mapping[Expr, Scalar] | Iterable[Assumed] | None"

ALLOWED = {">": {1}, ">=": {0, 1}, "!=": {-1, 1}, "==": {0}}
ANY = frozenset({-1, 0, 1})


def may_be_complex(symbol: Expr) -> bool:
    """Whether the symbol was declared complex or imaginary."""
    return symbol.is_real is False or bool(symbol.is_complex and not symbol.is_real)


def own_signs(symbol: Expr) -> frozenset[int]:
    """The signs a symbol may have: positive, unless it was declared otherwise."""
    if may_be_complex(symbol):
        return ANY
    if not symbol.is_extended_real:
        return frozenset({1})
    refused = {-1: symbol.is_negative is False, 0: symbol.is_zero is False, 1: symbol.is_positive is False}
    return frozenset(side for side, no in refused.items() if not no)


Conditions = list[tuple[Expr, str]]


def conditions_of(assume: Assumed) -> list[tuple[Expr, str]]:
    """Each assumption as (g, op), meaning g op 0."""
    if assume is None or assume is True or assume is sympy.true:
        return []
    if isinstance(assume, sympy.And):
        assume = assume.args
    if isinstance(assume, dict):
        assume = [sympy.Eq(exact(old), exact(new), evaluate=False) for old, new in assume.items()]
    if isinstance(assume, Relational):
        gap = source_of(exact(assume.lhs) - exact(assume.rhs))
        flipped = {"<": ">", "<=": ">="}.get(assume.rel_op)
        return [] if gap.is_infinite else [(-gap, flipped) if flipped else (gap, assume.rel_op)]
    if isinstance(assume, Iterable) and not isinstance(assume, str):
        return [condition for item in assume for condition in conditions_of(item)]
    if assume is False or assume is sympy.false:
        raise InvalidModelError("assume is False, so nothing satisfies it; write an equality as Eq(a, b), not a == b")
    raise InvalidModelError(f"assume is {brief(assume)}; give a relation such as lam < mu, or a list of them")


def relations_in(assume: Assumed) -> tuple[Expr, ...]:
    """The assumptions one by one, as they were written."""
    if isinstance(assume, Iterable) and not isinstance(assume, str | dict):
        return tuple(relation for item in assume for relation in relations_in(item))
    if not conditions_of(assume):
        return ()
    if isinstance(assume, dict):
        return tuple(sympy.Eq(exact(old), exact(new), evaluate=False) for old, new in assume.items())
    return relations_in(assume.args) if isinstance(assume, sympy.And) else (assume,)


class Domain:
    """Conditions g > 0, g >= 0, g != 0 and g == 0."""

    def __init__(self, conditions: Iterable[tuple[Expr, str]] = ()) -> None:
        self.conditions = list(conditions)
        self._known: dict[Expr, frozenset[int]] = {}

    def given(self, gap: Expr, op: str) -> "Domain":
        """The part of the domain where gap op 0."""
        return Domain([(gap, op), *self.conditions])

    @property
    def equalities(self) -> list[Expr]:
        return [gap for gap, op in self.conditions if op == "=="]

    def holds_at(self, values: dict[Expr, Expr]) -> bool:
        """Whether exact `values` satisfy every condition."""
        for symbol, x in values.items():
            if symbol.is_Symbol and may_be_complex(symbol):
                if any(getattr(x, f"is_{fact}", None) is not holds for fact, holds in symbol.assumptions0.items()):
                    return False
            elif symbol.is_Symbol and (
                sign(x) not in own_signs(symbol)
                or any(
                    x.assumptions0.get(k, v) != v if not x.is_Rational else getattr(x, f"is_{k}") != v
                    for k, v in symbol.assumptions0.items()
                    if k in ("integer", "even", "odd", "rational", "prime")
                )
                or (symbol.is_integer and not x.is_Integer)
            ):
                return False
        try:
            gaps = [(put(gap, values), op) for gap, op in self.conditions]
            return all(gap.is_number and sign(gap) in ALLOWED[op] for gap, op in gaps)
        except PrecisionError:
            return False

    def signs(self, expr: Expr) -> frozenset[int]:
        """The signs that `expr` may have in the domain; too many rather than too few, and all if it may be complex."""
        if expr not in self._known:
            found = _possible(expr)
            if len(found) > 1:
                found &= _possible(tidy(put(expr, self._chart)))
            for gap, op in self.conditions if len(found) > 1 else ():
                ratio = _possible(tidy(put(expr / gap, self._chart))) if op != "==" else ANY
                if ratio in ({1}, {-1}) and (op != ">=" or tidy(expr / gap).is_number):
                    found &= {side * next(iter(ratio)) for side in ALLOWED[op]}
            self._known[expr] = found
        return self._known[expr]

    def sign(self, expr: Expr) -> int | None:
        """The sign of `expr` if it is the same all over the domain."""
        found = self.signs(expr)
        return next(iter(found)) if len(found) == 1 else None

    def is_real(self, expr: Expr) -> bool:
        """Whether `expr` is real wherever it is defined in the domain."""
        return _real(expr) or _real(tidy(put(expr, self._chart))) or self.signs(expr) in ({1}, {-1})

    def decided(self, relation: Expr) -> Expr:
        """True or false if the relation is so all over the domain; else the relation."""
        if not isinstance(relation, Relational) or holds_infinity(relation):
            return relation
        truths = {relation.func(side, 0) for side in self.signs(relation.lhs - relation.rhs)}
        return truths.pop() if len(truths) == 1 else relation

    def charted(self, expr: Expr) -> Expr:
        """`expr` in variables that need meet no condition, and that cover the domain."""
        return put(expr, self._chart)

    @cached_property
    def _chart(self) -> dict[Expr, Expr]:
        """New variables that are free to be any positive numbers, and cover the domain: mu = lambda + u."""
        chart: dict[Expr, Expr] = {}
        for gap, op in (implied for condition in self.conditions for implied in _with_weaker(*condition)):
            gap = tidy(put(gap, chart))
            top, bottom = sympy.fraction(gap)
            if op not in (">", ">=") or _possible(bottom) not in ({1}, {-1}):
                continue
            top *= next(iter(_possible(bottom)))
            u = sympy.Dummy(positive=True) if op == ">" else sympy.Dummy(nonnegative=True)
            for x in sorted(top.free_symbols, key=sympy.default_sort_key):
                slope = tidy(top.diff(x))
                side = _possible(slope)
                if slope.has(x) or side not in ({1}, {-1}) or may_be_complex(x) or not top.is_polynomial(x):
                    continue
                bound = tidy(x - top / slope)
                if not _real(bound):
                    continue
                if side == {1} and (-1 not in _possible(bound) or -1 in own_signs(x)):
                    new = bound + u
                elif side == {-1} and own_signs(x) == {1} and _possible(bound) == {1}:
                    new = bound / (1 + u)
                else:
                    continue
                chart = {old: put(e, {x: new}) for old, e in chart.items()} | {x: new}
                break
        return chart


def _with_weaker(gap: Expr, op: str) -> Conditions:
    """A condition such as 1 - x - y > 0, after the 1 - y > 0 that it implies and that must be charted before it."""
    below = [term for term in sympy.ordered(sympy.Add.make_args(gap)) if (-term).is_Symbol and _possible(term) == {-1}]
    return [*(_with_weaker(gap - below[0], ">") if op in (">", ">=") and below[1:] else []), (gap, op)]


_REAL_ON_THE_LINE = (
    *(sympy.exp, sympy.sin, sympy.cos, sympy.tan, sympy.atan, sympy.sinh, sympy.cosh, sympy.tanh, sympy.erf),
    *(sympy.erfc, sympy.gamma, sympy.factorial, sympy.binomial, sympy.floor, sympy.ceiling, sympy.sign),
    *(sympy.Max, sympy.Min, sympy.Heaviside, sympy.Add, sympy.Mul),
)


@lru_cache(maxsize=8192)
def _real(expr: Expr) -> bool:
    if expr.is_Symbol:
        return not may_be_complex(expr)
    if expr.is_Pow:
        return _real(expr.base) and _real(expr.exp) and bool(expr.exp.is_integer or -1 not in _possible(expr.base))
    if isinstance(expr, sympy.log):
        return -1 not in _possible(expr.args[0])
    if isinstance(expr, _REAL_ON_THE_LINE):
        return all(map(_real, expr.args))
    if isinstance(expr, sympy.Piecewise):
        return all(_real(branch) for branch, _ in expr.args)
    if isinstance(expr, Kernel):
        return _real(expr.argument)
    if isinstance(expr, Node):
        return not expr.has(sympy.I) and not any(map(may_be_complex, expr.free_symbols))
    return isinstance(expr, sympy.KroneckerDelta) or bool(expr.is_extended_real)


def _possible(expr: Expr) -> frozenset[int]:
    if expr.is_number:
        try:
            found = sign(expr)
        except (PrecisionError, TypeError):
            found = None
        return ANY if found is None else frozenset({found})
    if expr.is_Symbol:
        return own_signs(expr)
    if not (expr.is_Add or expr.is_Mul or _real(expr)):
        return ANY
    if expr.is_Add and expr.is_polynomial() and expr.is_integer and (expr.is_nonnegative or expr.is_nonpositive):
        side = 1 if expr.is_nonnegative else -1  # N - 1, for a positive integer N
        return frozenset({side} if expr.is_nonzero else {0, side})
    parts = [_possible(a) for a in expr.args] if expr.is_Add or expr.is_Mul else []
    if expr.is_Add:
        sides = frozenset().union(*parts)
        return ANY if {-1, 1} <= sides else sides if all(0 in p for p in parts) else sides - {0}
    if expr.is_Mul:
        product = frozenset({1})
        for part in parts:
            product = frozenset(a * b for a in product for b in part)
        return product
    if expr.is_Pow:
        base = _possible(expr.base)
        if expr.exp.is_Integer:
            return frozenset(side ** abs(int(expr.exp)) for side in base if side or expr.exp > 0) or ANY
        return ANY if -1 in base else base | {1}
    if isinstance(expr, sympy.Abs):
        return frozenset(abs(side) for side in _possible(expr.args[0]))
    if isinstance(expr, sympy.gamma | sympy.factorial):
        return frozenset({1}) if _possible(expr.args[0] + int(isinstance(expr, sympy.factorial))) == {1} else ANY
    if isinstance(expr, sympy.exp) or expr.is_positive or getattr(expr, "_positive", False):
        return frozenset({1})
    return getattr(expr, "_signs", frozenset({0, 1}) if hasattr(expr, "_unknown") and expr.is_nonnegative else ANY)


def without_surds_below(value: Expr, assume: Assumed) -> Expr:
    """`value` with no square root in its denominator, where that is shorter and safe under the assumptions."""
    return rationalised(value, lambda factor: 0 not in Domain(conditions_of(assume)).signs(factor))
