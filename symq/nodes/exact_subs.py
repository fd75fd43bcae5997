"""Substitution into a plain answer, without the cancellation of floating point.

SymPy's `subs` computes with the floats that it is given, so 1 - exp(-t) is 0 at t = 1e-20, and a tail that is 1 minus
a sum can come out negative. Making every such answer a node would take SymPy's other operations away from it.
"""

from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from operator import methodcaller
from types import new_class
from typing import ClassVar, TypeAlias

import sympy
from mpmath.libmp import dps_to_prec, prec_to_dps
from sympy import Expr

from symq import _storage
from symq._exact import exact
from symq._storage import Recipe
from symq.algebra.signs import with_zero_shown
from symq.algebra.variables import put
from symq.errors import PrecisionError
from symq.nodes.one_sided import value_near
from symq.nodes.piecewise import Piecewise
from symq.numerics.balls import ball
from symq.numerics.precision import refine, to_sympy

Substitution: TypeAlias = Expr | Mapping[Expr, Expr] | Iterable[tuple[Expr, Expr]]

_NOT_FINITE = (sympy.oo, -sympy.oo, sympy.zoo, sympy.nan)
_MOST_LOST_BITS = 4096  # to cancellation. Past that the value is taken for a 0 or a 0/0, and is found exactly
_SMALL = sympy.Dummy("x")


def _still_exact(operation: Callable[..., Expr]) -> Callable[..., Expr]:
    """An operator of SymPy's, whose result keeps the exact `subs` unless a node or a float has come into it."""

    def method(self: "ExactSubs", other: object) -> Expr:
        result = operation(self.plain, other.plain if isinstance(other, ExactSubs) else other)
        if not isinstance(result, Expr) or not result.is_commutative:
            return result
        is_plain = not any(part.is_Float or hasattr(part, "_ball") for part in sympy.preorder_traversal(result))
        if isinstance(result := ExactSubs(result) if is_plain else result, ExactSubs):
            result.float_bits = self.float_bits or getattr(other, "float_bits", None)
        return result

    return method


