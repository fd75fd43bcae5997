"""The rows that a distribution adds to a summary."""

from __future__ import annotations

from typing import TYPE_CHECKING

import sympy
from sympy import Expr

from symq.algebra.variables import S, Z
from symq.distributions.formulas import formulas
from symq.errors import LimitError, PrecisionError
from symq.printing.names import spellings
from symq.printing.summary import Row, Summary, assumed, is_short
from symq.transforms.general_time import Abstract

if TYPE_CHECKING:
    from symq.distributions.law import Law


def rows_of(law: Law, prefix: str = "", transform: bool = False) -> list[Row]:
    """The mean and variance of a distribution, and its formulas where they are short."""
    x, times = formulas(law).symbol, {node.args[0].name for node in formulas(law).transform.atoms(Abstract)}
    if x[0] in times and not isinstance(formulas(law).transform, Abstract):
        x = next(letter for letter in "TDNYUVJ" if letter not in times) + x[1:] if len(times) < 7 else x
    rows = [
        Row(f"{prefix}mean()", rf"\mathrm{{E}}[{x}]", law.mean()),
        Row(f"{prefix}var()", rf"\mathrm{{Var}}[{x}]", law.var()),
    ]
    taken = spellings(symbol.name for symbol in formulas(law).transform.free_symbols - {S, Z})

    def variable(name: str, **assumptions: bool) -> Expr:
        return sympy.Symbol(name + "_0" * (name in taken), **assumptions)

    if formulas(law).variable == Z:
        n, z = variable("n", integer=True, nonnegative=True), variable("z")
        wanted = [("pgf", z, rf"P_{{{x}}}({z})"), ("pmf", n, rf"\mathrm{{P}}({x} = {n})")]
    else:
        t, s = variable("t", positive=True), variable("s")
        wanted = [("lst", s, rf"\tilde{{{x}}}({s})"), ("sf", t, rf"\mathrm{{P}}({x} > {t})")]
    for name, argument, symbol in wanted[not transform :]:
        try:
            value = getattr(law, name)(argument)
        except (LimitError, PrecisionError):
            continue
        if is_short(value):
            rows.append(Row(f"{prefix}{name}({argument})", symbol, value))
    return rows


def summarise(law: Law) -> Summary:
    """See `Distribution.summary`."""
    return Summary(
        repr(law),
        tuple(rows_of(law, transform=True)),
        assumed(law.assumptions),
        getattr(law, "_where", ()),
        law.assumptions,
    )
