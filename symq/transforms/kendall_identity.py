"""Inverts a function of a busy period's transform without solving for it.

In the Bromwich integral put s = phi(u) = u - rate + rate B(u). The root theta becomes B(u), and

    f(t) = the inverse at t, in u, of  F(phi(u)) phi'(u) exp(-rate t (1 - B(u))).

For the busy period itself that is Kendall's identity. It brings the delays of the service time, which the root hides,
out where the delay expansion can treat them exactly.
"""

import math
from functools import lru_cache

import sympy
from sympy import Expr

from symq.algebra.rational_functions import linear
from symq.algebra.series import taylor
from symq.algebra.variables import dependents, put
from symq.errors import PrecisionError
from symq.inputs.table import Table
from symq.nodes.node import Kernel
from symq.numerics.balls import rough
from symq.transforms.atom_sum import AtomSum
from symq.transforms.busy_root import BusyRoot
from symq.transforms.delays import has_delays, mark

_MOST_DELAYS, _MOST_ATOMS = 40, 400  # how many of the shortest delay may fit into t for the exact expansion
_MOST_TERMS = 500  # of a table that is written out; with no lattice, far fewer delays can be expanded


def roots_in(transform: Expr, s: Expr) -> list[BusyRoot]:
    """The busy periods that the transform depends on."""
    return [e for e in dependents(transform, s) if isinstance(e, BusyRoot)] if transform.has(BusyRoot) else []


@lru_cache(maxsize=64)
def _substituted(transform: Expr, s: Expr) -> tuple[Expr, Expr, Expr] | None:
    """F(phi(u)) phi'(u), B(u) and the rate, with u called s; None unless there is just one root, at a multiple of s."""
    roots = roots_in(transform, s)
    if len(roots) != 1 or (scale := roots[0].argument / s).has(s) or scale == 0:
        return None
    service, rate, marker = roots[0].service(scale * s), roots[0].args[2] / scale, sympy.Dummy()
    phi = s - rate + rate * marker
    found = put(put(transform, {roots[0]: marker}), {s: phi})
    found = found.replace(
        lambda e: e.is_Add and e.has(marker) and e.is_polynomial(marker, s) and sympy.degree(e, marker) == 1,
        sympy.expand_mul,
    )
    return put(with_delays_outside(found, marker), {marker: service}) * (1 + rate * service.diff(s)), service, rate


def with_delays_outside(expr: Expr, marker: Expr) -> Expr:
    """Each exp(-d (s + rate - rate marker)) as a product, of which one factor is the delay d."""
    expr = expr.replace(lambda e: isinstance(e, AtomSum) and e.has(marker), lambda e: e.doit())
    return expr.replace(
        lambda e: isinstance(e, sympy.exp) and e.has(marker),
        lambda e: sympy.Mul(*map(sympy.exp, sympy.expand_mul(e.args[0]).as_independent(marker, as_Add=True))),
    )


def has_hidden_delays(transform: Expr, s: Expr) -> bool:
    """Whether the inverse of a transform with a busy period in it has kinks."""
    roots = roots_in(transform, s)
    if not roots:
        return False
    found = _substituted(transform, s)
    if found is not None:
        return has_delays(found[0], s) or has_delays(found[1], s) or has_hidden_delays(found[1], s)
    if any(has_delays(*root.args[:2]) or has_hidden_delays(*root.args[:2]) for root in roots) or any(
        isinstance(e, sympy.exp | AtomSum) and e.has(BusyRoot) for e in dependents(transform, s)
    ):
        raise PrecisionError(
            "symq cannot invert a transform that has both delays and different busy periods; its moments are available"
        )
    return False


def is_dear(transform: Expr, s: Expr) -> bool:
    """Whether each step of Newton's method would be a quadrature."""
    kernels = (k for root in roots_in(transform, s) for k in root.args[0].atoms(Kernel))
    if not any(map(_is_integral, kernels)) or (found := _substituted(transform, s)) is None:
        return False
    # An integral at phi(u) would be needed where it may diverge.
    return all(linear(k.argument, s) for k in found[0].atoms(Kernel) if _is_integral(k))


def _is_integral(kernel: Expr) -> bool:
    return hasattr(kernel, "_only_where_it_converges")


def without_root(transform: Expr, s: Expr, t: Expr) -> Expr:
    """A transform whose inverse at t, and at t only, is the same."""
    found = _substituted(transform, s)
    assert found is not None
    body, service, rate = found
    whole = body * sympy.exp(-rate * t * (1 - service))
    if not has_delays(whole, s):
        return whole
    delayed = mark(
        whole.replace(
            lambda e: isinstance(e, sympy.exp) and e.args[0].has(sympy.exp, AtomSum), lambda e: _Held(e.args[0])
        ),
        s,
    )
    markers = list(delayed.spikes)
    shortest = min(rough(d) for table in delayed.spikes.values() for d, _ in table if d != 0)
    count = math.floor(rough(t) / shortest + 1e-9)
    # exp(a + b) with b made of delays: only the powers of b that fit into t matter.
    zero = {x: sum((w for d, w in delayed.spikes[x] if d == 0), sympy.S.Zero) for x in markers}
    held = {e: put(e.args[0], zero) for e in delayed.marked.atoms(_Held)}
    atomic = s not in put(service, {term: x for x, term in delayed.terms.items()}).free_symbols
    if count > (_MOST_ATOMS if atomic else _MOST_DELAYS):
        return whole
    if count * len(held) > _MOST_TERMS and any(table.is_unrounded for table in transform.atoms(Table)):
        raise PrecisionError(
            "the service time has too many values to invert this beside its busy period; round them to a few dozen"
        )
    series = {
        e: sympy.exp(a)
        * sympy.Add(*(sympy.factor_terms(e.args[0] - a) ** k / math.factorial(k) for k in range(count + 1)))
        for e, a in held.items()
    }
    return put(_taylor_in_delays(put(delayed.marked, series), zero, count), delayed.terms)


def _taylor_in_delays(marked: Expr, zero: dict[Expr, Expr], count: int) -> Expr:
    """Likewise for any other function of the delays that is not rational, such as a gamma transform at phi(u)."""
    x = sympy.Dummy()

    def expanded(e: Expr) -> Expr:
        inner = e.base if e.is_Pow else e.argument
        start = put(inner, zero)
        terms = taylor((start + x) ** e.exp if e.is_Pow else e.at(start + x), x, count + 1)
        return sympy.Add(*(c * sympy.factor_terms(inner - start) ** k for k, c in enumerate(terms)))

    return marked.replace(
        lambda e: (isinstance(e, Kernel) or (e.is_Pow and not e.exp.is_Integer)) and e.has(*zero), expanded
    )


class _Held(sympy.Function):
    """An exponential that SymPy must leave whole."""


def is_smooth(transform: Expr, s: Expr) -> bool:
    """Whether the transform has no delay, and no busy period that could hide one."""
    return not (has_delays(transform, s) or roots_in(transform, s))