class ExactSubs:
    """ExactSubs(form) is the SymPy expression `form` in all but `subs`, which keeps every digit and resolves a 0/0.

    It is an instance of the form's own class, and equal to the form. The four arithmetic operations keep that.
    """

    sympy_class: ClassVar[type]
    args: tuple[Expr, ...]
    is_commutative = True
    float_bits: int | None = None  # the precision of the floats that were substituted so far, if any
    _plain: Expr = None

    def __new__(cls, *args: Expr, **options: bool) -> Expr:
        if cls is not ExactSubs:  # SymPy builds another expression of this class
            return cls.sympy_class(*args, **options)
        (form,) = args
        own = _CLASSES.get(form.func)
        return sympy.Basic.__new__(own, *form.args) if own and form.free_symbols else form

    @property
    def func(self) -> type:
        return self.sympy_class

    @property
    def plain(self) -> Expr:
        """The form."""
        if self._plain is None:
            self._plain = self.sympy_class(*self.args, evaluate=False)
        return self._plain

    def __eq__(self, other: object) -> bool:
        return bool(self.plain == (other.plain if isinstance(other, ExactSubs) else other))

    def __hash__(self) -> int:
        return hash(self.plain)

    def __reduce_ex__(self, protocol: object) -> Recipe:
        return _storage.dump(ExactSubs, _storage.unevaluated((self.plain,)))

    def __copy__(self) -> Expr:
        return self

    def evalf(self, n: int = 15, subs: Mapping[Expr, Expr] | None = None, *others: object, **options: object) -> Expr:
        """SymPy tracks the error of its own classes only, and not through the `subs` given here."""
        if subs and set(subs) >= self.plain.free_symbols:
            values = {x: exact(subs[x]) for x in self.plain.free_symbols}
            if all(value.is_number and not value.has(*_NOT_FINITE) for value in values.values()):
                return with_zero_shown(_at_a_point(self.plain, values, dps_to_prec(n))).evalf(
                    n, None, *others, **options
                )
        return self.plain.evalf(n, subs, *others, **options)

    n = evalf

    _op_priority = 10.00001  # above SymPy's own, so that `Integer(1) - answer` comes to the operators below
    __add__, __radd__ = _still_exact(Expr.__add__), _still_exact(Expr.__radd__)
    __sub__, __rsub__ = _still_exact(Expr.__sub__), _still_exact(Expr.__rsub__)
    __mul__, __rmul__ = _still_exact(Expr.__mul__), _still_exact(Expr.__rmul__)
    __truediv__, __rtruediv__ = _still_exact(Expr.__truediv__), _still_exact(Expr.__rtruediv__)

    def _eval_subs(self, old: Expr, new: Expr) -> Expr | None:
        return self.subs(old, new) if old.is_Symbol and new.is_number else self.plain._eval_subs(old, new)

    def subs(self, *args: Substitution, **options: bool) -> Expr:
        """As SymPy's. A float means what was typed, and once every symbol has a value the result is a float."""
        is_dict = len(args) == 1 and isinstance(args[0], Mapping | sympy.Dict | set)
        if not (len(args) == 2 or is_dict or (len(args) == 1 and sympy.utilities.iterables.iterable(args[0]))):
            return self.plain.subs(*args)  # for its error
        given = [args] if len(args) == 2 else dict(args[0]).items() if is_dict else args[0]
        pairs = [(sympy.Symbol(old) if isinstance(old, str) else old, sympy.sympify(new)) for old, new in given]
        if not all(isinstance(new, Expr) and not new.is_Matrix for _, new in pairs):
            return self.plain.subs(dict(pairs) if is_dict else pairs, **options)
        precisions = [max(number._prec, 53) for _, new in pairs for number in new.atoms(sympy.Float)]
        bits = min(filter(None, [self.float_bits, *precisions]), default=None)
        pairs = [(old, exact(new)) for old, new in pairs]
        values = {old: new for old, new in reversed(pairs) if old in self.plain.free_symbols}
        is_point = all(type(old) is sympy.Symbol or old in values for old, _ in pairs)
        is_point &= all(new.is_number and not new.has(*_NOT_FINITE) for _, new in pairs)
        if bits and is_point:
            result = _at_a_point(self.plain, values, bits)
        elif (result := self.plain.subs(dict(pairs) if is_dict else pairs, **options)).has(sympy.nan) and is_point:
            result = _at_a_point(self.plain, values, None)
        if result.is_number:
            result = with_zero_shown(result)
            return result.evalf(prec_to_dps(bits)) if bits else result
        if not all(isinstance(old, sympy.Symbol) for old, _ in pairs):  # no limit in one symbol alone would be right
            return result
        if isinstance(result := ExactSubs(result), ExactSubs):
            result.float_bits = bits
        return result


_storage.register(ExactSubs)
_CLASSES = {  # each has the name of its base, by which SymPy sorts and prints it
    base: new_class(base.__name__, (ExactSubs, base), exec_body=methodcaller("update", sympy_class=base))
    for base in (sympy.Add, sympy.Mul, sympy.Pow, Piecewise)
}


def _at_a_point(form: Expr, values: Mapping[Expr, Expr], bits: int | None) -> Expr:
    """`form` with numbers for some symbols, or its limit there. A float of `bits` is found in ball arithmetic."""
    if bits and values.keys() == form.free_symbols:
        with suppress(PrecisionError):
            enclosure = refine(lambda: ball(form, {x: ball(v) for x, v in values.items()}), bits, _MOST_LOST_BITS)
            return to_sympy(enclosure, bits)
    for x, value in values.items():
        there = put(form, {x: value})
        is_undefined = there.has(sympy.nan) and not form.has(sympy.nan)
        limit = value_near(put(form, {x: value + _SMALL}), _SMALL, lambda c: c) if is_undefined else None
        form = there if limit is None else limit
    return form
