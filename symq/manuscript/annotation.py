"""What an annotation says: a quantity, the names the equation may use, and what is assumed of them."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field

import sympy
from sympy import Expr
from sympy.core.relational import Relational

from symq import CountDistribution, Distribution, General
from symq.distributions.formulas import formulas
from symq.reading import functions
from symq.reading.errors import InputError, shorten
from symq.reading.reader import Reading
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
    names: dict[str, Expr] = field(default_factory=dict)
    assumptions: list[Expr] = field(default_factory=list)
    variable: Expr = None
    outside: dict[int, Expr] = field(default_factory=dict)


def names_in(text: str) -> set[str]:
    """Every name that the annotation ``text`` mentions."""
    return {token.value for token in tokenize(text) if token.kind == "name"}


def scope_of(text: str, given: Mapping[str, Expr], side: int = 0) -> Scope:
    """Read ``QUANTITY [where NAME = VALUE, RELATION, ...]``, with the ``given`` meanings for some of its symbols.

    The variable lies in the support, or where ``Scope.outside`` has it for ``side``.
    """
    quantity, clauses = _parts(text)
    reading, scope = Reading(dict(given)), Scope()
    defined = set()
    for name, clause in clauses:
        value = reading.read(clause)
        if name is None:
            if not isinstance(value, Relational) and value is not sympy.true:
                raise InputError(f"{shorten(clause)} after 'where' is no definition, and no relation that can hold")
            scope.assumptions.append(value)
        elif name in defined or name in reading.symbols:
            raise InputError(f"{name} is defined twice, or after it is used")
        else:
            defined.add(name)
            reading.bound[name] = value
    scope.quantity = reading.read(quantity)
    if not isinstance(scope.quantity, sympy.Expr) or scope.quantity.is_Matrix:
        raise InputError(f"the annotation gives {describe(scope.quantity)}; name one quantity, such as a .mean()")
    if scope.quantity.has(sympy.Float):
        raise InputError("the annotation gives a rounded number; leave out evalf")
    scope.names = {x.name: x for x in reading.objects if isinstance(x, General)} | reading.symbols | reading.bound
    scope.assumptions += [condition for owner in reading.owners for condition in owner.assumptions]
    supports, final = {}, None
    for owner, method, x in reading.calls:
        if not x.free_symbols or x.is_negative:
            continue
        plain = x.is_Symbol and scope.names.get(x.name) == x
        counts = isinstance(owner, CountDistribution) and method in _OF_A_VALUE
        if counts and plain and not x.is_integer and x.name not in given:
            return scope_of(text, {**given, x.name: whole_symbol(x.name)}, side)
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
        scope.quantity = Reading(reading.bound, {final: side * sympy.oo}).read(quantity)
    scope.assumptions += [relation for support in supports.values() for relation in support]
    scope.assumptions = list(dict.fromkeys(a for a in scope.assumptions if a is not sympy.true))
    return scope


def whole_symbol(name: str) -> Expr:
    """A symbol for 0, 1, 2, ..."""
    return sympy.Symbol(name, **functions.symbol("n").assumptions0)


def _parts(text: str) -> tuple[str, list[tuple[str | None, str]]]:
    """The quantity, and each clause after ``where`` with the name it defines."""
    pieces: list[str] = []
    depth = start = 0
    for token in tokenize(text):
        depth += (token.kind in ("(", "[", "{")) - (token.kind in (")", "]", "}"))
        word = token.text if depth == 0 else ""
        if token.kind == "end" or word in ((",", "and") if pieces else ("where",)):
            pieces.append(text[start : token.column - 1].strip())
            start = token.column - 1 + len(token.text)
    clauses: list[tuple[str | None, str]] = []
    for piece in pieces[1:]:
        found = re.fullmatch(r"([^\W\d]\w*)\s*=(?!=)(.*)", piece)
        clauses.append((next(tokenize(found[1])).value, found[2]) if found else (None, piece))
    return pieces[0].removesuffix(","), clauses
