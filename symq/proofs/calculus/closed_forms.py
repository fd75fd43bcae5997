"""Closed forms that SymPy proposes, and that count only once they are checked.

SymPy's answer holds for generic values, and may be finite where the integral is not. So it is asked only for an
antiderivative, which is checked by differentiating and by continuity, or for a sum that telescopes.
"""

import sympy
from sympy import Expr
from sympy.concrete.gosper import gosper_term

from symq._deadline import attempt
from symq.algebra.rational_functions import is_rational, linear
from symq.algebra.terms import terms_in
from symq.algebra.variables import put
from symq.nodes.node import Node
from symq.proofs.calculus.context import Context, Stuck
from symq.proofs.calculus.limits import limit_as_it_grows
from symq.proofs.calculus.unknowns import Unknown
from symq.proofs.continuity import is_continuous
from symq.proofs.normal_form import reduced

_SECONDS = 2.0  # for SymPy's search
_NOT_ELEMENTARY = (Node, Unknown, sympy.Sum, sympy.Integral, sympy.Product, sympy.Limit, sympy.Derivative)


def by_antiderivative(body: Expr, x: Expr, low: Expr, high: Expr, context: Context) -> Expr:
    """The integral, by the fundamental theorem of calculus. The integrand must be continuous up to each finite end."""
    if body.has(*_NOT_ELEMENTARY, sympy.Piecewise):
        raise Stuck
    if not is_continuous(body, x, low, high, context.domain):
        raise context.lacking("the integrand is continuous")
    plain = {y: sympy.Dummy(y.name, positive=True) for y in body.free_symbols if y.is_real is None}
    proposed = attempt(_SECONDS, lambda: sympy.integrate(put(body, plain), x, conds="none", meijerg=False))
    if proposed is None or proposed.has(*_NOT_ELEMENTARY):
        raise Stuck
    primitive = put(proposed, {new: old for old, new in plain.items()})
    _require_no_pole(primitive, x, context)
    if not is_continuous(primitive, x, low, high, context.domain):
        raise Stuck
    if reduced(primitive.diff(x) - body, context.domain) != 0:
        raise Stuck
    upper, lower = (_at_an_end(primitive, x, end, context) for end in (high, low))
    context.used("the fundamental theorem of calculus")
    return upper - lower


def closed_sum(body: Expr, k: Expr, count: Expr, context: Context) -> Expr:
    """The sum of `count` terms from k = 0: a zeta function, or differences of what Gosper's algorithm proposes."""
    constant, term = body.as_independent(k, as_Add=False)
    base, exponent = term.as_base_exp()
    if count is sympy.oo and base == k + 1 and exponent.is_Integer and exponent < -1:
        context.used("the series of the zeta function")
        return constant * sympy.zeta(-exponent)
    ratio = None if body.has(*_NOT_ELEMENTARY) else attempt(_SECONDS, lambda: gosper_term(body, k))
    if ratio is None:
        raise Stuck
    partial = sympy.factor(ratio * body)
    if not (context.is_defined(body) and context.is_defined(partial)):
        raise Stuck
    if reduced(put(partial, {k: k + 1}) - partial - body, context.domain) != 0:
        raise Stuck
    total = _at_an_end(partial, k, count, context) - put(partial, {k: sympy.S.Zero})
    context.used("a telescoping sum")
    return total


def _require_no_pole(expr: Expr, x: Expr, context: Context) -> None:
    """Its coefficients must have a value for all the parameters, and not only for generic ones."""
    for power in sympy.ordered(expr.atoms(sympy.Pow)):
        if x not in power.base.free_symbols and not power.exp.is_nonnegative:
            context.require(power.base, "!=")


def _at_an_end(expr: Expr, x: Expr, end: Expr, context: Context) -> Expr:
    if not end.is_infinite:
        return put(expr, {x: end})
    far = sympy.Dummy("x", positive=True, integer=x.is_integer)
    return limit_as_it_grows(put(expr, {x: far if end is sympy.oo else -far}), far, context)


def derivative_of_order(expr: Expr, x: Expr, order: Expr, context: Context) -> Expr:
    """The derivative of a whole order that is a symbol, of a sum of powers of lines and exponentials of lines."""
    if not (order.is_integer and context.holds(order, ">=")) or x in order.free_symbols:
        raise Stuck
    parts = sympy.apart(expr, x) if is_rational(expr, x) and not expr.has(*_NOT_ELEMENTARY) else expr
    parts = parts.replace(lambda e: e.is_Pow and not e.exp.is_Integer, lambda e: _over_its_factors(e, context))
    if reduced(parts - expr, context.domain) != 0:
        raise Stuck
    _require_no_pole(parts, x, context)
    terms = []
    for constant, factors in terms_in(parts, x):
        base, exponent = (term := sympy.Mul(*factors)).as_base_exp()
        if not factors:
            terms.append(constant * sympy.KroneckerDelta(order, 0))
        elif base is sympy.E and (line := linear(exponent, x)):
            terms.append(constant * line[0] ** order * term)
        elif x not in exponent.free_symbols and (line := linear(base, x)) and context.holds(-exponent, ">"):
            context.require(base, "!=" if exponent.is_integer else ">")
            rising = sympy.gamma(order - exponent) / sympy.gamma(-exponent)
            terms.append(constant * (-line[0]) ** order * rising * base ** (exponent - order))
        else:
            raise Stuck
    context.used("the derivatives of a power and of an exponential")
    return sympy.Add(*terms)


def _over_its_factors(power: Expr, context: Context) -> Expr:
    factors = [factor.as_base_exp() for factor in sympy.Mul.make_args(power.base)]
    is_positive = all(context.holds(base, ">") for base, _ in factors)
    return sympy.Mul(*(base ** (times * power.exp) for base, times in factors)) if is_positive else power
