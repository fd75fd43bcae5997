"""Bound variables: those of sums, products, integrals, limits and derivatives.

A claim enters the prover in two steps. A definition such as rho = lambda/mu is written out first, so that a derivative
or a limit in lambda sees it. Then each bound variable gets a symbol of its own, and no later substitution can reach it.
"""

from collections.abc import Mapping

import sympy
from sympy import Expr

from symq.algebra.variables import put
from symq.nodes.answers import source_of
from symq.printing.writers import text
from symq.proofs.domain import Conditions

BINDERS = (sympy.Sum, sympy.Product, sympy.Integral)
OPERATORS = (*BINDERS, sympy.Limit, sympy.Derivative)


class Ambiguous(Exception):
    """An equation ties the variable of an operator to a symbol under it, and does not say which depends on which."""


def variables_of(operator: Expr) -> tuple[Expr, ...]:
    """Those that a sum, a product, an integral, a limit or a derivative runs over."""
    if isinstance(operator, sympy.Derivative):
        return tuple(x for x, _ in operator.variable_count)
    return operator.args[1:2] if isinstance(operator, sympy.Limit) else tuple(operator.variables)


def _dummy(x: Expr) -> Expr:
    return sympy.Dummy(x.name, **x.assumptions0)


def with_own_variables(expr: Expr) -> Expr:
    """`expr` with a dummy for each bound variable of a sum, a product, a definite integral or a limit."""

    def renamed(e: Expr) -> Expr:
        if isinstance(e, sympy.Limit):
            body, x, *place = e.args
            return sympy.Limit(put(body, {x: (own := _dummy(x))}), own, *place)
        if any(len(limit) != 3 for limit in e.limits):
            return e
        body, limits = e.function, list[tuple[Expr, Expr, Expr]]()
        for x, low, high in e.limits:  # from the innermost, whose ends may hold the outer variables
            own = {x: _dummy(x)}
            body = put(body, own)
            limits = [*((k, put(a, own), put(b, own)) for k, a, b in limits), (own[x], low, high)]
        return e.func(body, *limits)

    return expr.replace(lambda e: isinstance(e, (*BINDERS, sympy.Limit)), renamed)


def at_values(expr: Expr, values: Mapping[Expr, Expr]) -> Expr:
    """`expr` at other values of its free symbols. A derivative is taken first, and no bound variable is captured."""
    moved = {x: value for x, value in values.items() if value != x}
    touched = set(moved).union(*(value.free_symbols for value in moved.values()))

    def at_its_point(slope: Expr) -> Expr:
        own = {x: _dummy(x) for x in variables_of(slope) if x in touched}
        return sympy.Subs(put(slope, own), list(own.values()), list(own)) if own else slope

    def apart(e: Expr) -> Expr:
        own = {x: _dummy(x) for x in e.variables}
        return sympy.Subs(put(e.expr, own), list(own.values()), e.point)

    expr = with_own_variables(expr).replace(lambda e: isinstance(e, sympy.Subs), apart)
    return put(expr.replace(lambda e: isinstance(e, sympy.Derivative), at_its_point), moved)


def with_definition(expr: Expr, name: Expr, value: Expr) -> Expr:
    """`expr` with `value` for `name`, also under an operator in a symbol of `value`; but not where `name` is bound."""
    if name not in expr.free_symbols:
        return expr
    rebound = [e for e in expr.atoms(*OPERATORS, sympy.Subs) if name in variables_of(e)]
    return put(source_of(expr), {e: at_values(e, {name: value}) for e in rebound} | {name: value})


def with_definitions_inside(sides: Expr, conditions: Conditions) -> Expr:
    """`sides` with those equations among `conditions` written out that define a symbol by a variable of an operator."""
    operators = sides.atoms(*OPERATORS)
    running = {x for e in operators for x in variables_of(e)}
    equations = [gap for gap, op in conditions if op == "=="] if running else []
    relations: list[Expr] = []
    while equations:
        gap = equations.pop(0)
        alone = [x for x in sympy.Add.make_args(gap) if x.is_Symbol and x not in (gap - x).free_symbols]
        if len(alone) == 1 and alone[0] not in running:
            name, value = alone[0], alone[0] - gap
            equations, relations = ([put(g, {name: value}) for g in gaps] for gaps in (equations, relations))
            if value.free_symbols & running.union(*(g.free_symbols for g in (*equations, *relations))):
                sides = with_definition(sides, name, value)
        else:
            relations.append(gap)
    for e in sympy.ordered(sides.atoms(*OPERATORS)) if relations else ():
        for x in variables_of(e):
            tied = {x}
            for gap in relations * len(relations):
                tied |= gap.free_symbols if gap.free_symbols & tied else set()
            if others := (tied - set(variables_of(e))) & e.args[0].free_symbols:
                listed = ", ".join(map(text, sympy.ordered(others)))
                raise Ambiguous(f"an equation ties {x} to {listed}; put the one that depends on {x} alone on its left")
    return sides
