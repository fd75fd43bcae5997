"""The outcome of ``symq check``, as text or as data for JSON."""

import sympy
from sympy import Expr

import symq
from symq.cli.output import as_latex
from symq.manuscript.claims import Claim, Outcome, Reading
from symq.manuscript.tex.document import Note
from symq.manuscript.tex.source import TexError
from symq.printing.writers import text
from symq.proofs.verdict import REFUTED, UNDECIDED
from symq.reading.errors import shorten
from symq.reading.functions import float_digits


def status_of(outcome: Outcome) -> str:
    """A verdict's status, or else error or note."""
    if isinstance(outcome, Claim):
        return outcome.decisive.verdict.status
    return "note" if isinstance(outcome, Note) else "error"


def as_text(path: str, outcome: Outcome) -> str:
    """A line that starts with file:line, and for a claim the details under it."""
    if not isinstance(outcome, Claim):
        return f"{path}:{outcome.line}: {status_of(outcome)}: {_message(outcome)}"
    decisive = outcome.decisive
    verdict = decisive.verdict
    rows = [("names", " = ".join(outcome.names))] * bool(outcome.names)
    for reading in outcome.readings:
        mark = f"  [{reading.verdict.status}]" * (len(outcome.readings) > 1)
        rows.append(("read as", ",  ".join([text(reading.formula), *reading.conditions]) + mark))
    rows += [("assuming", ", ".join(map(text, outcome.assumptions)))] * bool(outcome.assumptions)
    if verdict.status in (REFUTED, UNDECIDED) and outcome.links > 1:
        link = f"{shorten(decisive.previous, 60)} = {shorten(decisive.source, 60)}"
        label = "first to fail" if verdict.status == REFUTED else "undecided"
        rows.append((label, f"link {decisive.link} of {outcome.links}: {link}" if decisive.link else "the left side"))
    rows.append(("method", verdict.method))
    if verdict.status == REFUTED:
        point = ", ".join(f"{name} = {value}" for name, value in _counterexample(verdict).items())
        rows += [("counterexample", point)] * bool(point)
        if verdict.values:
            rows.append(("values", "{} by the model, {} as printed".format(*_values(verdict))))
        rows.append(("right formula", _correction(decisive)))
    lines = [f"{path}:{_line(outcome)}: {verdict.status}: {outcome.annotation.text}"]
    return "\n".join(lines + [f"  {label + ':':<16}{content}" for label, content in rows])


def as_data(path: str, outcome: Outcome) -> dict[str, object]:
    """The same facts for a program, with every value as a string."""
    if not isinstance(outcome, Claim):
        return {"file": path, "line": outcome.line, "status": status_of(outcome), "message": _message(outcome)}
    decisive = outcome.decisive
    verdict, refuted = decisive.verdict, decisive.verdict.status == REFUTED
    return {
        "file": path,
        "line": _line(outcome),
        "status": verdict.status,
        "method": verdict.method,
        "annotation": outcome.annotation.text,
        "annotation_line": outcome.annotation.line,
        "names": outcome.names,
        "assumptions": [text(relation) for relation in outcome.assumptions],
        "sides": [
            {
                "line": reading.line,
                "link": reading.link,
                "source": reading.source,
                "read_as": text(reading.formula),
                "conditions": reading.conditions,
                "status": reading.verdict.status,
                "method": reading.verdict.method,
            }
            for reading in outcome.readings
        ],
        "failing_link": decisive.link if refuted else None,
        "counterexample": _counterexample(verdict) if refuted else None,
        "values": dict(zip(("model", "printed"), _values(verdict), strict=True)) if verdict.values else None,
        "right_formula": _correction(decisive) if refuted else None,
    }


def _line(claim: Claim) -> int:
    return claim.decisive.line if status_of(claim) in (REFUTED, UNDECIDED) else claim.line


def _message(outcome: Note | TexError) -> str:
    return shorten(outcome.message if isinstance(outcome, Note) else str(outcome), 1000)


def _counterexample(verdict: symq.Verdict) -> dict[str, str]:
    found = verdict.counterexample or {}
    return {str(name): text(x) if isinstance(x, sympy.Basic) else repr(x) for name, x in found.items()}


def _values(verdict: symq.Verdict) -> list[str]:
    """The two sides, to as many digits as tell them apart."""
    for digits in (10, 30, 100):
        shown = [_number(x, digits) for x in verdict.values or ()]
        if shown[0] != shown[1]:
            break
    return shown


def _number(x: Expr, digits: int) -> str:
    if x.has(sympy.Float):
        digits = min(digits, *(float_digits(number) for number in x.atoms(sympy.Float)))
    return text(x) if x.is_Rational and max(abs(x.p), x.q) < 10**6 else str(sympy.N(x, digits, maxn=5000))


def _correction(reading: Reading) -> str:
    quantity = reading.quantity
    numeric = quantity.is_number and quantity.is_finite is not False
    return " ".join((as_latex(quantity, 10) if numeric else symq.latex(quantity)).split())
