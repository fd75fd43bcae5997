"""A moment in the form that its model gives it, where that is not much longer than the shortest."""

from __future__ import annotations

from collections.abc import Callable
from operator import methodcaller
from typing import TYPE_CHECKING, Literal, TypeVar, cast

import sympy
from sympy import Expr

from symq import _storage
from symq._record import Record
from symq.algebra.field import tidy
from symq.algebra.series import taylor
from symq.algebra.short_forms import length, short_form, shortest, term_by_term
from symq.algebra.variables import S, Z
from symq.distributions.formulas import formulas
from symq.distributions.tilde import Tilde
from symq.errors import SymqError
from symq.nodes.answers import Guarded, answer, form_of, source_of
from symq.nodes.node import outer_nodes
from symq.transforms.decay_root import DecayRoot
from symq.transforms.general_time import Abstract, Moment, Named

if TYPE_CHECKING:
    from symq.distributions.law import Law

Part = TypeVar("Part", bound=Record)

_MOST_PARTS = 8
_MOST_ORDER = 4


def in_short(source: Expr, law: Law, name: Literal["moment", "var", "scv"], order: int) -> Expr:
    """The answer for `source`, which is what the method `name` of `law` gives, from moments up to `order`."""
    plain = answer(source, cancel=True)
    if order > 2 * _MOST_ORDER or not plain.free_symbols:
        return plain
    if plain.has(DecayRoot) and plain.has(Abstract):
        return _in_its_root(plain)
    if length(plain) < 4 or not _is_algebraic(plain):
        return plain
    short, ask = short_form(plain), methodcaller(name, *[order] * (name == "moment"))
    if order > _MOST_ORDER or length(short) < 3:
        return short
    try:
        built = [_from_its_factors(law, order)] if name == "var" or order == 1 else []
        built += [] if built and built[0] is not None else [_from_its_parts(law, ask)]
        built += [law.moment(2) - law.mean() ** 2] if name == "var" else []
    except SymqError:
        return short
    forms = [form for form in built if form is not None and _is_algebraic(form) and length(form) <= length(plain)]
    best = shortest(*forms) if forms else short
    # A form that means something is worth a symbol, and two against partial fractions that may mean nothing.
    worth = 0 if name == "var" and best is built[-1] else 1 + short.is_Add
    return best if length(best) <= length(short) + worth and tidy(best - plain) == 0 else short


def _in_its_root(plain: Expr) -> Expr:
    """A formula in the decay root K of a general time, with K for V(K)."""
    form = form_of(plain)
    for root in form.atoms(DecayRoot):
        own = root.generating(root)
        alike = [node for node in outer_nodes(form) if isinstance(own, Abstract) and node.args[:3] == own.args[:3]]
        form = form.xreplace({node: root for node in alike if tidy(node.argument - own.argument) == 0})
    return Guarded(short_form(tidy(form)), source_of(plain))


def _is_algebraic(expr: Expr) -> bool:
    return not expr.has(sympy.Piecewise) and all(isinstance(node, Named) for node in outer_nodes(expr))


def _from_its_factors(law: Law, order: int) -> Expr | None:
    """The mean or the variance. Each adds over the factors of a transform, which are independent parts."""
    variable, terms, rest = formulas(law).variable, [], []
    for factor in sympy.Mul.make_args(formulas(law).formula):
        part, times = factor.as_base_exp()
        rate = -part.argument.diff(Z) if variable == Z and isinstance(part, Tilde) else None
        if not (isinstance(part, Tilde) and part.args[1] == 0 and times.is_positive):
            rest.append(factor)
        elif part.argument == S:
            terms.append(times * source_of(part.law.mean() if order == 1 else part.law.var()))
        elif rate is not None and sympy.expand(part.argument - rate * (1 - Z)) == 0 and not rate.has(Z):
            mean = source_of(part.law.mean())  # of the time in which Poisson arrivals are counted
            terms += [times * _times(rate, mean), *([times * _times(rate**2, source_of(part.law.var()))] * (order - 1))]
        else:
            rest.append(factor)
    if not terms or (rest and variable == Z):
        return None
    first, *others = taylor(sympy.Mul(*rest), S, order + 1)
    slope, *curve = (c / first for c in others)
    return term_by_term(sympy.Add(*terms, short_form(tidy(2 * curve[0] - slope**2 if curve else -slope))))


def _times(factor: Expr, expr: Expr) -> Expr:
    return shortest(term_by_term(sympy.Add(*(factor * term for term in sympy.Add.make_args(expr)))), factor * expr)


def _from_its_parts(law: Law, ask: Callable[[Law], Expr]) -> Expr | None:
    """The formula for general times, with the moments of the given ones put in."""
    parts: dict[Law, str] = {}
    twin = _rebuilt(law, parts)
    if not 0 < len(parts) <= _MOST_PARTS:
        return None
    general = ask(twin)
    for part, name in parts.items():
        first, second, variance = (Moment(f"E[{name}{power}]") for power in ("", "^2", "^0"))
        general = general.subs(second - first**2, variance)
        orders = {m: int(m.of[1]) for m in general.atoms(Moment) if m.of[0] == name}
        general = general.xreplace({m: source_of(part.moment(k) if k else part.var()) for m, k in orders.items()})
    return term_by_term(general)


def _rebuilt(record: Part, parts: dict[Law, str]) -> Part:
    """`record`, from the recipe that stores it, with a general time for each of its times that has symbols."""

    def replaced(value: object) -> object:
        if isinstance(value, tuple):
            return tuple(map(replaced, value)) if len(value) <= 4 * _MOST_PARTS else value
        if not hasattr(value, "lst"):
            return _rebuilt(value, parts) if isinstance(value, Record) else value
        mean = formulas(time := cast("Law", value)).mean
        if isinstance(mean, Moment) or not mean.free_symbols:
            return time
        return _storage.load(_storage.FORMAT, "General", (parts.setdefault(time, f"_part{len(parts)}"),))

    build, arguments = record.__reduce__()
    return cast(Part, build(*cast(tuple, replaced(arguments))))
