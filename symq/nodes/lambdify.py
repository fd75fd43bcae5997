"""Lets `sympy.lambdify` handle symq's nodes: the generated code calls back into symq."""

from functools import cache

import mpmath
import sympy
from sympy import Expr

from symq._exact import Scalar, exact
from symq._numpy import numpy
from symq.algebra.variables import put
from symq.nodes.answers import answer, source_of
from symq.nodes.float_arrays import Floats, curve, to_float
from symq.nodes.node import LAMBDIFIED


@cache
def _formula(number: int) -> tuple[Expr, tuple[Expr, ...]]:
    """The node with this number, and its symbols in the order of the call."""
    node = LAMBDIFIED[number]
    return source_of(node), tuple(sympy.ordered(node.free_symbols))


def _at(number: int, arguments: tuple[Scalar, ...]) -> Expr:
    expr, symbols = _formula(number)
    return put(expr, {symbol: exact(x) for symbol, x in zip(symbols, arguments, strict=True)})


def symq_mpf(number: int, *arguments: Scalar) -> mpmath.mpf | mpmath.mpc:
    """The node at mpmath's current precision."""
    return answer(_at(number, arguments))._to_mpmath(mpmath.mp.prec, allow_ints=False)


def symq_float(number: int, *arguments: "float | Floats") -> "float | Floats":
    """The node at floats or arrays of them."""
    expr, symbols = _formula(number)
    arrays = [i for i, x in enumerate(arguments) if numpy.ndim(x)]
    if len(arrays) == 1:
        points = numpy.asarray(arguments[arrays[0]], dtype=float)
        if numpy.isfinite(points).all() and (points > 0).all():
            fixed = {symbols[i]: exact(x) for i, x in enumerate(arguments) if i != arrays[0]}
            return curve(put(expr, fixed), symbols[arrays[0]], points.ravel()).reshape(points.shape)

    def one(*numbers: Scalar) -> float:
        return to_float(answer(_at(number, numbers)))

    return numpy.vectorize(one, otypes=[float])(*arguments) if arrays else one(*arguments)
