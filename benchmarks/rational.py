"""M/G/1 with rational service: many phases against bare FLINT, and textbook examples against bare SymPy."""

from functools import partial

import flint
import mpmath
import sympy

from benchmarks import Case
from symq import MG1, Erlang, Exponential, Hyperexponential


def erlang_tail(k):
    """P(W > 2) in M/E_k/1 with mean service 1 and load 0.9."""
    return MG1(0.9, Erlang(k, k)).waiting_time.sf(2).evalf(30)


def erlang_tail_by_flint(k, bits):
    flint.ctx.prec = bits
    lam, s = flint.fmpq(9, 10), flint.fmpq_poly([0, 1])
    bottom = ((s - lam) * (s + k) ** k + lam * k**k) // s
    slope = flint.acb_poly(bottom.derivative())
    total = sum((lam - 1) * (r + k) ** k * (2 * r).exp() / (r * slope(r)) for r, _ in bottom.complex_roots())
    return total.real.mid().str(30, radius=False)


def erlang_tail_by_phases(k):
    """The wait exceeds 2 if more phases are present than a Poisson process of rate k completes by then."""
    lam = mpmath.mpf(9) / 10
    present, total, poisson = [1 - lam], 0, mpmath.exp(-2 * k)
    for j in range(6 * k + 200):
        total += poisson * (1 - mpmath.fsum(present))
        poisson *= mpmath.mpf(2 * k) / (j + 1)
        present.append(lam / k * mpmath.fsum(present[-k:]))
    return total


def erlang_case(k, bits, **targets):
    sides = partial(erlang_tail, k), partial(erlang_tail_by_flint, k, bits)
    return Case(f"erlang-{k}", *sides, "FLINT roots and residues", partial(erlang_tail_by_phases, k), **targets)


def sojourn_tails():
    """The formula for P(S > t) in M/M/1, M/E_2/1 and M/H_2/1, then its value at 1."""
    t = sympy.Symbol("t", positive=True)
    services = Exponential(2), Erlang(2, 6), Hyperexponential([0.25, 0.75], [1, 2])
    return [MG1(1, service).sojourn_time.sf(t).subs(t, 1).evalf(30) for service in services]


def sojourn_tails_by_sympy():
    s, t = sympy.symbols("s t", positive=True)
    found = []
    for b in (2 / (2 + s), 36 / (6 + s) ** 2, 1 / (1 + s) / 4 + 3 / (2 + s) / 2):
        sojourn = (1 + b.diff(s).subs(s, 0)) * b * s / (b + s - 1)
        tail = sympy.inverse_laplace_transform(sympy.apart(sympy.cancel((1 - sojourn) / s), s), s, t)
        found.append(tail.subs(t, 1).evalf(30))
    return found


def sojourn_tails_as_printed():
    e = mpmath.exp
    return [e(-1), (8 * e(-3) - 3 * e(-8)) / 5, (27 * e(-0.5) + 5 * e(-1.5)) / 32]


CASES = [
    Case(
        "textbook",
        sojourn_tails,
        sojourn_tails_by_sympy,
        "SymPy apart and inversion",
        sojourn_tails_as_printed,
        seconds=0.2,
    ),
    erlang_case(200, 448, seconds=10, megabytes=500, repeats=1),
]
