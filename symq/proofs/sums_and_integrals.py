"""SymPy's sums, products and integrals: their variables, and their values at a point.

SymPy's closed forms for them are sometimes wrong, so a value counts only if adding or quadrature confirms it.
"""

import itertools

import mpmath
import sympy
from sympy import Expr
from sympy.core.function import AppliedUndef

from symq._deadline import attempt
from symq.algebra.variables import put
from symq.errors import PrecisionError

BINDERS = (sympy.Sum, sympy.Product, sympy.Integral)
_MOST_TERMS = 2000


def separated(expr: Expr) -> Expr:
    """`expr` with derivatives taken, and a variable of its own for each sum, product, integral and limit.

    Equal sums stay equal. An index is an integer and a variable of integration real, whatever its symbol said.
    """

    def renamed(e: Expr) -> Expr:
        if isinstance(e, sympy.Derivative | sympy.Subs):
            return e.doit(deep=False)
        depth = sum(len(inner.limits) for inner in e.args[0].atoms(*BINDERS)) + len(e.args[0].atoms(sympy.Limit))
        if isinstance(e, sympy.Limit):
            return e.xreplace({e.args[1]: sympy.Symbol(f"_x{depth}", real=True)}) if e.args[2].is_number else e
        if any(len(limit) != 3 for limit in e.limits):
            return e
        body = e.function
        limits: list[tuple[Expr, Expr, Expr]] = []
        for i, (x, low, high) in enumerate(e.limits):
            kind = {"real" if isinstance(e, sympy.Integral) else "integer": True}
            if low.is_nonnegative and (high.is_extended_nonnegative or "integer" in kind):
                kind["positive" if low.is_positive or "real" in kind else "nonnegative"] = True
            new = {x: sympy.Symbol(f"_x{depth + i}", **kind)}
            body = put(body, new)
            limits = [*((k, put(a, new), put(b, new)) for k, a, b in limits), (new[x], low, high)]
        return e.func(body, *limits)

    kinds = (*BINDERS, sympy.Limit, sympy.Derivative, sympy.Subs)
    return expr.replace(lambda e: isinstance(e, kinds), renamed) if expr.has(*kinds) else expr


def counters(expr: Expr) -> set[Expr]:
    """The symbols that must be whole for the sums in `expr` to have a meaning."""
    ends = [end for e in expr.atoms(sympy.Sum, sympy.Product) for limit in e.limits for end in limit[1:]]
    return {x for end in ends if end.is_polynomial() for x in end.free_symbols}


def evaluated(e: Expr) -> Expr:
    """The value of `e`, which has no free symbol outside; it raises where there is none to rely on."""
    if not isinstance(e, BINDERS):
        if isinstance(e, sympy.Limit):
            return _limit(e)
        if not e.has(*BINDERS, sympy.Limit):
            return e
        return e.func(*map(evaluated, e.args))
    if e.free_symbols:
        raise PrecisionError("the sum or integral has a free symbol")
    *inner, (x, low, high) = e.limits
    body, low, high = e.func(e.function, *inner) if inner else e.function, evaluated(low), evaluated(high)
    if isinstance(e, sympy.Integral):
        return _confirmed(e, _quadrature(body, x, low, high))
    if not low.is_Integer or not (high.is_Integer or high is sympy.oo) or high < low - 1:
        raise PrecisionError("conventions differ on a sum whose ends are reversed or not whole")
    if high is sympy.oo:
        return _confirmed(e, _series(body, x, low) if isinstance(e, sympy.Sum) else None)
    if high - low > _MOST_TERMS:
        raise PrecisionError("too long a sum")
    terms = (evaluated(put(body, {x: sympy.Integer(k)})) for k in range(low, high + 1))
    return (sympy.Add if isinstance(e, sympy.Sum) else sympy.Mul)(*terms)


def _confirmed(e: Expr, number: Expr | None) -> Expr:
    """The closed form of `e` if it agrees with `number`; else `e` itself, if SymPy's digits for it do."""
    if number is None:
        raise PrecisionError("no numerical value confirms the closed form")
    done = attempt(0.5, e.doit)
    if number.is_infinite:
        if done == number:
            return number
        raise PrecisionError("the series diverges")
    if done is not None and not done.has(*BINDERS) and _agree(done, number, 1e-25):
        return done
    if number != 0 and _agree(e, number, 0):
        return e
    raise PrecisionError("two ways to find this sum or integral disagree")


