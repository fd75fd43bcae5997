"""What symq prints for an unspecified time is read back."""

import pytest
from sympy import Symbol

from symq import MG1, Erlang, General, SymqError, readable
from symq.cli.main import main
from symq.interpreter.reader import Reading, read

lam, s, t = (Symbol(name, positive=True) for name in ("lambda", "s", "t"))
k = Symbol("k", integer=True, nonnegative=True)


@pytest.mark.parametrize("name", ["B", "S_1", "Θ", "Δt", "service", "время", "E"])
def test_printed_formulas_read_back(name):
    time = General(name, moments=[2])
    reading = Reading()
    reading.read(repr(time))
    formulas = [time.moment(3), time.var(), time.moment(k + 1), time.cdf(t), time.pdf(t), time.pdf(t).diff(t, 2)]
    formulas += [time.lst(s).diff(s, order).subs(s, lam + s) for order in range(5)]
    for formula in formulas:
        assert reading.read(str(formula)) == reading.read(readable(formula)) == formula


def test_a_time_needs_no_model():
    B = General("B")
    wait = MG1(lam, B).waiting_time
    for formula in (wait.var(), wait.lst(s), B.sf(t) * B.pdf(t)):
        assert (read(readable(formula)) - formula).simplify() == 0
    assert read("E[B**2] - E[B]^2") == read("Var[B]") == B.var()
    assert read("B~'(0)") == -B.mean()
    assert read("E[B].subs(E[B], 3) * E") == read("3*exp(1)")


def test_a_bound_name_keeps_its_meaning():
    assert Reading({"B": Erlang(2, 1)}).read("E[B^2] + B~(1)") == read("6 + 1/4")
    assert Reading({"E": [4, 5]}).read("E[1]") == 5
    assert Reading(functions={"f_B": lambda x: x + 1}).read("f_B(1)") == 2


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("E[B + V]", "takes the name of a time"),
        ("Var[B^2]", "takes the name of a time"),
        ("mu*E[mu]", "mu is a formula here"),
        ("E[B^'x']", "not a string"),
        ("B~(1, 2)", "too many"),
        ("B~ + 1", "unexpected character"),
        ("B~^(51)(s)", "orders up to 50"),
        ("f_k(1)", "unknown function"),
    ],
)
def test_mistakes(text, message):
    with pytest.raises(SymqError, match=message):
        read(text)


@pytest.mark.parametrize(
    "command",
    [
        ["solve", "MG1(lambda, General('B')).waiting_time.mean()"],
        ["derive", "MG1(lambda, General('B'))", "waiting_time.mean"],
    ],
)
def test_where_takes_the_printed_load(command, capsys):
    assert main([*command, "--where", "rho = lambda*E[B]"]) == 0
    assert "lambda*E[B^2]/(2*(1 - rho))" in capsys.readouterr().out
