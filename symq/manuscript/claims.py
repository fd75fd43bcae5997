"""Checks each side of an annotated equation against the annotation's quantity."""

import re
from dataclasses import replace

import sympy
from sympy import Expr

from symq import Verdict, verify
from symq.manuscript.formulas.formula import Printed, read_formula
from symq.manuscript.formulas.notation import RELATIONS, doubtful_call
from symq.manuscript.left_sides import only_names
from symq.manuscript.lets import Lets
from symq.manuscript.outcomes import Claim, Reading
from symq.manuscript.rounding import judge_rounded
from symq.manuscript.setting import Setting
from symq.manuscript.tex import layout
from symq.manuscript.tex.layout import Condition, Equation, Side
from symq.manuscript.tex.source import TexError, Token, Tokens, joined, spelled
from symq.printing.writers import text
from symq.proofs.core import weakest
from symq.proofs.verdict import REFUTED, UNDECIDED
from symq.reading import functions
from symq.reading.errors import shorten


def against_the_model(annotation: Token, equation: Equation, lets: Lets) -> Claim:
    """The claim that each side is the quantity. After an inequality, a side is compared with the one before it."""
    sides = equation.sides
    claim = Claim(annotation, equation.first.line, len(sides) - 1)
    whole = Setting(annotation, equation.conditions, [], lets)
    claim.assumptions = whole.scope.assumptions
    work: list[tuple[int, Tokens, list[Condition], Setting, bool, Expr]] = []
    for link, side in enumerate(sides):
        if not side.tokens:
            continue
        if not work and link < claim.links and only_names(side.tokens, whole, link == 0):
            claim.names.append(spelled(side.tokens))
            continue
        rows = layout.branches(side.tokens)
        for index, (tokens, own) in enumerate(rows):
            otherwise = [str(c) for c in own] == [r"\otherwise"]
            stated = equation.conditions + ([] if otherwise else own)
            others = [c for _, c in rows[:index] + rows[index + 1 :]] if otherwise else []
            setting = Setting(annotation, stated, others, lets) if own else whole
            cut = len(tokens) > 1 and tokens[-1].text == r"\dots" and re.fullmatch(r"-?\d*\.\d+", joined(tokens[:-1]))
            body = tokens[:-1] if cut else tokens
            work.append((link, body, own, setting, bool(cut), _as_printed(body, setting)))
    for link, tokens, own, setting, truncated, formula in work:  # nothing is judged until all has been read
        approximate = any(side.relation == r"\approx" for side in sides[: link + 1])
        relation = sides[link].relation or "="
        if all(side.relation in ("", *layout.EQUALS) for side in sides[: link + 1]):
            verdict, quantity = _judge(Side(r"\approx" if approximate else "=", tokens), setting, truncated)
        else:
            earlier = [reading.formula for reading in claim.readings if reading.link == link - 1]
            verdict, quantity = _in_order(sides[link - 1].tokens if earlier else [], relation, tokens, setting)
        shown = [str(c).replace(r"\otherwise", "otherwise") for c in equation.conditions + own]
        before = spelled(sides[link - 1].tokens) if link else ""
        claim.readings.append(
            Reading(tokens[0].line, link, before, spelled(tokens), formula, shown, quantity, verdict, relation)
        )
    return claim


def _in_order(before: Tokens, relation: str, tokens: Tokens, setting: Setting) -> tuple[Verdict, Expr]:
    """The verdict on one link. With nothing ``before`` it, its left side is the quantity."""
    verdicts, left = [], setting.scope.quantity
    for values, quantity, assume in setting.regions():
        left = functions.subs(read_formula(before, setting.names), values) if before else quantity
        right = functions.subs(read_formula(tokens, setting.names), values)
        verdicts.append(verify(RELATIONS.get(relation, sympy.Eq)(left, right, evaluate=False), assume=assume))
    if not verdicts:
        raise TexError(
            f"the conditions on {shorten(spelled(tokens))} leave no value that the model allows", tokens[0].line
        )
    return weakest(verdicts, verdicts[0].method), left


def _as_printed(tokens: Tokens, setting: Setting) -> Expr:
    """The formula for showing, with its decimals as they stand."""
    decimals: dict[Expr, Printed] = {}
    formula = read_formula(tokens, setting.names, decimals)
    return formula.xreplace({x: sympy.Symbol(printed.text) for x, printed in decimals.items()})


def _judge(side: Side, setting: Setting, cut: bool) -> tuple[Verdict, Expr]:
    """The verdict on one formula, and the quantity that it was compared with."""
    decimals: dict[Expr, Printed] = {}
    formula, loose = read_formula(side.tokens, setting.names), read_formula(side.tokens, setting.names, decimals)
    if side.relation == r"\approx" and not decimals and joined(side.tokens).isdigit():
        loose = sympy.Dummy(real=True)
        decimals[loose] = Printed(joined(side.tokens), formula, sympy.S.One)
    regions = list(setting.regions())
    if not regions:
        message = f"the conditions on {shorten(spelled(side.tokens))} leave no value that the model allows"
        raise TexError(message, side.tokens[0].line)
    verdicts = []
    for values, quantity, assume in regions:
        local = functions.subs(formula, values)
        for x, mirrored in values.items():
            if not mirrored.is_nonnegative:  # |x| was read as x
                local, loose = (
                    read_formula(side.tokens, setting.names | {x.name: mirrored}, d) for d in (None, decimals)
                )
        singular = local.has(sympy.nan, sympy.zoo) or quantity.has(sympy.nan, sympy.zoo, sympy.oo)
        if values and singular and len(regions) > 1:
            continue  # such as I_1(t)/t at t = 0, which stands for its limit
        verdict = verify(quantity, local, assume)
        if decimals and verdict.status in (REFUTED, UNDECIDED) and not quantity.is_infinite:
            verdict = judge_rounded(quantity, functions.subs(loose, values), decimals, assume, cut)
        elif side.relation == r"\approx" and verdict.status == REFUTED:
            verdict = Verdict(UNDECIDED, r"it is not exact, and \approx without a decimal states no accuracy")
        if verdict.status == REFUTED and (call := doubtful_call(side.tokens, setting.names)):
            raise TexError(
                f"{call} fails as a product, but may be a function; for a product write \\cdot before the bracket",
                side.tokens[0].line,
            )
        if verdict.status == REFUTED:
            beyond = "" if values or quantity == setting.scope.quantity else "beyond the support: "
            found = verdict.counterexample or {}
            point = {x: value.xreplace(found) for x, value in values.items()}
            point |= {x: value for x, value in found.items() if not str(x).startswith("|")}
            return replace(verdict, method=beyond + verdict.method, counterexample=point), quantity
        place = "".join(f"at {x} = {text(value)}: " for x, value in values.items())
        verdicts.append(replace(verdict, method=place + verdict.method))
    if not verdicts:
        return Verdict(UNDECIDED, "the formula is undefined"), regions[0][1]
    return weakest(verdicts, verdicts[0].method), regions[0][1]
