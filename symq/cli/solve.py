"""``symq solve``: print a formula, its value, or the summary of a model."""

import argparse
import json

from symq.cli import data, notation, output
from symq.errors import PrecisionError
from symq.interpreter.reader import Reading
from symq.nodes.digits.few_digits import best_effort
from symq.numerics.precision import too_few_digits
from symq.printing.abbreviations import Where
from symq.reading import size_checks
from symq.reading.errors import InputError
from symq.reading.functions import DEFAULT_DIGITS

HELP = "print a formula and its value, or the summary of a queue or distribution"
EXAMPLES = """\
symq solve "MG1(1, Erlang(2, 6))"
symq solve "MG1(lambda, Exponential(mu)).waiting_time.sf(t)" --latex
symq solve "MG1(0.9, Erlang(3, 3)).waiting_time.quantile(0.99)" --digits 30
symq solve "MG1(0.01, Empirical(times))" --data times=measured.csv:seconds"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the command's arguments."""
    parser.add_argument("expression", metavar="EXPR", help="an expression as in Python, in quotes")
    parser.add_argument("--digits", type=int, metavar="D", help=f"significant digits (default {DEFAULT_DIGITS})")
    style = parser.add_mutually_exclusive_group()
    style.add_argument("--latex", action="store_true", help="print LaTeX")
    style.add_argument("--json", action="store_true", help="print JSON, with numbers as strings")
    notation.add_arguments(parser)
    data.add_arguments(parser)


def run(options: argparse.Namespace) -> int:
    """Print the result and return the exit status."""
    digits = options.digits
    if digits is not None and digits < 1:
        raise InputError(f"--digits must be 1 or more, not {digits}")
    size_checks.check_digits(digits)
    with best_effort():
        reading = Reading(data.columns(options))
        result = reading.read(options.expression)
        try:
            print(_written(result, options, notation.where(options, reading)))
        except PrecisionError as error:
            if not error.digits:
                raise
            raise too_few_digits(error.digits, "--digits {}") from None
    return 0


def _written(result: object, options: argparse.Namespace, where: Where | None) -> str:
    if options.json:
        fields = output.as_data(result, options.digits)
        return json.dumps({"format": output.JSON_FORMAT, "input": options.expression, **fields}, indent=2)
    if options.latex:
        return output.as_latex(result, options.digits, where, options.columns)
    return output.as_text(result, options.digits, where)
