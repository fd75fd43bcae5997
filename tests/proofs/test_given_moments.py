"""Every part of a General time keeps the moments that it was given, and `verify` respects them."""

import pickle

import pytest
from sympy import Abs, Derivative, Eq, I, Integral, Limit, Rational, Subs, Sum, Symbol, lambdify, limit, oo, symbols

from symq import MG1, Argument, General, _storage, verify
from symq.algebra.variables import Bound
from symq.distributions.formulas import formulas
from symq.proofs.counterexamples.sample_points import at_point, points
from symq.proofs.domain import Domain

t, lam, m1, m2 = symbols("t lambda m1 m2", positive=True)
s, r, k = Symbol("s"), Symbol("r", real=True), Symbol("k", integer=True, nonnegative=True)
B, G, M = General("B"), General("G", [1, 3]), General("M", [m1, m2])
H, J, ENDLESS = General("H", [1, oo]), General("J", [1, oo]), General("N", [oo])
QUEUE = MG1(Rational(1, 2), H)

TRUE = {
    "the integral of a tail": lambda: (Integral(G.sf(t), (t, 0, oo)), 1),
    "the integral of a heavy tail": lambda: (Integral(1 - H.cdf(t), (t, 0, oo)), 1),
    "a third moment": lambda: (G.moment(3) >= 9,),
    "moments that are assumed": lambda: (M.moment(3) >= 9, [Eq(m1, 1), Eq(m2, 3)]),
    "Markov's inequality": lambda: (M.sf(t) <= m1 / t,),
    "a tail against its last finite moment": lambda: (Limit(t * H.sf(t), t, oo), 0),
    "a slope that is finite": lambda: (Limit((1 - H.lst(s)) / s, s, 0), 1),
    "probabilities with no mean": lambda: (Sum(QUEUE.number_in_system.pmf(k), (k, 0, oo)), 1),
    "one name": lambda: (General("G").moment(3), G.moment(3)),
    "one moment among others": lambda: (Derivative(B.mean() * B.moment(2), B.mean()), B.moment(2)),
    "another time's mean": lambda: (Derivative(B.mean() * G.lst(s), B.mean()), G.lst(s)),
}
FALSE = {
    "a tail with no mean": lambda: (Limit(t * ENDLESS.sf(t), t, oo), 0),
    "a moment learnt from a namesake": lambda: (Limit(t**2 * General("H").sf(t), t, oo) + H.lst(s), H.lst(s)),
    "infinite moments that cancel": lambda: (Limit((H.lst(s) - J.lst(s)) / s**2, s, 0), 0),
    "an infinite derivative": lambda: (Limit(s * H.lst(s).diff(s, 3), s, 0), 0),
    "the tail of a wait with no mean": lambda: (Limit(t * QUEUE.waiting_time.sf(t), t, oo), 0),
}
VARYING = {
    "limit": lambda: (Limit(B.lst(s), B.mean(), 0), B.lst(s)),
    "true limit": lambda: (Limit(B.lst(s), B.mean(), 0), 1),
    "derivative": lambda: (Derivative(B.lst(s), B.mean()), 0),
    "higher moment": lambda: (Derivative(B.sf(t), B.moment(2)), 0),
    "integral": lambda: (Integral(B.sf(t), (B.mean(), 0, 1)), B.sf(t)),
    "value": lambda: (Subs(B.lst(s), B.mean(), 1), B.lst(s)),
    "given symbol": lambda: (Limit(M.moment(3), m1, 0), M.moment(3)),
}


@pytest.mark.parametrize("build", TRUE.values(), ids=TRUE)
def test_what_the_moments_imply_is_proved(build):
    assert verify(*build()).status == "proved"


@pytest.mark.parametrize("build", FALSE.values(), ids=FALSE)
def test_an_infinite_moment_is_not_taken_to_be_finite(build):
    assert verify(*build()).status in ("refuted", "undecided")


@pytest.mark.parametrize("build", VARYING.values(), ids=VARYING)
def test_a_moment_cannot_vary_under_its_own_time(build):
    found = verify(*build())
    assert found.status == "undecided"
    assert "changes with" in found.method


@pytest.mark.parametrize("cites", [False, True])
def test_nor_can_it_in_an_argument(cites):
    sheet, (x, y) = Argument("a limit"), symbols("x y")
    uses = [sheet.premise(x**2, y**2 + 1, "given")] * cites
    sheet.claim(Limit(B.lst(s), B.mean(), 0), B.lst(s), "a limit", uses)
    assert sheet.derivation().verify().status == "undecided"


def test_a_counterexample_has_the_moments():
    time = verify(G.moment(3) >= 10).counterexample["G"]
    assert (time.mean(), time.moment(2)) == (1, 3)


@pytest.mark.parametrize("time", [G, H, ENDLESS, M], ids=repr)
def test_every_sample_has_the_moments(time):
    found = list(zip(range(12), points(Abs(m1 - 1) * time.sf(t), Domain()), strict=False))
    assert found
    for _, point in found:
        for order, moment in enumerate(time.moments, 1):
            assert formulas(point[time.name]).moment(order) == at_point(moment, point)


def test_two_times_of_one_name_are_not_compared():
    found = verify(General("G", [2]).sf(t), G.sf(t))
    assert found.status == "undecided"
    assert "its own name" in found.method


def test_finite_moments_are_not_presumed_of_a_heavy_tail():
    assert "finite moments" not in verify(Limit(t * H.sf(t), t, oo), 0).method


def test_a_derivative_of_the_transform_may_be_infinite():
    assert [H.lst(s).diff(s, order).subs(s, 0) for order in (1, 2, 3)] == [-1, oo, -oo]


def test_an_imaginary_argument_has_no_real_turning_point():
    assert verify(Abs(B.lst(I * r)) <= 1).status in ("proved", "supported")
    assert verify(Abs(r + I) >= 1).status in ("proved", "supported")


def test_a_moment_answers_to_the_plain_symbol_of_its_name():
    plain, variance = General("G").moment(3), MG1(lam, G).waiting_time.var()
    known = MG1(lam, General("G", [1, 3, 12])).waiting_time.var()
    assert verify(variance.subs(plain, 12), known)
    assert verify(variance.xreplace({plain: 12}), known)
    assert lambdify(plain, 2 * G.moment(3))(12) == 24


@pytest.mark.parametrize("ask", [lambda time: time.moment(3), lambda time: time.sf(t), lambda time: time.pdf(t)])
def test_a_substitution_reaches_the_given_moments(ask):
    assert ask(M).subs({m1: 1, m2: 3}) == ask(General("M", [1, 3]))


@pytest.mark.parametrize("part", [G.moment(3), M.moment(3), H.sf(t), H.pdf(t), H.lst(s)], ids=str)
def test_the_moments_are_stored(part):
    assert pickle.loads(pickle.dumps(part)) == part


def test_a_tail_that_was_stored_without_moments_opens():
    assert _storage.load(1, "AbstractTail", (Bound("B"), 0, t)) == B.sf(t)


def test_the_moments_are_not_shown():
    assert [str(e) for e in (G.moment(3), H.sf(t), H.pdf(t), H.lst(s))] == ["E[G^3]", "Fbar_H(t)", "f_H(t)", "H~(s)"]


def test_a_limit_needs_no_more_moments_than_there_are():
    assert limit(QUEUE.waiting_time.lst(s), s, 0) == 1
