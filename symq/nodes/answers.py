"""Turns a formula made of nodes into the answer a user sees.

The answer is an ordinary SymPy expression wherever that is safe. It is `Guarded` where it is not: where SymPy's `N`
would lose its digits to cancellation, or where a substitution could make two poles meet and the formula read 0/0.
"""

from collections.abc import Callable, Mapping

import sympy
from sympy import Expr
from sympy.printing.pretty.stringpict import prettyForm
from sympy.printing.printer import Printer

from symq._exact import holds_infinity
from symq.algebra.field import tidy
from symq.algebra.signs import sign
from symq.algebra.variables import is_held, put
from symq.errors import LimitError
from symq.nodes.node import Node, open_nodes, outer_nodes
from symq.numerics.balls import ball
from symq.numerics.precision import Ball, working

# SymPy's N tracks the error of these, and makes good about 330 bits of cancellation.
_TRACKED = (sympy.exp, sympy.log, sympy.sin, sympy.cos, sympy.atan)
_SAFE_LOSS = 100


class Guarded(Node):
    """Shows `form`, but substitutes into and evaluates `source`, which equals it. `doit()` gives the bare form."""

    @property
    def form(self) -> Expr:
        return self.args[0]

    @property
    def source(self) -> Expr:
        return self.args[1]

    @property
    def precedence(self) -> int:
        return sympy.printing.precedence.precedence(self.form)

    def _put(self, values: Mapping[Expr, Expr]) -> Expr:
        source = put(self.source, values)
        return self if source is self.source else source

    def _eval_subs(self, old: Expr, new: Expr) -> Expr | None:
        if old.is_Symbol:
            return super()._eval_subs(old, new)
        form = self.form._subs(old, new)  # a change of notation, such as lambda/mu to rho
        return self if form == self.form else form

    def _operation(self, variables: tuple[Expr, ...]) -> tuple[Callable[..., Ball], tuple[Expr, ...]]:
        return lambda x: x, (self.source,)

    def _eval_evalf(self, prec: int) -> Expr | None:
        return super()._eval_evalf(prec) if self.is_number else None

    def _explicit(self, eager: bool) -> Expr:
        return self.form

    def normal(self) -> Expr:
        """`simplify` calls this first, and so gets to work on the form."""
        return self.form

    def _eval_simplify(self, **options: object) -> Expr:
        return self if outer_nodes(self.form) or self.is_number else sympy.simplify(self.form, **options)

    def _eval_expand_basic(self, **hints: object) -> Expr:
        return self if self.is_number else self.form

    def _eval_derivative(self, symbol: Expr) -> Expr:
        return answer(self.source.diff(symbol))

    def _eval_rewrite_as_tractable(self, *args: Expr, **options: object) -> Expr:
        """`limit` asks for this."""
        return self.form.rewrite("tractable", **options)

    def _eval_nseries(self, x: Expr, n: Expr, logx: Expr | None, cdir: int = 0) -> Expr:
        return (
            super()._eval_nseries(x, n, logx) if outer_nodes(self.form) else self.form._eval_nseries(x, n, logx, cdir)
        )

    def _eval_Integral(self, *limits: sympy.Tuple, **options: object) -> Expr:
        return sympy.Integral(self.form, *limits, **options)

    def _sympystr(self, printer: Printer) -> str:
        text = printer._print(self.form)
        return f"({text})" if self.form.is_Add and printer._print_level > 1 else text

    def _latex(self, printer: Printer) -> str:
        text = printer._print(self.form)
        return rf"\left({text}\right)" if self.form.is_Add and printer._print_level > 1 else text

    def _pretty(self, printer: Printer) -> prettyForm:
        drawn = printer._print(self.form)
        return prettyForm(*drawn.parens()) if self.form.is_Add and printer._print_level > 1 else drawn


def source_of(expr: Expr) -> Expr:
    """`expr` with its guards taken off, ready to go into another formula."""
    guards = {node: node.source for node in outer_nodes(expr) if isinstance(node, Guarded)}
    return put(expr, guards) if guards else expr


def answer(source: Expr, cancel: bool = False) -> Expr:
    """The answer for `source`. With `cancel`, the explicit form is also cancelled and factored if that is shorter."""
    source = source_of(source)
    form = open_nodes(source, eager=True)
    if cancel:
        form = shorter(form, collect=True)
    if any(getattr(node, "_keeps_guard", False) for node in outer_nodes(source)):
        return source if form.has(sympy.nan, sympy.zoo) else Guarded(form, source)
    if not form.args and not isinstance(form, Node) and not form.has(sympy.nan, sympy.zoo):
        return form
    if form.has(sympy.nan, sympy.zoo):
        form = source
    if isinstance(form, Node) and form == source:
        return form
    if any(not getattr(node, "_abstract", False) for node in outer_nodes(form)):
        return Guarded(form, source)
    if form.is_number:
        return form if _sympy_can_evaluate(form) else Guarded(form, source)
    if any(map(_hangs_subs, form.atoms(sympy.Pow, sympy.Function))):
        return Guarded(form, source)
    return form if form == source or _holds_everywhere(form, source) else Guarded(form, source)


def shorter(expr: Expr, collect: bool = False) -> Expr:
    """`expr` tidied, unless that makes it much longer."""
    size = _size(expr)
    if size > 5000:
        return expr
    try:
        exponents = {e: sympy.exp(tidy(e.args[0])) for e in expr.atoms(sympy.exp) if e.args[0].has(sympy.Add)}
        tidied = tidy(put(expr, exponents), collect)
    except LimitError:
        return expr
    return tidied if _size(tidied) <= 1.3 * size else expr


def _hangs_subs(e: Expr) -> bool:
    """Whether SymPy's own `subs` could work out a huge number from `e`: see `exact_power` and `is_held`."""
    return bool(e.exp.is_Rational and e.exp.q >= 64 and e.base.free_symbols) if e.is_Pow else is_held(e)


def _size(expr: Expr) -> int:
    return 1 + sum(map(_size, expr.args))


def _sympy_can_evaluate(number: Expr) -> bool:
    if holds_infinity(number) or number.has(sympy.I):
        return True
    if not all(isinstance(f, _TRACKED) for f in number.atoms(sympy.Function)) or number.has(sympy.Sum):
        return False
    with working(2 * _SAFE_LOSS):
        found = ball(number)
        return bool(found.is_finite() and found.rel_accuracy_bits() >= _SAFE_LOSS)


def _holds_everywhere(form: Expr, source: Expr) -> bool:
    """Whether no positive values of the symbols put a 0 under a fraction bar or a minus under a root."""
    if form.has(sympy.Sum, sympy.LambertW, sympy.besseli, sympy.KroneckerDelta):
        return False
    given = {p.base for p in _risky_powers(source)}
    return all(
        sign(p.base) in ((1, -1) if p.exp.is_Integer else (1,)) or p.base in given or -p.base in given
        for p in _risky_powers(form)
    )


def _risky_powers(expr: Expr) -> list[Expr]:
    hidden = {node: sympy.Dummy() for node in outer_nodes(expr)}
    powers = expr.xreplace(hidden).atoms(sympy.Pow)
    return [p for p in powers if p.exp.is_Rational and (p.exp < 0 or not p.exp.is_Integer) and p.base.free_symbols]
