"""The entry point: choose the command, and turn every way it can end into an exit status.

A command is a module with ``HELP``, ``EXAMPLES``, ``add_arguments(parser)`` and ``run(options) -> int``.
"""

import argparse
import os
import sys
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from textwrap import indent
from types import ModuleType
from typing import NoReturn

from symq import __version__
from symq.cli import check, derive, solve, verify
from symq.errors import SymqError
from symq.reading.errors import InputError, shorten

COMMANDS: dict[str, ModuleType] = {"solve": solve, "derive": derive, "verify": verify, "check": check}

BAD_INPUT = 2
INTERRUPTED = 130
PIPE_CLOSED = 141


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command line ``argv`` (by default the process's own) and return the exit status."""
    try:
        with _long_integers(), warnings.catch_warnings():
            warnings.showwarning = _warn
            options = _parser().parse_args(argv)
            status: int = COMMANDS[options.command].run(options)
        sys.stdout.flush()
    except KeyboardInterrupt:
        return INTERRUPTED
    except BrokenPipeError:
        # Python flushes standard output again at exit, and would report the closed pipe then.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return PIPE_CLOSED
    except SymqError as error:
        return _fail(str(error))
    except Exception as error:
        return _fail(f"could not finish ({type(error).__name__}: {error})")
    return status


class _Parser(argparse.ArgumentParser):
    """Reports a mistake in one line, where argparse prints the usage too."""

    def error(self, message: str) -> NoReturn:
        hint = "put the expression in quotes, or " if message.startswith("unrecognized") else ""
        raise InputError(f"{message}; {hint}see {self.prog} --help")


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(prog="symq", description="Exact symbolic formulas for queues.")
    parser.add_argument("--version", action="version", version=f"symq {__version__}")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)
    for name, module in COMMANDS.items():
        command = commands.add_parser(
            name,
            help=module.HELP,
            description=module.HELP,
            epilog="examples:\n" + indent(module.EXAMPLES, "  "),
            formatter_class=argparse.RawDescriptionHelpFormatter,
        )
        module.add_arguments(command)
    return parser


def _warn(message: Warning | str, *_: object, **__: object) -> None:
    """Python would add the file and the line of symq's own code."""
    print(f"symq: warning: {message}", file=sys.stderr)


def _fail(message: str) -> int:
    print(f"symq: error: {shorten(message, 1000)}", file=sys.stderr)
    return BAD_INPUT


@contextmanager
def _long_integers() -> Iterator[None]:
    """Lift Python's limit of 4,300 digits on printing an integer, which exact answers pass."""
    limit = sys.get_int_max_str_digits()
    sys.set_int_max_str_digits(0)
    try:
        yield
    finally:
        sys.set_int_max_str_digits(limit)
