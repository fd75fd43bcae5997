"""Where a formula is continuous, which is what makes an integral proper and an antiderivative usable."""

import sympy
from sympy import Expr
from sympy.core.function import AppliedUndef

from symq.algebra.variables import dependents, put
from symq.nodes.node import Node
from symq.proofs.calculus.inequalities import signs_of
from symq.proofs.calculus.unknowns import Unknown
from symq.proofs.domain import Domain
from symq.transforms.general_time import Abstract, AbstractTail

_EVERYWHERE = (
    *(sympy.Add, sympy.Mul, sympy.exp, sympy.sin, sympy.cos, sympy.sinh, sympy.cosh, sympy.erf, sympy.erfc),
    *(sympy.Abs, sympy.Max, sympy.Min, sympy.atan),
)
_BOUNDED = (sympy.Heaviside, sympy.sign, sympy.floor, sympy.ceiling)
_PRESUMED = (Unknown, AppliedUndef, sympy.Indexed, Abstract, AbstractTail)  # a verdict says what it takes these to be


def is_continuous(body: Expr, x: Expr, low: Expr, high: Expr, domain: Domain, jumps: bool = False) -> bool:
    """Whether `body` is real and continuous for low <= x <= high. With `jumps`, steps and distributions may occur."""
    own = sympy.Dummy(x.name, **{"nonnegative" if domain.signs(low) <= {0, 1} else "real": True})
    ends = [(gap, ">=") for gap in (own - low, high - own) if not gap.has(sympy.oo, -sympy.oo) and gap != own]
    inside = Domain([*ends, *domain.conditions])

    def has_signs(e: Expr, allowed: set[int]) -> bool:
        return inside.signs(e) <= allowed or signs_of(e, inside)[0] <= allowed

    def is_fine(e: Expr) -> bool:
        if e == own or isinstance(e, _EVERYWHERE) or (jumps and isinstance(e, (*_BOUNDED, Node, sympy.Tuple))):
            return True
        if e.is_Pow and e.exp.is_integer and own not in e.exp.free_symbols:
            return has_signs(e.exp, {0, 1}) or has_signs(e.base, {-1, 1})
        if e.is_Pow:
            return has_signs(e.base, {1}) or (has_signs(e.base, {0, 1}) and has_signs(e.exp, {1}))
        if isinstance(e, sympy.log | sympy.gamma | sympy.factorial):
            return has_signs(e.args[0] + int(isinstance(e, sympy.factorial)), {1})
        return False

    body = put(body, {x: own})
    opaque = {node: own for node in body.atoms(Node) if own in node.free_symbols} if jumps else {}
    return not body.has(sympy.I) and all(map(is_fine, dependents(put(body, opaque), own)))


def is_proper(total: Expr, domain: Domain) -> bool:
    """Whether a sum or a product has finitely many terms, or an integral a finite range and a bounded integrand."""
    if sympy.Tuple(*total.limits).has(sympy.oo, -sympy.oo):
        return False
    if not isinstance(total, sympy.Integral) or total.has(*_PRESUMED):
        return True
    if any(len(limit) != 3 for limit in total.limits):
        return False
    ranges = [(gap, ">=") for x, low, high in total.limits[1:] for gap in (x - low, high - x)]
    inside = Domain([*ranges, *domain.conditions])

    def is_bounded(x: Expr, low: Expr, high: Expr) -> bool:
        ordered = [(a, b) for a, b in ((low, high), (high, low)) if inside.signs(b - a) <= {0, 1}]
        return is_continuous(total.function, x, *(ordered or [(-sympy.oo, sympy.oo)])[0], inside, jumps=True)

    return all(is_bounded(*limit) for limit in total.limits)


def improper_parts(expr: Expr, domain: Domain) -> set[Expr]:
    """The sums, integrals and limits of known terms that might have no finite value."""
    if isinstance(expr, Node) or not expr.args:
        return set()
    if isinstance(expr, sympy.Sum | sympy.Product | sympy.Integral | sympy.Limit) and not expr.has(*_PRESUMED):
        is_safe = not isinstance(expr, sympy.Limit) and is_proper(expr, domain)
        return set() if is_safe and not improper_parts(expr.function, domain) else {expr}
    return set().union(*(improper_parts(part, domain) for part in expr.args))


def converge_alike(lhs: Expr, rhs: Expr, domain: Domain) -> bool:
    """Whether algebra can cancel no infinity in an equation: each side has one part that may diverge, or none has."""
    return len(improper_parts(lhs, domain)) == len(improper_parts(rhs, domain)) <= 1
