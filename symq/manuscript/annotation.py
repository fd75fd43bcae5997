"""What an annotation says: a quantity, the names the equation may use, and what is assumed of them."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import sympy
from sympy import Expr

from symq import CountDistribution, Distribution
from symq.distributions.formulas import formulas
from symq.interpreter.reader import Reading
from symq.manuscript.formulas.author import Names
from symq.manuscript.lets import Lets, clauses_of, names_of, take
from symq.reading import functions
from symq.reading.errors import InputError
from symq.reading.tokens import tokenize
from symq.reading.values import describe

_OF_A_VALUE = ("pdf", "cdf", "sf", "pmf")


@dataclass
class Scope:
    """``names`` gives each symbol, definition and distribution.

    ``variable`` is the t of a final ``.cdf(t)``. ``outside`` says when it is below the support (-1), above it (1),
    and at its upper end (2).
    """

    quantity: Expr = None
    names: Names = field(default_factory=lambda: Names({}))
    assumptions: list[Expr] = field(default_factory=list)
    variable: Expr = None
    outside: dict[int, Expr] = field(default_factory=dict)


def names_in(text: str) -> set[str]:
    """Every name that the annotation ``text`` mentions."""
    return {token.value for token in tokenize(text) if token.kind == "name"}


def scope_of(text: str, given: Mapping[str, Expr], lets: Lets, side: int = 0) -> Scope:
    """Read ``QUANTITY [where NAME = VALUE, RELATION, ...]``, with the ``given`` meanings for some of its symbols.

    The variable lies in the support, or where ``Scope.outside`` has it for ``side``.
    """
    quantity, *clauses = clauses_of(text, after="where")
    reading, assumed = lets.reading(given)
    scope = Scope(assumptions=assumed)
    own: set[str] = set()
    for clause in clauses:
        scope.assumptions += take(clause, reading, own)
    quantity = quantity.removesuffix(",")
    scope.quantity = reading.read(quantity)
    if not isinstance(scope.quantity, sympy.Expr) or scope.quantity.is_Matrix:
        raise InputError(f"the annotation gives {describe(scope.quantity)}; name one quantity, such as a .mean()")
    if scope.quantity.has(sympy.Float):
        raise InputError("the annotation gives a rounded number; leave out evalf")
    scope.names = Names(names_of(reading), lets.author)
    scope.assumptions += [condition for owner in reading.owners for condition in owner.assumptions]
    supports, final = {}, None
    for owner, method, x in reading.calls:
        if not x.free_symbols or x.is_negative:
            continue
        plain = x.is_Symbol and scope.names.get(x.name) == x
        counts = isinstance(owner, CountDistribution) and method in _OF_A_VALUE
        if counts and plain and not x.is_integer and x.name not in given:
            return scope_of(text, {**given, x.name: whole_symbol(x.name)}, lets, side)
        if isinstance(owner, CountDistribution) and method == "pgf":
            scope.assumptions.append(x < 1)
        if isinstance(owner, (Distribution, CountDistribution)) and method in _OF_A_VALUE:
            low, high = formulas(owner).support
            supports[owner, method, x] = [x >= low, x <= high if method == "pmf" else x < high]
            if plain:
                final, scope.variable = (owner, method, x), x
                scope.outside = {-1: x < low, 1: x > high}
                if method in ("cdf", "sf") and high is not sympy.oo:
                    scope.outside[2] = sympy.Eq(x, high)
    if side and final:
        supports[final] = [scope.outside[side]]
        scope.quantity = Reading(reading.bound, {final: side * sympy.oo}, reading.functions).read(quantity)
    scope.assumptions += [relation for support in supports.values() for relation in support]
    scope.assumptions = list(dict.fromkeys(a for a in scope.assumptions if a is not sympy.true))
    return scope


def whole_symbol(name: str) -> Expr:
    """A symbol for 0, 1, 2, ..."""
    return sympy.Symbol(name, **functions.symbol("n").assumptions0)
