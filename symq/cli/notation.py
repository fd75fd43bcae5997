"""``--where`` and ``--columns``: how formulas are written."""

import argparse
import re

import sympy
from sympy import Expr

from symq.interpreter.reader import Reading
from symq.reading.errors import InputError, shorten


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the options."""
    group = parser.add_argument_group("notation")
    group.add_argument(
        "--where",
        action="append",
        metavar="NAME=FORMULA",
        help="abbreviate, as in --where 'a = mu - lambda'; --where rho names the model's load",
    )
    group.add_argument("--columns", type=int, choices=(1, 2), default=1, help="of the page that LaTeX is broken for")


def where(options: argparse.Namespace, reading: Reading) -> dict[Expr | str, Expr] | None:
    """The abbreviations, in the symbols of `reading`, which has read the model."""
    if options.where is None:
        return None
    found: dict[Expr | str, Expr] = {}
    loads = [owner.load for owner in reading.objects if hasattr(owner, "load")]
    for given in options.where:
        name, equals, formula = (part.strip() for part in given.partition("="))
        name = name.replace("ρ", "rho")
        value = reading.read(formula) if equals else loads[0] if name == "rho" and loads else None
        if not re.fullmatch(r"[^\W\d_]\w*", name) or not isinstance(value, sympy.Expr):
            raise InputError(f"--where {shorten(given)} is no abbreviation; write one as in --where 'a = mu - lambda'")
        found[name] = value
    return found
