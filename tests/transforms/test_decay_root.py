"""The root of V(K) = K, against mpmath's solver on V written out by hand."""

import pytest
from sympy import LambertW, Piecewise, Symbol, cosh, exp, sqrt
from sympy import Rational as R

from symq import (
    MG1,
    Deterministic,
    Erlang,
    Gamma,
    InverseGaussian,
    LogNormal,
    Lomax,
    Mixture,
    NoDecayRootError,
    Pareto,
    Uniform,
    Weibull,
    from_lst,
    from_pdf,
)
from tests.oracles import agrees, mp, number

s, t = Symbol("s"), Symbol("t")

# Each has mean 1.
SERVICES = [
    (Deterministic(1), lambda x: mp.exp(-x)),
    (Erlang(3, 3), lambda x: (1 + x / 3) ** -3),
    (Gamma(1.5, 1.5), lambda x: (1 + x / 1.5) ** -1.5),
    (Uniform(0, 2), lambda x: -mp.expm1(-2 * x) / (2 * x)),
    (InverseGaussian(1, 8), lambda x: mp.exp(8 * (1 - mp.sqrt(1 + x / 4)))),
    (from_lst(1 / cosh(sqrt(2 * s)), s), lambda x: mp.re(mp.sech(mp.sqrt(2 * x)))),
]


def root_between(transform, rate, low, high):
    def chord(z):
        return (transform(number(rate) * (1 - z)) - z) / (z - 1)

    return mp.findroot(chord, (mp.mpf(low), mp.mpf(high)), solver="anderson", tol=1e-110, verify=False)


@pytest.mark.parametrize(("service", "transform"), SERVICES, ids=lambda x: type(x).__name__)
@pytest.mark.parametrize(
    ("load", "low", "high"),
    [
        (R(3, 5), 1.1, 2.9),
        (1 - R(1, 10**9), 1 + 1e-10, 1.001),
        (1 + R(1, 10**9), 0.999, 1 - 1e-10),
        (R(4), 1e-3, 0.9),
    ],
)
def test_on_both_sides_of_load_1(service, transform, load, low, high):
    assert agrees(MG1(load, service).decay_root, root_between(transform, load, low, high), 40)


@pytest.mark.parametrize("service", [Deterministic(1), Gamma(1.5, 1.5), Lomax(2, 1)], ids=repr)
def test_is_1_at_load_1(service):
    rate = Symbol("lambda")
    assert MG1(1, service).decay_root == 1
    assert MG1(rate, service).decay_root.subs(rate, 1) == 1


def test_closed_forms():
    assert MG1(1, Erlang(2, 6)).decay_root == 4
    assert MG1(0.5, Deterministic(1)).decay_root.doit().has(LambertW)


@pytest.mark.parametrize(
    "service",
    [
        Lomax(3, 1),
        Pareto(3, 1),
        LogNormal(0, 0.1),
        Weibull(0.95, 1),
        Mixture([0.999, 0.001], [Erlang(2, 2), Lomax(3, 1)]),
    ],
    ids=lambda x: type(x).__name__,
)
def test_a_heavy_tail_has_none_below_load_1(service):
    with pytest.raises(NoDecayRootError, match="heavy tail"):
        _ = MG1(0.1, service).decay_root


def test_a_transform_can_end_too_soon():
    with pytest.raises(NoDecayRootError, match="ends"):
        _ = MG1(0.01, InverseGaussian(1, 1)).decay_root


def test_a_heavy_tail_has_one_above_load_1():
    expected = root_between(lambda x: mp.exp(x) * mp.expint(1.5, x) / 2, 1, 0.1, 0.9)
    assert agrees(MG1(1, Lomax(0.5, 1)).decay_root, expected)


@pytest.mark.parametrize(
    ("density", "low", "high", "plain", "bracket"),
    [
        (R(12, 7) * t ** R(-5, 2), 1, 4, lambda u: 12 * u**-2.5 / 7, (2, 4)),
        (exp(-t) / (1 - exp(-1)), 0, 1, lambda u: mp.exp(-u) / (1 - mp.exp(-1)), (10, 20)),
    ],
    ids=["bounded Pareto", "truncated exponential"],
)
def test_a_tail_that_is_cut_off_does_not_end_the_transform(density, low, high, plain, bracket):
    service = from_pdf(Piecewise((density, (t >= low) & (t < high)), (0, True)), t)
    with mp.workdps(30):
        expected = root_between(lambda x: mp.quad(lambda u: plain(u) * mp.exp(-x * u), [low, high]), R(3, 10), *bracket)
    assert agrees(MG1(0.3, service).decay_root, expected, 20)


@pytest.mark.parametrize("service", [Deterministic(1), Gamma(2.5, 2.5), Uniform(0, 2)], ids=repr)
def test_the_waiting_time_approaches_its_asymptote(service):
    queue = MG1(0.7, service)
    assert agrees(queue.waiting_time_asymptote(80), queue.waiting_time.sf(80), 25)
