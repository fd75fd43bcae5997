"""Lets `sympy.lambdify` handle symq's nodes: the generated code calls back into symq."""

from typing import Any

import mpmath
import sympy
from sympy import Expr

from symq._exact import exact
from symq._numpy import numpy
from symq.transforms.answers import answer, source_of
from symq.transforms.curves import curve, to_float
from symq.transforms.variables import put

_NODES: dict[tuple[Expr, tuple[Expr, ...]], int] = {}
_BY_NUMBER: list[tuple[Expr, tuple[Expr, ...]]] = []


def code(node: Expr, printer: Any) -> str:
    """Source code that evaluates `node` for the printer's library."""
    key = source_of(node), tuple(sorted(node.free_symbols, key=sympy.default_sort_key))
    if key not in _NODES:
        _BY_NUMBER.append(key)
        _NODES[key] = _BY_NUMBER.index(key)
    name = "symq_mpf" if "mpmath" in printer.printmethod else "symq_float"
    arguments = ", ".join([str(_NODES[key]), *(printer._print(symbol) for symbol in key[1])])
    return f"{printer._module_format(f'{__name__}.{name}')}({arguments})"


def _at(number: int, arguments: tuple[Any, ...]) -> Expr:
    expr, symbols = _BY_NUMBER[number]
    return put(expr, {symbol: exact(x) for symbol, x in zip(symbols, arguments, strict=True)})


def symq_mpf(number: int, *arguments: Any) -> Any:
    """The node at mpmath's current precision."""
    return answer(_at(number, arguments))._to_mpmath(mpmath.mp.prec, allow_ints=False)


def symq_float(number: int, *arguments: Any) -> Any:
    """The node at floats or arrays of them."""
    expr, symbols = _BY_NUMBER[number]
    arrays = [i for i, x in enumerate(arguments) if numpy.ndim(x)]
    if len(arrays) == 1:
        points = numpy.asarray(arguments[arrays[0]], dtype=float)
        if numpy.isfinite(points).all() and (points > 0).all():
            fixed = {symbols[i]: exact(x) for i, x in enumerate(arguments) if i != arrays[0]}
            return curve(put(expr, fixed), symbols[arrays[0]], points.ravel()).reshape(points.shape)

    def one(*numbers: Any) -> float:
        return to_float(answer(_at(number, numbers)))

    return numpy.vectorize(one, otypes=[float])(*arguments) if arrays else one(*arguments)
