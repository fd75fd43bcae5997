"""What ``symq derive`` prints and writes."""

import pytest
import sympy

from symq import MG1, Erlang
from symq.cli.main import main

MODEL = "MG1(lambda, Erlang(2, mu))"


@pytest.fixture(scope="module")
def derivation():
    lam, mu = sympy.symbols("lambda mu", positive=True)
    return MG1(lam, Erlang(2, mu)).derive("waiting_time.moment(2)")


def test_text_and_latex(derivation, capsys):
    assert main(["derive", MODEL, "waiting_time.moment(2)"]) == 0
    assert capsys.readouterr().out == f"{derivation}\n"
    assert main(["derive", MODEL, "waiting_time.moment(2)", "--latex"]) == 0
    assert capsys.readouterr().out == f"{derivation.latex()}\n"


@pytest.mark.parametrize("options", [[], ["--latex"]])
def test_a_file_is_a_whole_document_unless_latex_is_given(derivation, options, tmp_path):
    assert main(["derive", MODEL, "waiting_time.moment(2)", "-o", str(tmp_path / "out.tex"), *options]) == 0
    assert (tmp_path / "out.tex").read_text().strip() == derivation.latex(standalone=not options).strip()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["1 + 1", "load"], "has no derivations"),
        ([MODEL, "sojurn_time", "-o", "out.tex"], "sojourn_time"),
        ([MODEL, "waiting_time.mean()", "-o", "missing/out.tex"], "cannot write"),
    ],
)
def test_mistakes_write_nothing(arguments, message, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert main(["derive", *arguments]) == 2
    assert message in capsys.readouterr().err
    assert not list(tmp_path.iterdir())
