"""Checks each side of an annotated equation against the annotation's quantity."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import sympy
from sympy import Expr

from symq import Verdict, verify
from symq.manuscript import conditions
from symq.manuscript.annotation import Scope, names_in, scope_of, whole_symbol
from symq.manuscript.formula import Printed, read_formula
from symq.manuscript.notation import ACCENTS, UnknownName, doubtful_call, word_of
from symq.manuscript.rounding import judge_rounded
from symq.manuscript.tex import layout
from symq.manuscript.tex.cursor import at_line
from symq.manuscript.tex.document import Display, Note, scan
from symq.manuscript.tex.layout import Condition, Equation, Side
from symq.manuscript.tex.macros import Macros
from symq.manuscript.tex.source import TexError, TexLimitError, Token, Tokens, joined, spelled
from symq.manuscript.tex.spelling import plain
from symq.nodes.special_case import Unless
from symq.printing.writers import text
from symq.proofs.domain import Domain, conditions_of
from symq.proofs.sample_points import points as sample_points
from symq.proofs.symbols import as_assumed
from symq.proofs.verdict import PROVED, REFUTED, SUPPORTED, UNDECIDED, weakest
from symq.reading import functions
from symq.reading.errors import shorten

SKIP = "skip"
_OPERATORS = ("P", "E", r"\mathrm{P}", r"\mathrm{E}", r"\mathrm{Prob}", r"\mathrm{Var}")  # whose argument is not read
_FUNCTIONS = {
    "max",
    "min",
    "exp",
    "log",
    "ln",
    "sin",
    "cos",
    "tan",
    "sinh",
    "cosh",
    "tanh",
    "erf",
    "erfc",
    "sgn",
    "abs",
}
_NAME = re.compile(r"a(?:[_^](?:~?[ab]|[1*+-])|')*(?:b(?:_[ab1])?)?|aa(?:_[ab1])?(?:\^[1b])?")


@dataclass(frozen=True)
class Reading:
    """One formula of a chain: ``previous`` is the side before it, and ``quantity`` what it should equal."""

    line: int
    link: int
    previous: str
    source: str
    formula: Expr
    conditions: list[str]
    quantity: Expr
    verdict: Verdict


@dataclass
class Claim:
    """An annotated equation. ``names`` are the sides that only name the quantity."""

    annotation: Token
    line: int
    links: int
    names: list[str] = field(default_factory=list)
    readings: list[Reading] = field(default_factory=list)
    assumptions: list[Expr] = field(default_factory=list)

    @property
    def decisive(self) -> Reading:
        """The first reading that is refuted; or else the first with the weakest verdict."""
        order = [REFUTED, UNDECIDED, SUPPORTED, PROVED]
        return min(self.readings, key=lambda reading: order.index(reading.verdict.status))


Outcome = Claim | Note | TexError


def claims_of(display: Display) -> Iterator[Outcome]:
    """The outcome for each annotation of ``display``."""
    try:
        names: set[str] = set()
        for annotation in display.annotations:
            with at_line(annotation.line):
                names |= names_in(annotation.text)
        if all(annotation.text == SKIP for annotation in display.annotations):
            yield from (Note("skipped, as the annotation asks", a.line) for a in display.annotations)
            return
        with at_line(display.line):
            equations = layout.equations(plain(display.tokens), names)
        if len(equations) != len(display.annotations):
            counts = f"{len(equations)} equation(s) and {len(display.annotations)} annotation(s)"
            raise TexError(
                f"the display has {counts}; give each equation one, in order, or '% symq: skip' "
                "(an annotation passes over inline mathematics)",
                display.line,
            )
    except TexError as error:
        yield error
        return
    for annotation, equation in zip(display.annotations, equations, strict=True):
        if annotation.text == SKIP:
            yield Note("skipped, as the annotation asks", annotation.line)
            continue
        try:
            with at_line(display.line):
                claim = _check(annotation, equation)
        except TexError as error:
            yield error
        else:
            yield claim


class _Setting:
    """An annotation under the conditions of one formula."""

    def __init__(self, annotation: Token, stated: list[Condition], excluded: list[list[Condition]]) -> None:
        self.annotation, self.stated = annotation, list[Expr]()
        mentioned = names_in(annotation.text)
        counted = {name for c in stated if (name := conditions.counted_name(c))}
        self.given = {n: whole_symbol(n) for name in counted for n in {name, name.replace("_", "")} & mentioned}
        self.scope = self.scope_with({})
        self.names, others = conditions.with_definitions(stated, self.scope.names)
        self.stated = [r for condition in others for r in conditions.relations(condition, self.names)]
        for row in excluded:
            found = [r for condition in row for r in conditions.relations(condition, self.names)]
            if len(found) != 1:
                raise TexError("'otherwise' is read only after rows with one relation each", row[0].tokens[0].line)
            self.stated.append(found[0].negated)
        self.scope = self.scope_with({})
        self.below_zero = _below_zero(others, self.names)

    def scope_with(self, values: dict[str, Expr], side: int = 0) -> Scope:
        with at_line(self.annotation.line):
            scope = scope_of(self.annotation.text, self.given | values, side)
        ranged = sympy.Tuple(*self.stated).free_symbols  # where no range is stated, the case that symq shows is meant
        for _, gap, least, _ in (
            node.args for node in sympy.ordered(scope.quantity.atoms(Unless)) if type(node) is Unless
        ):
            usual = gap > 0 if least else gap >= 0
            if not gap.free_symbols & ranged and usual is not sympy.true and usual not in scope.assumptions:
                scope.assumptions.append(usual)
        return scope

    def regions(self) -> Iterator[tuple[dict[Expr, Expr], Expr, list[Expr]]]:
        """Where to compare: the support, the stated range beyond it, and points that a positive symbol cannot reach.

        Each region is the values put in, the quantity there, and what is assumed.
        """
        x = self.scope.variable
        about = [r for r in self.stated if x is not None and r.has(x)]
        points = [r.rhs for r in about if isinstance(r, sympy.Eq) and r.lhs == x and r.rhs.is_number]
        if not points:
            sides = [side for side, where in self.scope.outside.items() if about and where is not sympy.false]
            for side in [0, *sides]:
                scope = self.scope_with({}, side) if side else self.scope
                assume = _open(scope.assumptions + self.stated, {})
                if assume is not None and (not sides or _possible(assume)):
                    yield {}, scope.quantity, assume
            points = [sympy.S.Zero] * bool(about and not x.is_integer)
        for point in points:
            if (stated := _open(self.stated, {x: point})) is not None:
                scope = self.scope_with({x.name: point})
                if (assume := _open(scope.assumptions, {})) is not None:
                    yield {x: point}, scope.quantity, assume + stated
        for y, mirrored, relations in self.below_zero:
            if (stated := _open(relations, {})) is not None and (not _is_linear(stated) or _possible(stated)):
                try:
                    scope = self.scope_with({y.name: mirrored})
                except TexError:  # the model takes no such value
                    continue
                if (assume := _open(scope.assumptions, {})) is not None:
                    yield {y: mirrored}, scope.quantity, assume + stated


def _below_zero(stated: list[Condition], names: dict[str, Expr]) -> list[tuple[Expr, Expr, list[Expr]]]:
    """Each symbol whose stated range reaches below 0, minus a positive symbol for it, and the range in that."""

    def read(values: dict[str, Expr]) -> list[Expr]:
        return [r for condition in stated for r in conditions.relations(condition, names | values)]

    own = {sympy.Symbol(name): x for name, x in names.items() if isinstance(x, sympy.Symbol) and x.name == name}
    relations = read({plain.name: plain for plain in own}) if stated else []
    freed = {x for x, new in as_assumed(conditions_of(relations)).items() if not new.is_nonnegative}
    freed |= {side for r in relations if r.has(-sympy.oo) for side in r.args}
    mirrors = {
        x: -sympy.Symbol(f"|{x}|", positive=True, integer=x.is_integer) for plain, x in own.items() if plain in freed
    }
    return [(x, mirrored, read({x.name: mirrored})) for x, mirrored in mirrors.items()]


def _is_linear(relations: list[Expr]) -> bool:
    return all(not (r.lhs - r.rhs).diff(x).has(x) for r in relations for x in r.free_symbols)


def _possible(relations: list[Expr]) -> bool:
    return next(sample_points(sympy.S.Zero, Domain(conditions_of(relations))), None) is not None


def _open(relations: list[Expr], values: dict[Expr, Expr]) -> list[Expr] | None:
    """The relations that ``values`` leave open, or None if one is false."""
    decided = [r if r is sympy.false else r.func(r.lhs.subs(values), r.rhs.subs(values)) for r in relations]
    return None if sympy.false in decided else [r for r in decided if r is not sympy.true]


def _check(annotation: Token, equation: Equation) -> Claim:
    sides = equation.sides
    first = sides[0].tokens or sides[1].tokens
    claim = Claim(annotation, first[0].line, len(sides) - 1)
    whole = _Setting(annotation, equation.conditions, [])
    claim.assumptions = whole.scope.assumptions
    work: list[tuple[int, Tokens, list[Condition], _Setting, bool, Expr]] = []
    for link, side in enumerate(sides):
        if not side.tokens:
            continue
        if not work and link < claim.links and _only_names(side.tokens, whole, link == 0):
            claim.names.append(spelled(side.tokens))
            continue
        rows = layout.branches(side.tokens)
        for index, (tokens, own) in enumerate(rows):
            otherwise = [str(c) for c in own] == [r"\otherwise"]
            stated = equation.conditions + ([] if otherwise else own)
            others = [c for _, c in rows[:index] + rows[index + 1 :]] if otherwise else []
            setting = _Setting(annotation, stated, others) if own else whole
            cut = len(tokens) > 1 and tokens[-1].text == r"\dots" and re.fullmatch(r"-?\d*\.\d+", joined(tokens[:-1]))
            body = tokens[:-1] if cut else tokens
            work.append((link, body, own, setting, bool(cut), _as_printed(body, setting)))
    for link, tokens, own, setting, truncated, formula in work:  # nothing is judged until all has been read
        approximate = any(side.relation == r"\approx" for side in sides[: link + 1])
        verdict, quantity = _judge(Side(r"\approx" if approximate else "=", tokens), setting, truncated)
        shown = [str(c).replace(r"\otherwise", "otherwise") for c in equation.conditions + own]
        before = spelled(sides[link - 1].tokens) if link else ""
        claim.readings.append(Reading(tokens[0].line, link, before, spelled(tokens), formula, shown, quantity, verdict))
    return claim


def _as_printed(tokens: Tokens, setting: _Setting) -> Expr:
    """The formula for showing, with its decimals as they stand."""
    decimals: dict[Expr, Printed] = {}
    formula = read_formula(tokens, setting.names, decimals)
    return formula.xreplace({x: sympy.Symbol(printed.text) for x, printed in decimals.items()})


def _only_names(tokens: Tokens, setting: _Setting, leftmost: bool) -> bool:
    """Whether a side at the start of a chain is a name for the quantity, such as F_S(t), and no formula."""
    try:
        formula = read_formula(tokens, setting.names)
    except TexLimitError:
        raise
    except TexError as error:
        if _name_shaped(tokens):
            plain = tokens[0].text in _OPERATORS or not {"+", "-"} & {token.text for token in tokens}
            return leftmost or (isinstance(error, UnknownName) and error.depth == 0 and plain)
        if not leftmost:
            return False
        advice = "the left side is more than a name, so it is checked too; or write just a name there"
        raise type(error)(f"{error} ({advice})", error.line) from None
    # There, an e or a pi is the author's own letter and not the constant.
    return leftmost and _name_shaped(tokens) and (tokens[0].text in ("e", r"\pi") and formula.has(sympy.E, sympy.pi))


def _name_shaped(tokens: Tokens) -> bool:
    """One letter with its accent and scripts, and perhaps an argument."""
    if tokens[0].text.removeprefix(r"\mathrm{").strip("\\}") in _FUNCTIONS:
        return False
    shape = ""
    for token, outside in layout.levels(tokens):
        if not outside or token.text in layout.CLOSERS:
            continue
        if token.text.isdigit():
            shape += "1"
        elif word_of(token.text) or token.text.startswith(r"\mathrm{"):
            shape += "a"
        else:
            shape += "~" if token.text in ACCENTS else "b" if token.text in layout.OPENERS else token.text
    shape = re.sub("^~[ab]", "a", shape)
    return bool(_NAME.fullmatch(shape)) and (not shape.startswith("aa") or tokens[0].text == "E")  # E W


def _judge(side: Side, setting: _Setting, cut: bool) -> tuple[Verdict, Expr]:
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


def outcomes(text: str, macros: Macros | None = None) -> Iterator[Outcome]:
    """The claims, errors and notes of a manuscript, in order."""
    for found in scan(text, macros or Macros()):
        if isinstance(found, Display):
            yield from claims_of(found)
        else:
            yield found
