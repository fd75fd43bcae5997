"""Many values of one formula as floats, each with 12 right digits, or with fewer inside `best_effort`.

A sum of exponentials runs in NumPy with a bound on its rounding error. Every other formula, and every point where
that bound is too wide, goes through ball arithmetic.
"""

from functools import lru_cache

import sympy
from flint import acb, arb
from sympy import Expr

from symq._exact import exact
from symq._numpy import Complexes, Floats, numpy
from symq._progress import progress
from symq.algebra.polynomial_roots import roots_of
from symq.algebra.variables import put
from symq.errors import InvalidModelError
from symq.nodes.digits.few_digits import accepts_fewer, report, sure_digits
from symq.nodes.node import open_nodes, outer_nodes
from symq.nodes.root_sum import RootSum
from symq.numerics.balls import ball, program
from symq.numerics.curve_context import along_curve, float_bits, invisible
from symq.numerics.precision import Ball, digits_of, precision, refine, working

_UNDERFLOW = arb(2) ** -1080
_NEGLIGIBLE = 48  # terms below exp(-48) times the largest add up to less than one rounding of it


def to_float(expr: Expr) -> float:
    """The float nearest to `expr`, to 12 digits. What is too small for a float is 0."""
    found = to_number(expr)
    if isinstance(found, complex):
        raise InvalidModelError(f"the value is {found:.6g}, which is not real; ask for one point at a time")
    return found


def to_number(expr: Expr) -> float | complex:
    """As `to_float`, for a value that may be complex."""
    if expr.is_Atom and expr in (sympy.oo, -sympy.oo):  # asking a sum would evaluate its terms one by one
        return float(expr)

    def evaluate() -> Ball:
        found = ball(expr)
        if found.is_finite() and found.rad() < invisible():
            return found.mid()
        return arb(0) if found.is_finite() and found.abs_upper() < _UNDERFLOW else found

    found = refine(evaluate, float_bits(), or_fewer=accepts_fewer(), quickly=accepts_fewer())
    if found.rel_accuracy_bits() < float_bits():
        return _with_fewer_digits(found)
    return complex(found) if isinstance(found, acb) else float(found)


def _with_fewer_digits(value: Ball) -> float:
    """Rounded to its sure digits. A plot would show the rounding, and has a gap where there is not one digit."""
    if not invisible():
        return float(f"{float(value):.{sure_digits(value, 12)}g}")
    report(1 if digits_of(value) < 2 and value.rad() > 4 * invisible() else 2)
    return float(value) if value.is_finite() and value.rel_accuracy_bits() > 4 else numpy.nan


def curve(expr: Expr, t: Expr, points: Floats) -> Floats:
    """`expr` at each of `points`, which are finite and not negative."""
    result = numpy.full(points.shape, numpy.nan)
    modes = _modes(expr, t) if points.size > 8 else None
    if modes is not None:
        result = _sum_of_modes(*modes, points)
    todo = sorted(numpy.flatnonzero(numpy.isnan(result)), key=lambda i: -points[i])
    with along_curve(float(points.max(initial=0))):
        for i in progress(todo, "points"):
            result[i] = to_float(put(expr, {t: exact(points[i])}))
    return result


def _sum_of_modes(weights: Complexes, rates: Complexes, points: Floats) -> Floats:
    """The sum of weight * exp(rate * t); NaN where rounding could reach the twelfth digit."""
    result = numpy.empty(points.shape)
    block = max(1, 1_000_000 // len(rates))
    with numpy.errstate(all="ignore"):
        for start in range(0, len(points), block):
            times = points[start : start + block]
            log_sizes = numpy.outer(rates.real, times)
            log_sizes += numpy.log(abs(weights))[:, None]
            largest = log_sizes.max(axis=0)
            at, mode = numpy.nonzero(~(log_sizes < largest - _NEGLIGIBLE).T)
            firsts = numpy.searchsorted(at, numpy.arange(len(times)))
            exponents = times[at] * rates[mode]
            terms = weights[mode] * numpy.exp(exponents)
            found = numpy.add.reduceat(terms.real, firsts)
            roundings = abs(terms) * (3 * abs(exponents) + 9 + numpy.log2(len(rates)))
            error = numpy.add.reduceat(roundings, firsts) * 2.0**-53
            good = (error < 2.0 ** -float_bits() * abs(found)) & (abs(found) > 1e-280)
            result[start : start + block] = numpy.where(good, found, numpy.where(largest < -760, 0.0, numpy.nan))
    return result


@lru_cache(maxsize=64)
def _modes(expr: Expr, t: Expr) -> tuple[Complexes, Complexes] | None:
    """Weights and rates, if `expr` is a sum of constants times exponentials of t."""
    if any(node._keeps_guard for node in outer_nodes(expr)):  # its form holds for some t only
        return None
    direct = expr._modes(56) if hasattr(expr, "_modes") and expr.args[2] == t else None
    found = [(complex(w), complex(rate)) for w, rate in direct] if direct else _modes_of_form(expr, t)
    if found is None:
        return None
    weights, rates = numpy.array(found).T
    usable = numpy.isfinite(weights).all() and (abs(weights) > 1e-290).all() and (abs(weights) < 1e15).all()
    return (weights, rates) if usable else None


def _modes_of_form(expr: Expr, t: Expr) -> list[tuple[complex, complex]] | None:
    found: list[tuple[complex, complex]] = []
    for term in sympy.Add.make_args(open_nodes(expr, eager=True)):
        constant, rest = term.as_independent(t, as_Add=False)
        if isinstance(rest, RootSum) and t not in rest.polynomial.free_symbols:
            pairs = _modes_of_roots(constant, rest, t)
        elif rest == 1 or (isinstance(rest, sympy.exp) and t not in (rest.args[0] / t).free_symbols):
            pairs = [(_complex(constant), 0j if rest == 1 else _complex(rest.args[0] / t))]
        else:
            return None
        if pairs is None:
            return None
        found += pairs
    return found


def _complex(number: Expr) -> complex:
    return complex(numpy.nan) if outer_nodes(number) else complex(refine(lambda: ball(number), 56))


def _modes_of_roots(constant: Expr, node: RootSum, t: Expr) -> list[tuple[complex, complex]] | None:
    r = node.args[1]
    weight = put(node.term, {sympy.exp(r * t): sympy.S.One})
    if t in weight.free_symbols or outer_nodes(weight):
        return None
    pairs: list[tuple[Ball, Ball]] = []

    def least_accurate() -> Ball:
        roots = roots_of(node.polynomial, r, precision())
        if roots is None:
            return arb.nan()
        with working(precision() + 2 * len(roots)):  # the weights cancel, and the roots have these bits to spare
            at, scale = program(weight, r), ball(constant)
            pairs[:] = [(acb(scale * at(root)), root) for root in roots]
        return abs(min((x for pair in pairs for x in pair), key=lambda x: x.rel_accuracy_bits()))

    refine(least_accurate, 56)
    return [(complex(w), complex(root)) for w, root in pairs]
