"""The rational families and what is built from them, against the matrix exponential."""

import pickle

import numpy
import pytest
from sympy import Rational as R
from sympy import Symbol, oo, pi, sqrt

import symq
from symq import Coxian, Erlang, Exponential, Hyperexponential, Hypoexponential, Mixture, PhaseType, fit_moments
from tests.oracles import agrees, branches, chain, stages

s, t = Symbol("s"), Symbol("t")
CYCLE = [[-3, 3, 0], [0, -3, 3], [2, 0, -3]]
CASES = {
    "exponential": (Exponential(sqrt(3)), stages([sqrt(3)])),
    "erlang": (Erlang(4, 2.5), stages([R(5, 2)] * 4)),
    "hyperexponential": (Hyperexponential([0.2, 0.3, 0.5], [1, pi, 1]), branches([R(7, 10), R(3, 10)], [1, pi])),
    "hypoexponential": (Hypoexponential([2, 5, 2]), stages([2, 5, 2])),
    "coxian": (Coxian([3, 1, 3], [0.5, 0.25]), stages([3, 1, 3], [R(1, 2), R(1, 4)])),
    "cycle with an atom": (PhaseType([0.5, 0.25, 0], numpy.array(CYCLE)), chain([R(1, 2), R(1, 4), 0], CYCLE)),
    "mixture": (Mixture([0.25, 0.75], [Exponential(2), Erlang(2, 2)]), stages([2, 2], [R(3, 4)])),
    "sum": (Erlang(2, 3) + Exponential(3) + Exponential(1), stages([3, 3, 3, 1])),
    "scaled": (1.5 * Erlang(2, 3), stages([2, 2])),
    "equilibrium": (Hypoexponential([1, 4]).equilibrium(), stages([1, 4]).equilibrium()),
    "from_lst": (symq.from_lst(10 / (s**2 + 7 * s + 10), s), stages([2, 5])),
}
each_case = pytest.mark.parametrize(("law", "oracle"), CASES.values(), ids=CASES)


@each_case
def test_distribution(law, oracle):
    x = R(7, 5)
    tail = oracle.sf(x)
    assert agrees(law.sf(1.4), tail)
    assert agrees(law.sf(t).subs(t, x), tail)
    assert agrees(law.cdf(x), 1 - tail)
    assert agrees(law.pdf(x), oracle.pdf(x))
    assert agrees(law.lst(x), oracle.lst(x))
    assert float(law.mass_at(0)) == pytest.approx(float(oracle.atom()), abs=1e-30)
    assert agrees(R(1, 10), oracle.sf(law.quantile(0.9).evalf(35)))


@each_case
def test_moments(law, oracle):
    variance = oracle.moment(2) - oracle.moment(1) ** 2
    assert agrees(law.mean(), oracle.moment(1))
    assert agrees(law.moment(7), oracle.moment(7))
    assert agrees(law.var(), variance)
    assert agrees(law.std() ** 2, variance)
    assert agrees(law.scv(), variance / oracle.moment(1) ** 2)


@each_case
def test_arrays_and_the_ends_of_the_support(law, oracle):
    assert (law.sf(-1), law.cdf(-1), law.pdf(-1), law.sf(oo), law.mass_at(1), law.quantile(1)) == (1, 0, 0, 0, 0, oo)
    expected = [[1, float(oracle.sf(0))], [float(oracle.sf(2)), 0]]
    numpy.testing.assert_allclose(law.sf(numpy.array([[-1, 0], [2, numpy.inf]])), expected, rtol=1e-12)
    assert law.pdf(numpy.zeros((0, 2))).shape == (0, 2)


@pytest.mark.parametrize("law", [law for law, _ in CASES.values()], ids=CASES)
def test_is_an_immutable_value(law):
    assert len({law, pickle.loads(pickle.dumps(law))}) == 1
    assert " object at " not in repr(law)
    assert "$" in law._repr_markdown_()
    with pytest.raises(AttributeError, match="immutable"):
        law.rate = 1


@pytest.mark.parametrize("scv", [R(7, 100), R(1, 3), R(2, 5), R(99, 100), 1, R(101, 100), 40])
def test_fit_moments(scv):
    law = fit_moments(R(3, 7), scv)
    assert agrees(law.mean(), R(3, 7))
    assert agrees(law.scv(), R(scv))


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: Erlang(2.5, 1), "shape is 2.5"),
        (lambda: Erlang(0, 1), "shape is 0"),
        (lambda: Exponential(-t), "rate is -t"),
        (lambda: Hyperexponential([0.33] * 3, [1, 2, 3]), "99/100"),
        (lambda: Hyperexponential([1.5, -0.5], [1, 2]), "weights"),
        (lambda: Hyperexponential([1], [1, 2]), "weights"),
        (lambda: Hypoexponential([]), "rates"),
        (lambda: Hypoexponential([1, -2]), r"rates\[1\] is -2"),
        (lambda: Coxian([1, 2], [0.5, 0.5]), "continuations has 2"),
        (lambda: Coxian([1, 2], [1.5]), "continuations"),
        (lambda: PhaseType([1, 0], [[-1, 1], [1, -1]]), "never ends"),
        (lambda: PhaseType([1, 0], [[-1, 2], [0, -1]]), r"generator\[0\] sums to 1"),
        (lambda: PhaseType([1, 0], [[-1, -1], [0, -1]]), r"generator\[0\]\[1\]"),
        (lambda: PhaseType([1, 0], [[-1]]), "2 by 2"),
        (lambda: PhaseType([1, 1], [[-1, 0], [0, -1]]), "initial"),
        (lambda: Mixture([1], [2]), "components"),
        (lambda: symq.from_lst(2 / (1 + s), s), "1 at s = 0"),
        (lambda: symq.from_lst(1 / (1 - s), s), "poles"),
        (lambda: symq.from_lst((1 + 2 * s) / (1 + s) ** 2, s), "negative"),
        (lambda: symq.from_lst(2 / ((s + 1) ** 2 + 1), s), "negative"),
        (lambda: symq.from_lst((1 - s) / (1 + s), s), "not the transform"),
        (lambda: fit_moments(1, -1), "scv is -1"),
        (lambda: 0 * Exponential(1), "scale factor"),
        (lambda: Exponential(1) + -1, "sum"),
        (lambda: Exponential(1).quantile(2), "p is 2"),
        (lambda: Exponential(1).moment(-1), "k is -1"),
        (lambda: Exponential(1).sf("t"), "t is 't'"),
        (lambda: Exponential(1).sf([1, numpy.nan]), "NaN"),
        (lambda: Exponential(t).sf([1, 2]), "symbols t"),
        (lambda: Exponential(2).lst(-2), "singularity"),
    ],
)
def test_bad_input(build, message):
    with pytest.raises(symq.InvalidModelError, match=message):
        build()


def test_too_many_phases():
    with pytest.raises(symq.LimitError, match="shape"):
        Erlang(10**9, 1)


def test_a_negative_symbolic_time():
    assert Exponential(1).sf(Symbol("x", negative=True)) == 1
