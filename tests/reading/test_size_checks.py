"""Oversized expressions are refused at once, and large ones that users do bring are read."""

import json
import subprocess
import sys

import pytest
import sympy

from symq.interpreter.reader import read

OVERSIZED = [
    "9**9**9",
    "9^9^9^9",
    "(9^99999)^99999",
    "(2*x)^(10^9)",
    "9^(x + 10^9) / 9^x",
    "9^99999 * 9^99999",
    "24^0.987654321",
    "sqrt(10^50000 + 1)",
    "1e999999999",
    "1e-" + "9" * 5000,
    "exp(10^9 * log(9))",
    "E^(10^9 * log(9))",
    "exp(exp(exp(exp(9))))",
    "floor(exp(10^9))",
    "factorial(10^9)",
    "gamma(10^9)",
    "binomial(10^9, 10^8)",
    "binomial(pi, 9999)",
    "(x^x^x).subs(x, 9)",
    "factorial(x).subs(x, 10^9)",
    "exp(x^2).diff(x, 10^9)",
    "pi.evalf(10^9)",
    "Matrix([[2, 1], [1, 1]])^(10^9)",
    "Erlang(10**9, 1)",
    "(" * 10_000 + "1" + ")" * 10_000,
    "[" * 10_000,
    "sqrt(" * 10_000,
    "-" * 10_000 + "1",
    "2^" * 10_000 + "2",
    "1+" * 10_000 + "1",
    "x" + ".doit()" * 10_000,
    "1" * 1_000_000,
]

# A missed limit would take all the time and memory there is, so the cases run in a process that has little of either.
CAPPED_READER = """
import json, resource, sys, time
from symq.interpreter.reader import read

resource.setrlimit(resource.RLIMIT_CPU, (60, 60))
if sys.platform == "linux":
    resource.setrlimit(resource.RLIMIT_DATA, (2**31, 2**31))
for text in json.load(sys.stdin):
    start = time.process_time()
    try:
        outcome = type(read(text)).__name__
    except Exception as error:
        outcome = type(error.__cause__ or error).__name__
    print(outcome, time.process_time() - start, flush=True)
"""


@pytest.fixture(scope="module")
def outcomes():
    pytest.importorskip("resource")
    command = [sys.executable, "-c", CAPPED_READER]
    return subprocess.run(command, input=json.dumps(OVERSIZED), stdout=subprocess.PIPE, text=True).stdout.splitlines()


@pytest.mark.parametrize("case", range(len(OVERSIZED)), ids=[text[:32] for text in OVERSIZED])
def test_oversized_expression_is_refused_at_once(outcomes, case):
    outcome, seconds = outcomes[case].split()
    assert outcome == "LimitError"
    assert float(seconds) < 2


def test_large_expressions_within_the_limits_are_read():
    t = sympy.Symbol("t", positive=True)
    assert read("(" * 50 + "1" + ")" * 50) == 1
    assert read("1+" * 1000 + "1") == 1001
    assert len(read("[" + "0.25, " * 10_000 + "]")) == 10_000
    assert read("((1/4)^n).subs(n, 10000)") == sympy.Rational(1, 4**10_000)
    assert read("exp(-1e9*t).subs(t, 1e9)") == sympy.exp(-(10**18))
    assert read("(t^50).diff(t, 50) * t") == sympy.factorial(50) * t
