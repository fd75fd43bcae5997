"""Results, derivations and tables as LaTeX."""

import hashlib
from collections.abc import Mapping, Sequence

import sympy
from sympy import Expr

from symq import _limits
from symq._exact import brief, exact
from symq.errors import InvalidModelError
from symq.inputs.parameters import whole
from symq.printing.documents import DERIVED, PREMISE, UNCHECKED, NumberedEquations, ReasonedEquation
from symq.printing.line_breaking import PAGE, Notation, Typesetter, escape, width
from symq.printing.summary import Row, Summary, assumed, is_short

_PREAMBLE = r"""\documentclass{article}
\usepackage{amsmath,amssymb,booktabs}
\allowdisplaybreaks
\setlength{\parindent}{0pt}
\setlength{\emergencystretch}{3em}
\begin{document}
"""


def latex(
    obj: object,
    standalone: bool = False,
    notation: Notation | None = None,
    *,
    lhs: str | None = None,
    caption: str | None = None,
    digits: int = 6,
) -> str:
    """LaTeX for a result, a distribution, a derivation or a table. It needs amsmath and booktabs.

    An expression gives mathematics for use between dollars, with `lhs` (in LaTeX) as its left side if given. A
    distribution gives its formulas as equations, and a derivation its steps. A model, a `Summary`, a list of dicts,
    or a list of rows with the headings first gives a table, with numbers to `digits` digits and an optional `caption`.

    `standalone` wraps a whole document around it. `notation` renames symbols, as in {"W": "D", "lambda": "nu"}.

    >>> from sympy import Symbol
    >>> from symq import MG1, Erlang
    >>> print(latex(MG1(1, Erlang(2, 6)).sojourn_time.sf(Symbol("t")), lhs="P(S > t)", notation={"S": "T"}))
    P(T > t) = \\frac{8}{5} e^{-3 t} - \\frac{3}{5} e^{-8 t}
    """
    setter, digits = Typesetter(notation), int(whole("digits", digits, 1, _limits.DIGITS))
    if isinstance(obj, Row):
        lhs, obj = lhs or obj.symbol, obj.value
    if isinstance(obj, NumberedEquations):
        body = _derivation(obj, setter, titled=standalone)
    elif isinstance(obj, ReasonedEquation):
        body = _display(_equation_rows(obj.equation, setter))
    elif hasattr(obj, "summary") and hasattr(obj, "quantile"):  # a distribution
        rows = [
            row
            for item in obj.summary()
            for row in _result_rows(setter.renamed(item.symbol), item.value, setter, digits)
        ]
        body = _display(rows)
    elif isinstance(obj, Summary) or hasattr(obj, "summary"):
        body = _summary_table(
            obj if isinstance(obj, Summary) else obj.summary(), setter, digits, caption, getattr(obj, "assumptions", ())
        )
    elif isinstance(obj, Sequence | Mapping) and not isinstance(obj, str | bytes):
        body = _data_table(obj, setter, digits, caption)
    else:
        if isinstance(obj, sympy.Rational) and lhs is None and not standalone:
            return setter.line(obj)  # a bare number stays in one piece, for the user to place
        rows = _expression_rows(obj, lhs, setter)
        if not standalone:
            return _inline(rows)
        body = _display(rows)
    return f"{_PREAMBLE}{body}\n\\end{{document}}\n" if standalone else body


def _expression_rows(obj: object, lhs: str | None, setter: Typesetter) -> list[str]:
    if isinstance(obj, sympy.Eq):
        return _equation_rows(obj, setter)
    if not isinstance(obj, sympy.Basic | sympy.MatrixBase):
        obj = exact(obj, "obj")
    if isinstance(obj, Expr) and not obj.is_Matrix:
        return setter.rows(lhs and setter.renamed(lhs), obj)
    return [f"{setter.renamed(lhs)} &= {setter.line(obj)}" if lhs else f"&{setter.line(obj)}"]


def _equation_rows(equation: Expr, setter: Typesetter, room: float = PAGE) -> list[str]:
    lhs = setter.line(equation.lhs)
    if width(lhs) > room - 6:
        return [*setter.rows(None, equation.lhs, room), *setter.rows("{}", equation.rhs, room)]
    return setter.rows(lhs, equation.rhs, room)


def _result_rows(lhs: str | None, value: Expr, setter: Typesetter, digits: int, room: float = PAGE) -> list[str]:
    if not value.is_number or value.is_Integer or value.is_infinite:
        return setter.rows(lhs, value, room)
    decimal, formula = setter.line(sympy.N(value, digits)), setter.line(value) if is_short(value) else ""
    if value.is_Rational and sympy.Rational(str(sympy.N(value, digits))) == value and "times" not in decimal:
        return [(f"{lhs} &= " if lhs else "&") + f"{setter.line(value)} = {decimal.rstrip('0')}"]
    fits = formula and width(formula) + width(decimal) < room - 16
    return (
        [(f"{lhs} &= " if lhs else "&") + rf"{formula} \approx {decimal}"]
        if fits
        else [rf"{lhs} &\approx {decimal}" if lhs else f"&{decimal}"]
    )


def _inline(rows: list[str]) -> str:
    if len(rows) == 1:
        return _unaligned(rows[0])
    return "\\begin{aligned}[t]\n" + " \\\\\n".join(rows) + "\n\\end{aligned}"


def _unaligned(row: str) -> str:
    return row[1:] if row.startswith("&") else row.replace(" &", " ", 1)


