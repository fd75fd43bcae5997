"""How the command ends: the exit status, one line for a mistake, and never a traceback."""

import os
import subprocess
import sys

import pytest

from symq.cli import solve
from symq.cli.main import main


@pytest.mark.parametrize(
    ("argv", "message"),
    [
        ([], "symq --help"),
        (["solv"], "solve"),
        (["solve"], "EXPR"),
        (["solve", "1", "+", "2"], "in quotes"),
        (["solve", "1", "--digits", "many"], "--digits"),
        (["solve", "1", "--digits", "0"], "1 or more"),
        (["solve", "1", "--digits", "1000000000"], "at most 10,000 digits"),
        (["solve", "1", "--latex", "--json"], "not allowed with"),
        (["solve", "Erlnag(2,\n6)"], "did you mean Erlang?"),
        (["solve", "Exponential(-1)"], "rate"),
        (["solve", "9**9**9"], "exponent"),
    ],
)
def test_a_mistake_is_one_line(argv, message, capsys):
    assert main(argv) == 2
    out, err = capsys.readouterr()
    assert out == ""
    assert err.startswith("symq: error: ")
    assert err.count("\n") == 1
    assert message in err


@pytest.mark.parametrize(
    ("error", "status", "printed"),
    [
        (KeyboardInterrupt(), 130, ""),
        (RuntimeError("two\nlines"), 2, "symq: error: could not finish (RuntimeError: two lines)\n"),
    ],
)
def test_a_command_that_stops_midway(error, status, printed, monkeypatch, capsys):
    def stop(reading, text):
        raise error

    monkeypatch.setattr(solve.Reading, "read", stop)
    limit = sys.get_int_max_str_digits()
    assert main(["solve", "1"]) == status
    assert capsys.readouterr() == ("", printed)
    assert sys.get_int_max_str_digits() == limit


def test_a_closed_pipe_is_quiet():
    reading_end, writing_end = os.pipe()
    os.close(reading_end)
    with open(writing_end, "wb") as pipe:
        process = subprocess.run([sys.executable, "-m", "symq", "solve", "1/3"], stdout=pipe, stderr=subprocess.PIPE)
    assert (process.returncode, process.stderr) == (141, b"")
