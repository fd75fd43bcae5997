"""`proved` covers every value that the user allows, and no verdict depends on what else the machine does."""

import subprocess
import sys
import threading
import time

import mpmath
import pytest
from sympy import Eq, Integral, Limit, Piecewise, Rational, Sum, Symbol, exp, oo, sign, symbols

from symq import MG1, MG1B, Exponential, General, InvalidModelError, Uniform, UnstableQueueError, substitute, verify
from symq._deadline import within

lam, mu, t, z = symbols("lambda mu t z")
k = Symbol("k", integer=True, nonnegative=True)


def test_densities_on_different_supports_differ():
    assert verify(Uniform(1, 2).pdf(t), Uniform(3, 4).pdf(t)).status == "refuted"
    assert verify(Uniform(1, 2).pdf(t), 1).status == "refuted"
    assert verify(Uniform(1, 2).pdf(t), 1, [t > 1, t < 2])


def test_cases_hold_under_an_integral():
    assert verify(Integral(Uniform(1, 2).pdf(t), (t, 0, 5)), 5).status == "refuted"
    assert verify(Integral(Uniform(1, 2).sf(t), (t, 0, 5)), Rational(3, 2))
    assert verify(Sum(k * MG1B(1, Exponential(1), 3).number_in_system.pmf(k), (k, 0, 9)), Rational(3, 2))


def test_what_the_user_assumes_wins():
    assert verify(sign(z), 1)
    found = verify(sign(z), 1, z >= 0)
    assert (found.status, found.counterexample) == ("refuted", {z: 0})
    assert verify(Piecewise((0, Eq(z, 0)), (1, True)), 1, z >= 0).status == "refuted"
    assert verify(abs(z), z, z > -1).status == "refuted"
    assert verify(abs(z), -z, z < 0)


@pytest.mark.parametrize(
    ("left", "right"),
    [
        (Limit(exp((lam - mu) * t), t, oo), 0),
        (Integral(exp((lam - mu) * t), (t, 0, oo)), 1 / (mu - lam)),
        (Sum((lam / mu) ** k, (k, 0, oo)), mu / (mu - lam)),
    ],
)
def test_divergence_is_no_agreement(left, right):
    assert verify(left, right).status in ("refuted", "undecided")
    assert verify(left, right, lam < mu).status in ("proved", "supported")


def test_a_range_passes_from_one_symbol_to_another():
    x, y, s = symbols("x y s")
    assert verify(sign(x), 1, [x >= y, y >= 0]).status == "refuted"
    assert verify(abs(x), x, [y > -1, y < x, x < 1]).status == "refuted"
    assert verify(abs(x), x, [Eq(x, y), y > -1]).status == "refuted"
    assert verify(abs(y), y, [x < y, y > -1]).status == "refuted"
    assert verify(sign(x), 1, [x > y, y >= 0])
    assert verify(abs(mu), mu, s > -mu)
    assert verify(abs(x), x, Eq(x, lam - mu)).method.endswith("> 0")


def test_a_rate_of_decay_may_vanish():
    assert verify(Limit(exp(-((lam - mu) ** 2) * t), t, oo), 0).status == "refuted"
    assert verify(Integral((lam - mu) ** 2 * exp(-((lam - mu) ** 2) * t), (t, 0, oo)), 1).status == "refuted"


def test_waiting_for_the_processor_uses_up_no_time_limit():
    assert within(0.05, lambda: time.sleep(0.3) or "done") == "done"


def test_a_time_limit_leaves_an_import_whole():
    code = "from symq._deadline import within; within(0.001, lambda: __import__('numpy')); import numpy as n"
    run = subprocess.run([sys.executable, "-c", f"{code}; print(n.ones(3).sum())"], capture_output=True, text=True)
    assert run.stdout == "3.0\n", run.stderr


def test_other_threads_keep_their_precision():
    seen, claim = set(), (Integral(t**t, (t, 0, 1)), -Sum((-k - 1) ** (-k - 1), (k, 0, oo)))
    worker = threading.Thread(target=verify, args=claim)
    original = mpmath.quad

    def watched(*args, **options):
        seen.add(mpmath.mp.prec)
        return original(*args, **options)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(mpmath, "quad", watched)
        worker.start()
        worker.join()
    assert seen <= {53}


def test_substitute_checks_the_assumptions():
    queue = MG1(lam, Exponential(mu))
    mean = queue.waiting_time.mean()
    assert substitute(mean, {"lambda": 1, "mu": 2}, queue) == Rational(1, 2)
    assert substitute(mean, {lam: 1}, queue) == mean.subs(lam, 1)
    assert substitute((1 - z**3) / (1 - z), {z: 1}, []) == 3
    with pytest.raises(UnstableQueueError, match="2 < 1"):
        substitute(mean, {lam: 2, mu: 1}, queue)
    B = General("B")
    with pytest.raises(InvalidModelError, match="too small"):
        substitute(B.var(), {B.mean(): 1, B.moment(2): 0.5}, B)
    for values, message in (({lam: -1, mu: 2}, "above 0"), ({"nu": 1}, "not among the symbols")):
        with pytest.raises(InvalidModelError, match=message):
            substitute(mean, values, queue)