def _agree(e: Expr, number: Expr, slack: float) -> bool:
    try:
        found = sympy.N(e, 15)
    except AttributeError:  # SymPy's quadrature breaks on a step function
        return False
    return bool(found.is_finite and not found.has(*BINDERS) and abs(found - number) <= 1e-9 * abs(number) + slack)


def _at(body: Expr, x: Expr, value: Expr, digits: int = 20) -> mpmath.mpc:
    found = sympy.N(evaluated(put(body, {x: value})), digits)
    if not found.is_finite or not found.is_number or found.atoms(sympy.Function):
        raise PrecisionError("the term has no value")
    return mpmath.mpmathify(found)


def _series(body: Expr, x: Expr, low: Expr) -> Expr | None:
    """The sum as a float; infinite if its terms have one sign and fall no faster than 1/k."""
    far = [[_at(body, x, low + k + i) for i in (0, 1)] for k in (1000, 2000)]
    near, next_ = (abs(a) + abs(b) for a, b in far)
    signs = {mpmath.sign(term) for term in itertools.chain(*far)}
    if next_ and next_ > 0.49 * near and signs in ({1}, {-1}):
        return sympy.oo * int(signs.pop().real)
    if next_ > 0.9 * near:
        return None
    # SymPy's own N gives 0 for some series whose first term is 0, so the terms are added here.
    terms: list[mpmath.mpc] = []
    with mpmath.workdps(20):
        while len(terms) < 1000:
            terms += [_at(body, x, low + len(terms) + k) for k in range(25)]
            total = mpmath.fsum(terms)
            if max(near, *map(abs, terms[-10:])) < 1e-14 * abs(total):
                return sympy.sympify(total) if max(map(abs, terms)) < 1e8 * abs(total) else None
            if near > 1e-14 * abs(total) and len(terms) >= 100:
                break
        if near > 0.01 * max(map(abs, terms)):
            return None
    with mpmath.workdps(15):  # terms that fall like a power: extrapolate
        return sympy.sympify(mpmath.nsum(lambda k: _at(body, x, low + int(k), 120), [0, mpmath.inf]))


def _quadrature(body: Expr, x: Expr, low: Expr, high: Expr) -> Expr | None:
    if body.has(*BINDERS, sympy.Limit, AppliedUndef) or not (low.is_extended_real and high.is_extended_real):
        return None
    if body.has(sympy.DiracDelta) or not put(body, {x: sympy.pi}).is_number:
        return None
    with mpmath.workdps(20):
        a, b = (
            mpmath.mpf(float(end)) if end.is_infinite else mpmath.mpmathify(sympy.N(end, 25)) for end in (low, high)
        )
        ends = [a, b] if mpmath.isinf(a) or mpmath.isinf(b) else mpmath.linspace(a, b, 5)
        if mpmath.isfinite(a) and b == mpmath.inf:
            ends = [a, *(a + step for step in (0.1, 3, 100)), b]
        elif a == -mpmath.inf and b == mpmath.inf:  # other nodes than SymPy's, so that the two are independent
            ends = [a, -7, 0.1, 11, b]
        try:
            found, error = mpmath.quad(sympy.lambdify(x, body, "mpmath"), ends, error=True, maxdegree=6)
        except NameError:  # a function that mpmath lacks
            return None
        return sympy.sympify(found) if mpmath.isfinite(found) and error <= 1e-12 * abs(found) + 1e-25 else None


def _limit(e: Expr) -> Expr:
    body, x, end, side = e.args
    found = attempt(1.0, e.doit)
    near = sympy.sign(end) * 10**30 if end.is_infinite else end + sympy.Rational(-1 if str(side) == "-" else 1, 10**30)
    if found is not None and found.is_finite and found.is_number and not isinstance(found, sympy.AccumBounds):
        gap = sympy.N(body - found, 15, subs={x: near}, maxn=600)
        if gap.is_finite and abs(gap) < 1e-9 * (1 + abs(found)):
            return found
    raise PrecisionError("no numerical value confirms the limit")
