r"""The grammar of a formula in LaTeX. What could be read in two ways is an error.

sum     = [sign] product {sign product}
product = run {"\cdot" run | "/" factor}
run     = factor {factor}
factor  = atom {"^" argument | "!"}
atom    = number | name | brackets | "\frac" argument argument | function | "\sum" ... | "\int" ...
"""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from decimal import Decimal
from itertools import islice

import sympy
from sympy import Expr

from symq.manuscript import notation
from symq.manuscript.tex.cursor import BRACKETS, INFIX, Cursor, at_line
from symq.manuscript.tex.layout import BEGIN_CASES, levels, name_of, split
from symq.manuscript.tex.source import TexLimitError, Token, Tokens, joined, spelled
from symq.reading import size_checks
from symq.reading.arithmetic import operate
from symq.reading.errors import shorten
from symq.reading.functions import FUNCTIONS

DIGITS = frozenset("0123456789")
_FUNCTIONS = {
    **{f"\\{name}": name for name in ("exp", "ln", "log", "sin", "cos", "tan", "sinh", "cosh", "tanh")},
    **{rf"\mathrm{{{name}}}": name for name in ("exp", "ln", "log", "erf", "erfc", "atan")},
    r"\arctan": "atan",
}
_FENCES = {
    "|": ("|", "Abs"),
    r"\lvert": (r"\rvert", "Abs"),
    r"\lfloor": (r"\rfloor", "floor"),
    r"\lceil": (r"\rceil", "ceiling"),
}
_HINTS = {
    r"\dots": r"write the sum with \sum",
    ",": "write a decimal with a point, and a large number without commas",
    BEGIN_CASES: "cases must make up a whole side",
    "^": "a superscript needs something to stand on",
}


@dataclass(frozen=True)
class Printed:
    """A decimal as printed: its value, and the unit of its last digit."""

    text: str
    value: Expr
    unit: Expr


def read_formula(tokens: Tokens, names: Mapping[str, Expr], decimals: dict[Expr, Printed] | None = None) -> Expr:
    """The expression that ``tokens`` spell. If ``decimals`` is given, each decimal is a symbol, entered there."""
    line = tokens[0].line if tokens else 1
    with at_line(line):
        return Parser(tokens, line, 0, names, decimals).whole()