def _display(rows: list[str], label: str | None = None) -> str:
    """Displayed equations; with a label, numbered once."""
    if label is None:
        return "\\begin{align*}\n" + " \\\\\n".join(rows) + "\n\\end{align*}"
    if len(rows) == 1:
        return f"\\begin{{equation}}\\label{{{label}}}\n{_unaligned(rows[0])}\n\\end{{equation}}"
    return "\\begin{align}\n" + " \\notag \\\\\n".join(rows) + f" \\label{{{label}}}\n\\end{{align}}"


def _assume(assumptions: Sequence[Expr], setter: Typesetter) -> str:
    return f"Assume {' and '.join(f'${setter.line(a)}$' for a in assumptions)}."


def _sentence(step: ReasonedEquation, reason: str, cited: list[str], emphasis: str) -> str:
    by = f", by {', '.join(cited[:-1])}{' and ' * (len(cited) > 1)}{cited[-1]}" if cited else ""
    mark = emphasis % f"{step.kind.capitalize()}." + " " if step.kind in (PREMISE, UNCHECKED) else ""
    return f"{mark}{reason[0].upper()}{reason[1:]}{by if step.kind == DERIVED else ''}:"


def _derivation(derivation: NumberedEquations, setter: Typesetter, titled: bool) -> str:
    key = "symq:" + hashlib.sha256(derivation.title.encode()).hexdigest()[:6]
    parts = [rf"\subsection*{{\raggedright {escape(derivation.title)}}}"] * titled
    if derivation.assumptions:
        parts.append(_assume(derivation.assumptions, setter))
    for n, step in enumerate(derivation.steps, 1):
        parts.append(_sentence(step, escape(step.reason), [rf"\eqref{{{key}:{k}}}" for k in step.uses], r"\emph{%s}"))
        rows = _equation_rows(step.equation, setter)
        parts.append(_display([*rows[:-1], rows[-1] + "."], f"{key}:{n}"))
    return "\n".join(parts)


def markdown(derivation: NumberedEquations) -> str:
    """A derivation for a notebook."""
    setter, parts = Typesetter(), [f"`{derivation.title}`"]
    if derivation.assumptions:
        parts.append(_assume(derivation.assumptions, setter))
    for n, step in enumerate(derivation.steps, 1):
        parts.append(_sentence(step, step.reason, [f"({k})" for k in step.uses], "*%s*"))
        formula = _inline(_equation_rows(step.equation, setter, 1.5 * PAGE)).replace("[t]\n", "\n")
        parts.append(rf"$${formula} \tag{{{n}}}$$")
    return "\n\n".join(parts)


def _table(columns: str, headings: list[str], rows: list[list[str]], caption: str | None, gap: str = "") -> str:
    lines = [rf"\begin{{tabular}}{{{columns}}}", r"\toprule", " & ".join(headings) + r" \\", r"\midrule"]
    lines += [" & ".join(row) + r" \\" + gap * (i < len(rows)) for i, row in enumerate(rows, 1)]
    lines += [r"\bottomrule", r"\end{tabular}"]
    if caption is not None:
        lines = [
            r"\begin{table}[htbp]",
            r"\centering",
            rf"\caption{{{escape(str(caption))}}}",
            r"\smallskip",
            *lines,
            r"\end{table}",
        ]
    return "\n".join(lines)


def _summary_table(
    summary: Summary, setter: Typesetter, digits: int, caption: str | None, assumptions: Sequence[Expr]
) -> str:
    room = PAGE - max((width(row.symbol) for row in summary), default=0)
    rows = [
        [
            f"${setter.renamed(row.symbol)}$",
            rf"$\displaystyle {_inline(_result_rows(None, row.value, setter, digits, room))}$",
        ]
        for row in summary
    ]
    typeset = {note: _assume(assumptions, setter) for note in assumed(tuple(assumptions))}
    notes = [rf"\par\smallskip {typeset.get(note) or escape(note)}" for note in summary.notes]
    return "\n".join([_table("ll", ["Quantity", "Value"], rows, caption, r" \addlinespace"), *notes])


def _data_table(data: Sequence | Mapping, setter: Typesetter, digits: int, caption: str | None) -> str:
    if isinstance(data, Mapping):
        data = [["Quantity", "Value"], *map(list, data.items())]
    elif data and all(isinstance(row, Mapping) for row in data):
        headings = list(dict.fromkeys(key for row in data for key in row))
        data = [headings, *([row.get(key) for key in headings] for row in data)]
    if not data or not all(
        isinstance(row, Sequence) and not isinstance(row, str) and len(row) == len(data[0]) > 0 for row in data
    ):
        raise InvalidModelError(f"obj is {brief(data)}; a table is a list of dicts, or of rows of one length")

    def cell(item: object) -> str:
        if item is None or isinstance(item, str | bool):
            return "" if item is None else escape(str(item))
        if hasattr(item, "standard_error") and hasattr(item, "value"):
            return rf"${cell(item.value)[1:-1]} \pm {setter.line(sympy.Float(item.standard_error, 2))}$"
        value = exact(item, "a cell of the table")
        if value.is_number and not value.is_Integer and value.is_finite is not False:
            short = value.is_Rational and (value * 10**4).is_Integer and len(str(value * 10**4)) <= digits + 4
            return f"${float(value):.{digits + 4}g}$" if short else f"${setter.line(sympy.N(value, digits))}$"
        return f"${setter.line(value)}$"

    columns = "".join("l" if any(isinstance(row[i], str) for row in data[1:]) else "r" for i in range(len(data[0])))
    return _table(
        columns, [cell(item) for item in data[0]], [[cell(item) for item in row] for row in data[1:]], caption
    )
