"""``symq check``: check the annotated equations of a LaTeX manuscript."""

import argparse
import json
import sys
from collections import Counter

from symq.cli import check_report
from symq.cli.output import JSON_FORMAT
from symq.manuscript.claims import outcomes
from symq.manuscript.tex.macros import Macros
from symq.manuscript.tex.source import load
from symq.reading.errors import InputError

HELP = "check the annotated equations of a LaTeX manuscript"
EXAMPLES = """\
symq check paper.tex
symq check macros.tex chapter1.tex chapter2.tex --json"""

_COUNTED = ("proved", "supported", "refuted", "undecided", "error")
_EXAMPLE = "% symq: MG1(lambda, Exponential(mu)).waiting_time.mean()"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the command's arguments."""
    parser.add_argument("files", nargs="+", metavar="FILE", help="a .tex file; its macros hold in the files after it")
    parser.add_argument("--json", action="store_true", help="print JSON, with values as strings")


def run(options: argparse.Namespace) -> int:
    """Print a verdict on each annotated equation and return the exit status."""
    texts = {path: load(path) for path in options.files}
    macros, counts, results = Macros(), Counter[str](), []
    for path, text in texts.items():
        for outcome in outcomes(text, macros):
            counts[check_report.status_of(outcome)] += 1
            if options.json:
                results.append(check_report.as_data(path, outcome))
            else:
                _say(check_report.as_text(path, outcome))
    totals = {status: counts[status] for status in _COUNTED}
    if not any(totals.values()):
        raise InputError(f"no annotation to check in {', '.join(texts)}; before an equation, write {_EXAMPLE}")
    if options.json:
        print(json.dumps({"format": JSON_FORMAT, "input": list(texts), "results": results, "totals": totals}, indent=2))
    else:
        _say(", ".join(f"{n} {status.replace('error', 'not read')}" for status, n in totals.items() if n))
    return 2 if totals["error"] else int(totals["refuted"] + totals["undecided"] > 0)


def _say(text: str) -> None:
    """Print a quotation from the manuscript even where the terminal lacks its characters."""
    encoding = sys.stdout.encoding or "utf-8"
    print(text.encode(encoding, "backslashreplace").decode(encoding), flush=True)
