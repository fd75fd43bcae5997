"""The base of symq's SymPy nodes: expressions that evaluate themselves, with control of their precision."""

from collections.abc import Callable, Mapping
from functools import lru_cache
from typing import ClassVar

import sympy
from sympy import Expr
from sympy.printing.pretty.stringpict import prettyForm
from sympy.printing.printer import Printer

from symq import _storage
from symq._exact import exact, holds_infinity
from symq._storage import Recipe
from symq.algebra.variables import fresh, put
from symq.errors import PrecisionError
from symq.numerics import provenance
from symq.numerics.balls import Values, ball, value
from symq.numerics.precision import Ball, precision, to_sympy

LAMBDIFIED: "list[Node]" = []
_NUMBERS: "dict[Node, int]" = {}


class Node(sympy.Expr):
    """A subclass gives `_ball`, its printing, and `_explicit` where it has an explicit form.

    If `binds` is set, the arguments are (body, variable, others...) and the variable is bound in the body.
    """

    is_commutative = True
    binds: ClassVar[bool] = False

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        _storage.register(cls)

    def __new__(cls, *args: sympy.Basic | int) -> Expr:
        clean = (exact(a) if isinstance(a, Expr) or not isinstance(a, sympy.Basic) else a for a in args)
        return sympy.Expr.__new__(cls, *clean)

    def __reduce_ex__(self, protocol: object) -> Recipe:
        return _storage.dump(type(self), _storage.unevaluated(self.args))

    # What a subclass supplies

    def _ball(self, values: Values) -> Ball:
        """A ball around the node at the working precision, given balls for its free symbols."""
        raise NotImplementedError

    def _explicit(self, eager: bool) -> Expr | None:
        """An equal, more explicit expression. If `eager`, only one that is cheap and short enough to show unasked."""
        return None

    # Symbols and substitution

    @property
    def free_symbols(self) -> set[Expr]:
        if "_free" not in self.__dict__:
            inside = [a.free_symbols for a in self.args]
            if self.binds:
                inside[:2] = [inside[0] - inside[1]]
            self._free = frozenset().union(*inside)
        return set(self._free)

    @property
    def is_number(self) -> bool:
        return not self.free_symbols and not any(getattr(n, "_abstract", False) for n in self.atoms(Node))

    def _put(self, values: Mapping[Expr, Expr]) -> Expr:
        if not self.binds:
            return self._with(*(put(a, values) for a in self.args))
        body, variable, *others = self.args
        inner = {old: new for old, new in values.items() if old != variable}
        if any(variable in new.free_symbols - old.free_symbols and body.has(old) for old, new in inner.items()):
            inner[variable] = variable = fresh(variable, body, *inner.values())
        return self._with(put(body, inner), variable, *(put(a, values) for a in others))

    def _with(self, *args: Expr) -> Expr:
        return self if args == self.args else self.func(*args)

    def _eval_subs(self, old: Expr, new: Expr) -> Expr | None:
        from symq.nodes.answers import answer

        if not old.is_Symbol:
            return None
        return answer(self._put({old: exact(new)})) if old in self.free_symbols else self

    # Evaluation

    def _operation(self, variables: tuple[Expr, ...]) -> tuple[Callable[..., Ball], tuple[Expr, ...]]:
        """The step that `balls` compiles this node to."""
        used = tuple(v for v in variables if v in self.free_symbols)
        if not used:
            return self._constant, ()
        return lambda *given: self._ball(dict(zip(used, given, strict=True))), used

    def _constant(self) -> Ball:
        result, notes = _cached_ball(self, precision())
        for note in notes:
            provenance.note(*note)
        return result

    def _eval_evalf(self, prec: int) -> Expr | None:
        return to_sympy(value(self, prec), prec) if self.is_number else None

    def _eval_is_extended_real(self) -> bool | None:
        return True if not self.has(sympy.I) else None

    # SymPy would evaluate the node to answer these, and it asks them while merely building an expression.
    def _eval_is_extended_positive(self) -> bool | None:
        return None

    def _eval_is_extended_negative(self) -> bool | None:
        return None

    def doit(self, **hints: object) -> Expr:
        explicit = self._explicit(eager=False)
        return self if explicit is None else open_nodes(explicit, eager=False)

    def _eval_simplify(self, **options: object) -> Expr:
        return self

    def _eval_nseries(self, x: Expr, n: Expr, logx: Expr | None, cdir: int = 0) -> Expr:
        """Taylor's formula, for `series`."""
        terms, slope = [], self
        for k in range(int(sympy.ceiling(n))):
            terms.append(slope.subs(x, 0) * x**k / sympy.factorial(k))
            slope = slope.diff(x)
        if sympy.Add(*terms).has(sympy.nan, sympy.zoo) or any(map(holds_infinity, terms)):
            raise PrecisionError(f"this answer has no Taylor series at {x} = 0")
        return sympy.Add(*terms) + sympy.Order(x**n, x)

    # lambdify

    def _pythoncode(self, printer: Printer) -> str:
        """A call to `nodes.lambdify`, which finds this node again by its number."""
        if self not in _NUMBERS:
            LAMBDIFIED.append(self)
            _NUMBERS[self] = LAMBDIFIED.index(self)
        name = "symq_mpf" if "mpmath" in printer.printmethod else "symq_float"
        arguments = ", ".join([str(_NUMBERS[self]), *map(printer._print, sympy.ordered(self.free_symbols))])
        return f"{printer._module_format(f'symq.nodes.lambdify.{name}')}({arguments})"

    _numpycode = _mpmathcode = _lambdacode = _pythoncode

    def _pretty(self, printer: Printer) -> prettyForm:
        return prettyForm(sympy.sstr(self))


