"""The examples in README.md and docs/ run, and print what the page shows.

The ``>>>`` examples of a page share one namespace. A ``$ symq ...`` line in a fenced block is run, and its output is
compared with the lines under it, if there are any. In both, ``...`` stands for any text and spacing is ignored.
"""

import doctest
import re
import shlex
from pathlib import Path

import pytest

from symq.cli.main import main

ROOT = Path(__file__).parents[1]
PAGES = {str(path.relative_to(ROOT)): path for path in [*ROOT.glob("README.md"), *sorted(ROOT.glob("docs/*.md"))]}
TEXTS = {name: path.read_text(encoding="utf-8") for name, path in PAGES.items()}
FLAGS = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE

FENCE = re.compile(r"^ *```.*$", re.MULTILINE)
COMMAND = re.compile(r"^ *\$ (symq\b.*)\n((?:(?! *\$ | *```).*\n)*)", re.MULTILINE)
COMMANDS = [
    pytest.param(*match.groups(), id=f"{name}:{text.count(chr(10), 0, match.start()) + 1}")
    for name, text in TEXTS.items()
    for match in COMMAND.finditer(text)
]


@pytest.fixture(autouse=True)
def in_empty_directory(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_there_are_examples_of_both_kinds():
    assert ">>>" in TEXTS["README.md"]
    assert COMMANDS


@pytest.mark.parametrize("name", [name for name, text in TEXTS.items() if ">>>" in text])
def test_python_examples(name):
    examples = doctest.DocTestParser().get_doctest(FENCE.sub("", TEXTS[name]), {"__name__": "__main__"}, name, name, 0)
    report = []
    outcome = doctest.DocTestRunner(optionflags=FLAGS, verbose=False).run(examples, out=report.append)
    assert outcome.attempted
    assert not outcome.failed, "".join(report)


@pytest.mark.parametrize(("command", "shown"), COMMANDS)
def test_console_examples(command, shown, capsys):
    status = main(shlex.split(command, comments=True)[1:])
    printed = "".join(capsys.readouterr())
    assert (status == 2) == shown.lstrip().startswith("symq: error:"), printed
    if shown.strip():
        assert doctest.OutputChecker().check_output(shown, printed, FLAGS), printed
