"""Expressions mean what they mean in Python, and mistakes get a message that helps."""

import re

import pytest
import sympy
from sympy import Rational, Symbol

import symq
from symq import MG1, Erlang, Exponential, InvalidModelError, UnstableQueueError
from symq.interpreter.reader import read
from symq.reading.errors import InputError

lam, mu, t, x = sympy.symbols("lambda mu t x", positive=True)
n = Symbol("n", integer=True, nonnegative=True)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("0.9", Rational(9, 10)),
        ("1e-9", Rational(1, 10**9)),
        ("1_000.5E+1 + .5 + 2.", Rational(20015, 2)),
        ("0.12345678901234567890123", Rational(12345678901234567890123, 10**23)),
        ("1/3", Rational(1, 3)),
        ("2**-1", Rational(1, 2)),
        ("1 + 2*3^2", sympy.Integer(19)),
        ("-2^2", sympy.Integer(-4)),
        ("2^3^2", sympy.Integer(512)),
        ("8/4/2 - 1 - 1", sympy.Integer(-1)),
        ("2 × 3 − 1", sympy.Integer(5)),
        ("lambda + λ", 2 * lam),
        ("μ + µ + mu", 3 * mu),
        ("μ₁ * Λ", Symbol("mu1", positive=True) * Symbol("Lambda", positive=True)),
        ("n + t", n + t),
        ("gamma * gamma(5)", 24 * Symbol("gamma", positive=True)),
        ("π + sqrt(8) + log(E) + exp(-∞)", sympy.pi + 2 * sympy.sqrt(2) + 1),
        ("Rational(11, 24)", Rational(11, 24)),
        ("Symbol('x', real=True)", Symbol("x", real=True)),
        ("lambda < mu", lam < mu),
        ("[1, (2,), (), {3: 0.5}, True, None, 'B',]", [1, (2,), (), {3: Rational(1, 2)}, True, None, "B"]),
        (r"[r'\mu', '\\mu', '\mu']", [r"\mu"] * 3),
        ("[1, 2, 3][::-1][:2]", [3, 2]),
        ("(Matrix([[1, 2], [3, 4]])^2)[1, 0]", sympy.Integer(15)),
        ("(x^3).diff(x, 2).subs(x, 0.5)", sympy.Integer(3)),
        ("(x*t).subs({x: 2, t: 3})", sympy.Integer(6)),
        ("x.subs([(x, t), (t, 3)])", sympy.Integer(3)),
        ("(1/3).evalf(30)", Rational(1, 3).evalf(30)),
    ],
)
def test_value(text, expected):
    value = read(text)
    assert value == expected
    assert type(value) is type(expected)


def test_a_literal_may_pass_pythons_limit_on_digits():
    assert read("1" + "0" * 5000) == 10**5000


def test_models_agree_with_python():
    queue = MG1(1, Erlang(2, 6))
    assert read("MG1(service=Erlang(2, rate=6), arrival_rate=1).sojourn_time.sf(t)") == queue.sojourn_time.sf(t)
    assert read("MG1(1, Erlang(2, 6)).number_in_system.pmf(n)") == queue.number_in_system.pmf(n)
    assert read("MG1(λ, Exponential(μ)).waiting_time.mean()") == MG1(lam, Exponential(mu)).waiting_time.mean()
    assert read("(Exponential(2) + 3*Exponential(1)).mean()") == Rational(7, 2)


def test_a_new_public_name_needs_no_change_to_the_reader(monkeypatch):
    monkeypatch.setattr(symq, "echo", lambda *args: [type(arg) for arg in args], raising=False)
    with pytest.raises(InputError, match="unknown function echo"):
        read("echo(2)")
    monkeypatch.setattr(symq, "__all__", [*symq.__all__, "echo"])
    assert read("echo(4/2, 0.9)") == [int, Rational]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("  ", "empty"),
        ("MG1(1, Erlang(2, 6)", "the '(' at column 4 is not closed"),
        ("1 +", "expected a value at column 4, found the end"),
        ("2mu", "is a * or a comma missing?"),
        ("λt", "write a product with *"),
        ("μ²", "write a power as x^2"),
        ("'B", "string that opens at column 1 is not closed"),
        ("x = 1", "= only names an argument"),
        ("1/0", "divides by zero"),
        ("Erlnag(2, 6)", "did you mean Erlang?"),
        ("mg1(1, Erlang(2, 6))", "did you mean MG1?"),
        ("MG1(1, Erlang(2, 6)).wating_time", "did you mean waiting_time?"),
        ("Erlang(2, rat=6)", "did you mean rate?"),
        ("Erlang(2)", "Erlang(shape, rate): missing a required argument: 'rate'"),
        ("Erlang(shape=2, 6)", "without a name must come first"),
        ("Erlang(shape=2, shape=3)", "shape is given twice"),
        ("Erlang", "needs its arguments"),
        ("Erlang.mean()", "needs its arguments"),
        ("Erlang(2, 6).sf", "call it, as in .sf(t)"),
        ("MG1(1, Erlang(2, 6)).load()", "write .load without brackets"),
        ("q.waiting_time", "the symbol q has no member waiting_time"),
        ("sqrt", "is a function"),
        ("sqrt(1, 2)", "sqrt takes 1 argument, not 2"),
        ("[1, 2][2]", "has no item [2]"),
        ("x.subs(x)", "write subs(mu, 2)"),
        ("pi.evalf(0)", "1 or more"),
    ],
)
def test_mistake(text, message):
    with pytest.raises(InputError, match=re.escape(message)):
        read(text)


def test_the_librarys_errors_pass_through():
    with pytest.raises(InvalidModelError, match="rate"):
        read("Exponential(-1)")
    with pytest.raises(UnstableQueueError):
        read("MG1(2, Exponential(1)).waiting_time.mean()")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("open('made', 'w')", "unknown function"),
        ("eval('1')", "unknown function"),
        ("__import__('os')", "private"),
        ("Erlang(2, 6).__class__", "private"),
        ("x.func", "has no member"),
        ("'{0}'.format(x)", "has no members"),
        ("[x for x in [1]]", "unexpected 'for'"),
        ("(lambda: 1)()", "unexpected ':'"),
        ("Erlang(2, 6).plot()", "draws or uses files"),
        ("Exponential('print(1)')", "the string"),
        ("sqrt('2')", "not a string"),
        ("x.subs(x, '2')", "not a string"),
        ("x.subs({'x': 2})", "not a string"),
        ("x.diff('x')", "not a string"),
        ("Matrix([['2']])", "not a string"),
        ("x + '2'", "not a string"),
        ("[1] * 10**9", "not a list"),
    ],
)
def test_refuses_what_is_not_a_formula(text, message):
    with pytest.raises(InputError, match=re.escape(message)):
        read(text)


def test_refuses_a_function_that_takes_a_file(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(symq, "keep", lambda path: (tmp_path / path).touch(), raising=False)
    monkeypatch.setattr(symq, "__all__", [*symq.__all__, "keep"])
    with pytest.raises(InputError, match="uses files"):
        read("keep('made')")
    assert list(tmp_path.iterdir()) == []
