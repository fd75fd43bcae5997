"""No check passes whatever it is given: every route must reject every claim with a wrong sign or coefficient."""

import ast
import copy
from dataclasses import replace
from decimal import Decimal

import pytest

from symq.papers.claims import FAILED, check
from symq.papers.library import PAPERS
from symq.papers.notation import Statement, parse
from symq.papers.routes import Rounded, Simulated

CLAIMS = [
    pytest.param(claim, id=f"{name} {claim.label}")
    for name, paper in PAPERS.items()
    for claim in (*paper.claims, *paper.lemmas)
    if claim.kind is None
]


def first_sign_flipped(formula):
    """The outermost + or - outside the arguments of a function; or else the sign of the whole."""
    tree = copy.deepcopy(parse(formula))
    waiting = [tree]
    for node in waiting:
        if isinstance(node, ast.BinOp) and isinstance(node.op, ast.Add | ast.Sub):
            node.op = ast.Sub() if isinstance(node.op, ast.Add) else ast.Add()
            return ast.unparse(tree)
        if isinstance(node, ast.BinOp | ast.UnaryOp):
            waiting += ast.iter_child_nodes(node)
    return f"-({formula})"


def corruptions(statement, route):
    if isinstance(route, Rounded):
        entry = Decimal(statement.right)
        step = entry / 10 if isinstance(route, Simulated) else Decimal(1).scaleb(entry.as_tuple().exponent)
        return [replace(statement, right=str(wrong)) for wrong in (entry + step, entry - step)]
    if statement.relation in ("<", ">"):
        return [replace(statement, relation="<" if statement.relation == ">" else ">")]
    if statement.right == "0":
        shifted = replace(statement, right="1/100")
        single = isinstance(parse(statement.left), ast.Call)  # -0 is 0
        return [shifted] if single else [shifted, replace(statement, left=first_sign_flipped(statement.left))]
    wrong = [first_sign_flipped(statement.right), f"21/20*({statement.right})"]
    return [replace(statement, right=right) for right in wrong]


@pytest.mark.parametrize("claim", CLAIMS)
@pytest.mark.sampled(12)
def test_a_claim_passes_until_it_is_corrupted(claim):
    outcome = check(claim)
    assert outcome.verdict not in FAILED
    assert outcome.verdict != "supported" or claim.note.startswith("not proved")
    statement = Statement.read(claim.correction or claim.printed)
    for route in claim.routes:
        for wrong in corruptions(statement, route):
            corrupted = replace(claim, routes=(route,), **{"correction" if claim.correction else "printed": str(wrong)})
            assert check(corrupted).verdict in FAILED, f"{wrong} passes by {route.method}"