@lru_cache(maxsize=4096)
def _cached_ball(node: Node, bits: int) -> tuple[Ball, frozenset[provenance.Note]]:
    with provenance.recording() as notes:
        return node._ball({}), frozenset(notes)


class Kernel(Node):
    """A function of its last argument, which a subclass gives as `_at`. The other arguments are constants."""

    @property
    def argument(self) -> Expr:
        return self.args[-1]

    def at(self, argument: Expr) -> Expr:
        """The same function at another argument."""
        return self.func(*self.args[:-1], argument)

    def _at(self, x: Ball) -> Ball:
        raise NotImplementedError

    def _slope(self) -> Expr:
        """The derivative with respect to the last argument."""
        raise NotImplementedError

    def _ball(self, values: Values) -> Ball:
        return self._at(ball(self.argument, values))

    def _operation(self, variables: tuple[Expr, ...]) -> tuple[Callable[..., Ball], tuple[Expr, ...]]:
        return (self._at, (self.argument,)) if self.free_symbols else (self._constant, ())

    def _eval_derivative(self, symbol: Expr) -> Expr | None:
        if symbol in self.at(sympy.S.One).free_symbols:
            return self._parameter_slope(symbol)
        return self._slope() * self.argument.diff(symbol)

    def _parameter_slope(self, symbol: Expr) -> Expr | None:
        explicit = self._explicit(eager=False)
        return None if explicit is None else explicit.diff(symbol)


def open_nodes(expr: Expr, eager: bool) -> Expr:
    """`expr` with every node that has an explicit form replaced by it."""
    found = {}
    for node in outer_nodes(expr):
        if (explicit := node._explicit(eager)) is not None:
            found[node] = open_nodes(explicit, eager)
    return put(expr, found) if found else expr


def outer_nodes(expr: Expr) -> set[Node]:
    """The nodes of `expr` that lie inside no other node."""
    found, seen, stack = set(), set(), [expr]
    while stack:
        e = stack.pop()
        if isinstance(e, Node):
            found.add(e)
        elif e.args and e not in seen:
            seen.add(e)
            stack.extend(e.args)
    return found


def bracketed(tex: str) -> str:
    """An argument in round brackets, which grow only if it is tall."""
    return rf"\left({tex}\right)" if any(tall in tex for tall in (r"\frac", r"\sum", r"\left")) else f"({tex})"