class Parser(Cursor):
    """Recursive descent, one method a rule. What stands in brackets gets a parser of its own."""

    def __init__(
        self, tokens: Tokens, line: int, depth: int, names: Mapping[str, Expr], decimals: dict[Expr, Printed] | None
    ) -> None:
        super().__init__(tokens, line, depth)
        self.tokens, self.names, self.decimals = tokens, names, decimals

    def inner(self, tokens: Tokens, **bound: Expr) -> Expr:
        """The value of a part of the formula."""
        return Parser(tokens, self.last.line, self.depth + 1, {**self.names, **bound}, self.decimals).whole()

    def apply(self, operator: str, left: Expr, right: Expr) -> Expr:
        with at_line(self.last.line):
            return operate(operator, left, right)

    def call(self, name: str, *arguments: Expr) -> Expr:
        with at_line(self.last.line):
            return FUNCTIONS[name](*arguments)

    def whole(self) -> Expr:
        if len(parts := split(self.tokens, INFIX)) == 2:
            top, bottom = (self.inner(part.tokens) for part in parts)
            return self.apply("/", top, bottom) if parts[1].relation == r"\over" else self.call("binomial", top, bottom)
        terms: list[Expr] = []
        while not terms or self.peek():
            sign = self.accept("+", "-")
            if sign == "+":
                sign = self.accept("-")
            terms.append(-self.product() if sign else self.product())
            self.count(len(terms))
        return sympy.Add(*terms)

    def count(self, operations: int) -> None:
        if operations > size_checks.MAX_CHAIN:
            raise TexLimitError(
                f"the formula has more than {size_checks.MAX_CHAIN:,} operations in a row", self.last.line
            )

    def product(self) -> Expr:
        factors = [self.factor()]
        divided = False
        while self.peek() not in ("", "+", "-"):
            operator = self.accept("/", r"\cdot", "*")
            if operator == "*":
                raise self.error(r"* may be a convolution; write a product with \cdot")
            if not operator and divided and self.peek() not in (",", ".", r"\dots"):
                raise self.error(r"a/bc may be a/(bc) or (a/b)c; add brackets, or use \frac")
            if not operator and self.last.text in DIGITS and self.peek() in DIGITS:
                raise self.error(r"two numbers stand side by side; put \cdot between them, or braces round a script")
            factor = self.factor()
            divided = operator == "/"
            factors.append(self.apply("/", sympy.S.One, factor) if divided else factor)
            self.count(len(factors))
            if sum(size_checks.number_digits(f) for f in factors if f.is_Rational) > size_checks.MAX_NUMBER_DIGITS:
                raise size_checks.too_many_digits()
        return sympy.Mul(*factors)

    def factor(self) -> Expr:
        value = self.atom()
        if self.accept("!"):
            value = self.call("factorial", value)
        if self.accept("^"):
            value = self.power(value, self.argument())
        if self.accept("^", "_", "!", "'"):
            raise self.error(f"the {self.last.text} here has no single meaning; add brackets, or leave it out")
        return value

    def power(self, base: Expr, script: Tokens) -> Expr:
        text = joined(script)
        if text == "+":
            return self.call("Max", base, 0)
        if text == "-":
            raise self.error("a superscript of more than one character needs braces")
        if text.startswith("(") and text.endswith(")") and (len(script) == 3 or text[1:-1].isdigit()):
            raise self.error(f"^{{{text}}} may be a power, a derivative or a moment; drop the brackets for a power")
        return self.apply("**", base, self.inner(script))

    def atom(self) -> Expr:
        if self.peek() in BRACKETS:
            return self.inner(self.bracketed())
        if self.peek() == "{":
            return self.inner(self.argument())
        token = self.take()
        text = token.text
        if text in DIGITS or (text == "." and self.stream.peek() in DIGITS):
            return self.number(text)
        if text in (r"\frac", r"\binom"):
            parts = self.argument(), self.argument()
            if text == r"\frac" and joined(parts[0][:1]) == "d" == joined(parts[1][:1]) and name_of(parts[1][1:2]):
                raise self.error(
                    "a derivative written d/dx is not read; state its value, or use a prime on a transform"
                )
            top, bottom = map(self.inner, parts)
            return self.apply("/", top, bottom) if text == r"\frac" else self.call("binomial", top, bottom)
        if text == r"\sqrt":
            order = self.stream.optional(token.line)
            exponent = sympy.S.Half if order is None else self.apply("/", sympy.S.One, self.inner(order))
            return self.apply("**", self.inner(self.argument()), exponent)
        if text in _FENCES:
            closer, name = _FENCES[text]
            return self.call(name, self.inner(self.closed_by(text, closer)))
        if text in _FUNCTIONS:
            return self.function(_FUNCTIONS[text])
        if text in (r"\min", r"\max"):
            return self.call(text[1:].title(), *(self.inner(part.tokens) for part in split(self.bracketed(), {","})))
        if text in (r"\sum", r"\prod", r"\int"):
            return self.operator(text)
        if text == r"\infty":
            return sympy.oo
        value = notation.named(self, token)
        if value is None:
            hint = _HINTS.get(text, r"if it is a command of your own, define it with \newcommand" * (len(text) > 2))
            raise self.error(f"{shorten(text)} cannot be read here{'; ' * bool(hint)}{hint}")
        return value

    def number(self, text: str) -> Expr:
        while (token := self.stream.take()) is not None:
            if token.spaced or not (token.text in DIGITS or (token.text == "." and "." not in text)):
                self.stream.push([token])
                break
            text, self.last = text + token.text, token
        if text.endswith(".") or self.peek() == ".":
            raise self.error(f"the full stop after {shorten(text.rstrip('.'))} is no part of a number")
        if "." in text and "e" not in self.names:
            ahead = list(islice(iter(self.stream.take, None), 3))
            self.stream.push(ahead)
            if re.match(r"[eE][-+]?\d", joined(ahead)):
                raise self.error(rf"{shorten(text)}{joined(ahead)} may hold Euler's e; write \times 10^{{...}}")
        value = sympy.Rational(*Decimal(text).as_integer_ratio())
        if "." not in text and self.peek() == r"\frac":
            self.refuse_mixed_number(text)
        if "." not in text or self.decimals is None:
            return value
        printed = Printed(text, value, sympy.Rational(1, 10 ** len(text.partition(".")[2])))
        symbol = next((x for x, known in self.decimals.items() if known == printed), sympy.Dummy(real=True))
        self.decimals[symbol] = printed
        return symbol

    def refuse_mixed_number(self, whole: str) -> None:
        command = self.take()
        parts = [self.argument(), self.argument()]
        if all(joined(part).isdigit() for part in parts):
            raise self.error(rf"{shorten(whole)}\frac of two numbers may be a sum or a product; write + or \cdot")
        left, right = command._replace(text="{"), command._replace(text="}")
        self.stream.push([command, left, *parts[0], right, left, *parts[1], right])

    def function(self, name: str) -> Expr:
        base = [self.inner(self.argument())] if name == "log" and self.accept("_") else []
        exponent = self.inner(self.argument()) if self.accept("^") else sympy.S.One
        if not (exponent.is_Integer and exponent > 0):
            raise self.error(f"a superscript on {name} must be a whole power")
        if self.peek() in BRACKETS:
            argument = self.inner(self.bracketed())
        else:
            self.depth += 1
            if self.depth > size_checks.MAX_NESTING:
                raise self.too_deep()
            argument = self.factor()
            self.depth -= 1
            if self.peek() not in ("", "+", "-", r"\cdot", *_FUNCTIONS):
                raise self.error(f"it is not clear where the argument of {name} ends; add brackets")
        return self.apply("**", self.call(name, argument, *base), exponent)

    def bound(self, name: str, **assumptions: Expr) -> Expr:
        """The variable of a sum or an integral, distinct from a symbol of the model with that name."""
        stated = {key: value for key, value in assumptions.items() if value}
        return (sympy.Dummy if name in self.names else sympy.Symbol)(name, **stated)

    def operator(self, text: str) -> Expr:
        """A sum or a product runs to the end of its term, and an integral to its differential."""
        scripts = {}
        while (mark := self.accept("_", "^")) and mark not in scripts:
            scripts[mark] = self.argument()
        start = split(scripts.get("_", []), {"="})
        name = name_of(start[0].tokens) if len(start) == 2 else None
        if mark or len(scripts) < 2 or (name is None and (text != r"\int" or len(start) > 1)):
            raise self.error(f"{text} needs both its limits, as in {text}_{{k=0}}^{{n}}")
        low, high = self.inner(start[-1].tokens), self.inner(scripts["^"])
        rest = list(iter(self.stream.take, None))
        outside = [i for i, (_, free) in enumerate(levels(rest)) if free]
        if text == r"\int":
            ends = [i for i in outside if rest[i].text == "d" and name_of(rest[i + 1 : i + 2])]
            nested = sum(rest[i].text == r"\int" for i in outside if ends and i < ends[0])
            if len(ends) <= nested or "d" in self.names or name not in (None, name_of([rest[ends[nested] + 1]])):
                raise self.error("the integral must end with its differential, such as dt, and d may be no symbol")
            end = ends[nested]
            if joined(rest[end + 2 : end + 3]) in ("(", "_", "^", "'"):
                written = shorten(spelled(rest[end : end + 5]))
                raise self.error(rf"{written} may be a Stieltjes integral; write the density, as in f_B(x) \, dx")
            name = str(name_of([rest[end + 1]]))
            x = self.bound(name, **{"positive" if low.is_nonnegative else "real": True})
            self.stream.push(rest[end + 2 :])
            return sympy.Integral(self.inner(rest[:end] or [Token("1", self.last.line)], **{name: x}), (x, low, high))
        end = next((i for i in outside if rest[i].text in ("+", "-")), len(rest))
        if text == r"\prod" and any(rest[i].text in (r"\cdot", "/") for i in outside if i < end):
            raise self.error(rf"it is not clear how much of {shorten(spelled(rest[:end]))} is under \prod")
        assert name is not None
        x = self.bound(name, integer=True, nonnegative=low.is_nonnegative or None)
        self.stream.push(rest[end:])
        return (sympy.Sum if text == r"\sum" else sympy.Product)(self.inner(rest[:end], **{name: x}), (x, low, high))
