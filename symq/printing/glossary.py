"""Names for parts of a formula: abbreviations such as rho, and letters for roots and inverse transforms.

Only what is printed changes. Each name is defined once in a document, where it is first needed.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import NamedTuple, TypeAlias

import sympy
from sympy import Expr
from sympy.printing.printer import Printer

from symq._exact import Scalar, brief, exact
from symq.algebra.field import tidy
from symq.algebra.light_load_values import typical
from symq.algebra.rational_functions import linear
from symq.algebra.short_forms import length, short_form
from symq.algebra.variables import Bound, put
from symq.errors import InvalidModelError
from symq.inversion.inverse import Inverse
from symq.nodes.answers import Guarded
from symq.nodes.node import Node, outer_nodes
from symq.printing.writers import text, unclashed
from symq.transforms.busy_root import BusyRoot
from symq.transforms.decay_root import DecayRoot

Where: TypeAlias = Mapping[Expr | str, Scalar]  # as a user gives them
Abbreviations: TypeAlias = tuple[tuple[Expr, Expr], ...]

_LONGEST_REWORKED = 80  # symbols; a longer part is only searched for the abbreviation as it stands


def abbreviations(where: Where) -> Abbreviations:
    """The checked pairs of a symbol and what it stands for."""
    if not isinstance(where, Mapping) or not all(isinstance(name, str | sympy.Symbol) for name in where):
        raise InvalidModelError(f"where is {brief(where)}; give a dict such as {{'rho': queue.load}}")
    pairs = tuple((sympy.Symbol(str(name)), bare(exact(value, f"where[{name}]"))) for name, value in where.items())
    for name, value in pairs:
        if not value.free_symbols or name.name in map(str, value.free_symbols):
            raise InvalidModelError(f"where has {name} = {brief(value)}; give a formula in other symbols")
    return pairs


def load_as_rho(loads: Mapping[str, Expr]) -> Abbreviations:
    """Those of the named `loads` that are worth a name."""
    worth = {
        name: load for name, load in loads.items() if length(load) > 1 and load.free_symbols and _is_rational(load)
    }
    return tuple((Bound(name), load) for name, load in worth.items())


def bare(expr: Expr) -> Expr:
    """`expr` as it is shown."""
    return expr.replace(lambda e: isinstance(e, Guarded), lambda e: e.form)


def abbreviated(expr: Expr, name: Expr, value: Expr) -> Expr:
    """`expr` with `name` for `value` in each part that gets no longer by it: mu - lambda is mu (1 - rho)."""
    top = sympy.numer(sympy.together(value - name))
    lines = {x: linear(sympy.expand(top), x) for x in sympy.ordered(value.free_symbols)} if _is_rational(value) else {}
    solved = [{x: tidy(-line[1] / line[0])} for x, line in lines.items() if line]

    def reworked(e: Expr) -> Expr:
        forms = [short_form(tidy(put(e, step))) for step in solved] if length(e) <= _LONGEST_REWORKED else []
        forms = [_with_powers_joined(form, name) for form in forms]
        forms = [form for form in forms if form.has(name) and _divisors(form, bare=True) <= _divisors(e) - {name}]
        ties = not e.is_Add or e.free_symbols <= value.free_symbols  # a longer sum keeps its terms unless that pays
        return min([e, *sorted(forms, key=sympy.count_ops)], key=lambda f: (length(f), -f.count(name) * ties))

    def is_open(e: Expr) -> bool:
        return _is_rational(e, lambda p: p.is_Pow and p.base == name)

    def visit(e: Expr) -> Expr:
        if e == value:
            return name
        if isinstance(e, Node) or not e.args or not e.free_symbols & value.free_symbols:
            return e
        parts = e.args
        if e.is_Add and 1 < len(
            own := [a for a in parts if a.free_symbols and a.free_symbols <= value.free_symbols]
        ) < len(parts):
            parts = (sympy.Add(*own), *(a for a in parts if a not in own))
        args = [visit(a) for a in parts]
        held = e.is_Relational or (e.is_Mul and len(args) == 2 and args[0].is_Rational)
        plain = e if args == list(parts) else e.func(*args, **({"evaluate": False} if held else {}))
        plain = plain.subs(value, name) if e.is_Add and value.is_Add and is_open(plain) else plain
        if plain.is_Mul and not is_open(plain):
            inside, others = sympy.sift(plain.args, is_open, binary=True)
            return sympy.Mul(reworked(sympy.Mul(*inside)), *others) if len(inside) > 1 else plain
        return reworked(plain) if is_open(plain) else plain

    return visit(expr)


def _divisors(e: Expr, bare: bool = False) -> set[Expr]:
    """The symbols under a fraction bar; with `bare`, only those that stand in no sum there."""
    below = [p.base for p in e.atoms(sympy.Pow) if p.exp.is_negative and not (bare and p.base.is_Add)]
    return set().union(*(base.free_symbols for base in below))


def _with_powers_joined(e: Expr, base: Expr) -> Expr:
    """rho**(N + 1) for rho*rho**N."""

    def joined(product: Expr) -> Expr:
        powers, others = sympy.sift(product.args, lambda f: f.as_base_exp()[0] == base, binary=True)
        return (
            product
            if len(powers) < 2
            else base ** sympy.Add(*(f.as_base_exp()[1] for f in powers)) * sympy.Mul(*others)
        )

    return e.replace(lambda part: part.is_Mul, joined)


def _is_rational(e: Expr, is_leaf: Callable[[Expr], bool] = lambda e: False) -> bool:
    if e.is_Add or e.is_Mul or (e.is_Pow and e.exp.is_Integer):
        return all(_is_rational(a, is_leaf) for a in e.args)
    return isinstance(e, Expr) and bool(e.is_Symbol or e.is_Rational or is_leaf(e) or getattr(e, "_is_letter", False))


class Definition(NamedTuple):
    name: Expr
    value: Expr
    condition: Expr | None = None


class Name(Node):
    """Name(letter, arguments...): a symbol or a function that a `Definition` explains."""

    _abstract = True
    _typical = 1.5

    @property
    def free_symbols(self) -> set[Expr]:
        return set().union(*(argument.free_symbols for argument in self.args[1:]))

    def _latex(self, printer: Printer, exp: str | None = None) -> str:
        name, *arguments = (printer._print(a) for a in self.args)
        return f"{name}({', '.join(arguments)})" if arguments else name

    _sympystr = _latex


class Glossary:
    """The names of one document."""

    def __init__(self, where: Abbreviations = ()) -> None:
        self.where = where
        self.taken = {name.name.replace("_", "") for name, _ in where}
        self.told: set[Definition] = set()
        self._letters: dict[Expr, Expr] = {}
        self._defined: set[Expr] = set()  # by the document itself

    def written(self, expr: Expr) -> tuple[Expr, list[Definition]]:
        """`expr` with names, and the definitions of those that are new."""
        expr = bare(expr).replace(lambda e: isinstance(e, Inverse), lambda e: Inverse(*e.args[:3]))  # with no growth
        expr = unclashed(expr)
        own = {x.name for x in expr.atoms(sympy.Symbol) if not isinstance(x, Bound)}
        self.taken |= {name.replace("_", "") for name in own}
        found: list[Definition] = []
        for name_parts in (self._decay_roots, self._busy_periods, self._inverses):
            names = dict(name_parts(expr, found))
            expr = sympy.powsimp(expr.xreplace(names), combine="exp") if names else expr
        for name, value in self.where:
            if name.name in own and not isinstance(name, Bound):
                raise InvalidModelError(f"where has {name}, which the formula already holds; choose another name")
            if name.name not in own and (short := abbreviated(expr, name, value)).count(name) > expr.count(name):
                expr, found = short, [*found, Definition(name, value)]
        new = [definition for definition in dict.fromkeys(found) if definition not in self.told]
        self.told |= set(new)
        return expr, new

    def reserve(self, equations: Iterable[Expr]) -> None:
        """Leave the equations' own functions their letters, and use one that stands for an inverse transform."""
        for equation in equations:
            heads = {str(node).partition("(")[0] for node in outer_nodes(equation) if hasattr(node, "_unknown")}
            self.taken |= heads - {"K", "sigma", "rho"}
            if isinstance(node := equation.rhs, Inverse) and str(equation.lhs).partition("(")[0] == "w":
                self._letters[node.args[0]] = letter = Bound("w")
                self._defined.add(letter)

    def equation(self, equation: Expr) -> tuple[Expr, Expr, list[Definition]]:
        """Both sides with names, and the new definitions. An equation that defines a name stays written out."""
        (lhs, first), (rhs, second) = map(self.written, equation.args)
        if text(lhs) != text(rhs):
            return lhs, rhs, first + second
        self.told -= {d for d in first + second if d.name != rhs}
        if isinstance(root := bare(equation.rhs), DecayRoot):
            return lhs, root.generating(rhs), []
        return bare(equation.lhs), bare(equation.rhs), []

    def is_letter(self, x: Expr) -> bool:
        """Whether `x` is one of these names, and no variable."""
        return x in self._letters.values() or x in dict(self.where)

    def letter(self, part: Expr, stem: str) -> Expr:
        """The same letter for the same part."""
        if part not in self._letters:
            names = itertools.chain([stem], (f"{stem}_{i}" for i in itertools.count(1)))
            self._letters[part] = Bound(next(name for name in names if name.replace("_", "") not in self.taken))
            self.taken.add(self._letters[part].name.replace("_", ""))
        return self._letters[part]

    def _decay_roots(self, expr: Expr, found: list[Definition]) -> Iterator[tuple[Expr, Expr]]:
        for root in sorted(expr.atoms(DecayRoot), key=sympy.default_sort_key):
            letter = self.letter(root, "sigma" if typical(root) < 1 else "K")
            found.append(Definition(letter, root.generating(letter), sympy.Ne(letter, 1, evaluate=False)))
            yield root, letter

    def _busy_periods(self, expr: Expr, found: list[Definition]) -> Iterator[tuple[Expr, Expr]]:
        roots = expr.atoms(BusyRoot)
        outer = roots - {expr} - {inner for root in roots for inner in root.args[0].atoms(BusyRoot)}
        for root in sorted(outer, key=sympy.default_sort_key):
            bound = sorted((x for x in root.free_symbols if isinstance(x, Bound)), key=str)
            name = Name(self.letter(root, "theta"), *bound)
            size = sympy.Le(sympy.Abs(name, evaluate=False), 1, evaluate=False)
            found.append(Definition(name, root.right_side(name), size))
            yield root, name

    def _inverses(self, expr: Expr, found: list[Definition]) -> Iterator[tuple[Expr, Expr]]:
        """A name for each inside a larger formula. A factor s in the transform makes a slope, and 1/s an integral."""
        nodes = [node for node in sympy.ordered(outer_nodes(expr) - {expr}) if isinstance(node, Inverse)]
        for node in (node for node in nodes if node.args[2].free_symbols):
            transform, s, t = node.args[:3]
            power = sum(int(f.as_base_exp()[1]) for f in sympy.Mul.make_args(transform) if f in (s, 1 / s))
            if len(nodes) == 1 and transform / s**power not in self._letters:
                continue
            letter, x = self.letter(transform / s**power, "w"), t if t.is_Symbol else Bound("x")
            found += [Definition(Name(letter, x), Inverse(transform / s**power, s, x))] * (letter not in self._defined)
            y = Bound("y" if "y" not in self.taken else "v")
            integral = sympy.Integral(Name(letter, y), (y, 0, t))
            yield node, integral if power < 0 else Name(Bound(letter.name + "'" * power), t)
