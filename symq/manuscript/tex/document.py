"""Finds the annotations of a manuscript, and the display that each belongs to."""

import re
from collections.abc import Iterator
from dataclasses import dataclass

from symq.manuscript.tex.macros import DEFINERS, Macros
from symq.manuscript.tex.source import MAX_TEX_TOKENS, Stream, TexError, TexLimitError, Token, Tokens, joined

_ANNOTATION = re.compile(r"%+\s*symq\s*:(.*)", re.IGNORECASE)
_NEAR_MISS = re.compile(r"%+\s*(?:symq\W*|(?:sym|simq|smyq|syqm|symp|sympq|symbq)\s*:\s*)\w+\(", re.IGNORECASE)
_DISPLAYS = {"equation", "align", "gather", "multline", "eqnarray", "displaymath", "flalign", "alignat", "dmath"}
_COMMENTED_DISPLAY = re.compile(rf"%[%\s]*(?:\\\[|\$\$|\\begin\s*{{(?:{'|'.join(_DISPLAYS)}))")
_VERBATIM = {"verbatim", "Verbatim", "lstlisting", "minted", "comment", "filecontents"}
_CONDITIONAL = r"\\(?:if(?!f\b|thenelse)[A-Za-z]*|fi|else)(?![A-Za-z])|(?<!\\)%.*"
_TYPOGRAPHY = str.maketrans("“”„‘’–—‐‑‒―", '"""\'\'------', "\u200b\u200c\u200d\u2060\u00ad\ufeff")
_ONLY_IN_MATH = {"=", "^", r"\frac", r"\approx"}


@dataclass(frozen=True)
class Display:
    """A displayed formula with its macros replaced, and the text of the annotations before it and in it."""

    annotations: Tokens
    tokens: Tokens
    line: int


@dataclass(frozen=True)
class Note:
    """Something that was passed over, and that the author should know of."""

    message: str
    line: int


Found = Display | Note | TexError


def scan(text: str, macros: Macros) -> Iterator[Found]:
    """Every annotated display of ``text`` in order, and an error or a note for every annotation that has none."""
    macros.start_file()
    try:
        yield from _Scanner(text, macros).run()
    except TexError as error:
        yield type(error)(f"{error}; the rest of the file was not read", error.line)


class _Scanner:
    def __init__(self, text: str, macros: Macros) -> None:
        self.stream, self.macros = Stream(text), macros
        self.pending: Tokens = []
        self.inline = False
        self.depth = 0  # of brackets, since the last annotation

    def run(self) -> Iterator[Found]:
        while True:
            if not self.pending and self.stream.skip_prose():
                self.inline = False
            token = self.take()
            if token is None:
                break
            yield from self.step(token)
        yield from self.orphans("no displayed equation follows this annotation")

    def take(self) -> Token | None:
        while (token := self.stream.take()) and token.text in self.macros.structural:
            self.macros.replace(token, self.stream)
        return token

    def step(self, token: Token) -> Iterator[Found]:
        text, stream = token.text, self.stream
        if text.startswith("%"):
            yield from self.comment(token)
        elif text in DEFINERS:
            start = stream.position
            self.macros.define(token, stream)
            end = stream.text.rfind("}", start, stream.position) + 1
            yield from _passed_over(stream.text[start:end], token.line, "in a definition")
        elif text in (r"\verb", r"\lstinline", r"\url"):
            mark = stream.raw(r"\*?.")[-1:]
            stream.raw(re.escape("}" if mark == "{" else mark) + r"|\n")
        elif text == r"\iffalse":
            yield from _passed_over(self.false_branch(), token.line, r"after \iffalse")
        elif text in (r"\input", r"\include", r"\subfile"):
            name = joined(stream.argument(token.line)) if stream.peek() == "{" else "..."
            yield Note(f"{text}{{{name}}} is not followed; name that file in the command to have it read", token.line)
        elif text == r"\begin" and stream.peek() == "{":
            name = joined(stream.argument(token.line))
            if name.rstrip("*") in _VERBATIM:
                yield from _passed_over(stream.raw(rf"\\end\s*{{{re.escape(name)}}}"), token.line, f"in {name}")
            elif name.rstrip("*") in _DISPLAYS:
                if name.startswith("alignat"):
                    stream.argument(token.line)
                yield from self.display(token, rf"\end{{{name}}}")
        elif text == r"\end" and stream.peek() == "{":
            if joined(stream.argument(token.line)) == "document":
                yield from _passed_over(stream.raw(r"\Z"), token.line, r"after \end{document}")
        elif text == r"\[":
            yield from self.display(token, r"\]")
        elif text == "$" and not self.inline and self.second_dollar():
            yield from self.display(token, "$$")
        elif text in ("$", r"\(", r"\)", r"\par"):
            self.inline = not self.inline if text == "$" else text == r"\("
        elif text in ("{", "[", "}", "]") and not self.inline:
            self.depth += 1 if text in "{[" else -1
        elif text in _ONLY_IN_MATH and not self.inline and self.depth <= 0:
            yield from self.orphans(
                f"the mathematics on line {token.line} is in no display that symq knows; use equation, align or \\["
            )

    def second_dollar(self) -> bool:
        token = self.stream.take()
        if token and (token.text != "$" or token.spaced):
            self.stream.push([token])
            return False
        return token is not None

    def comment(self, token: Token) -> Iterator[Found]:
        if found := _ANNOTATION.match(token.text):
            self.pending.append(Token(_as_typed(found[1]), token.line))
            self.depth = 0
        elif _NEAR_MISS.match(token.text):
            yield TexError("this looks like an annotation, but does not start with '% symq:'", token.line)
        elif _COMMENTED_DISPLAY.match(token.text):
            yield from self.orphans(f"its equation, on line {token.line}, is commented out; write '% % symq:' too")

    def orphans(self, message: str) -> Iterator[Found]:
        yield from (TexError(message, annotation.line) for annotation in self.pending)
        self.pending = []

    def false_branch(self) -> str:
        start, depth = self.stream.position, 1
        while depth and (text := self.stream.raw(_CONDITIONAL)):
            last = re.search(_CONDITIONAL, text)
            word = last.group() if last else ""
            depth += word.startswith(r"\if") - (word == r"\fi" or (word == r"\else" and depth == 1))
        return self.stream.text[start : self.stream.position]

    def display(self, opener: Token, closer: str) -> Iterator[Found]:
        tokens: Tokens = []
        self.inline = False
        while True:
            token = self.take()
            if token is None or (token.text == r"\par" and closer == "$$"):
                yield from self.orphans(f"the display on line {opener.line} has no {closer}")
                return
            if token.text == closer or (closer == "$$" and token.text == "$" and self.second_dollar()):
                break
            if token.text == r"\end" and self.stream.peek() == "{":
                name = self.stream.argument(token.line)
                if rf"\end{{{joined(name)}}}" == closer:
                    break
                tokens += [token, Token("{", token.line), *name, Token("}", token.line)]
            elif token.text.startswith("%"):
                if not _COMMENTED_DISPLAY.match(token.text):
                    yield from self.comment(token)
            else:
                tokens.append(token)
            if len(tokens) > MAX_TEX_TOKENS:
                raise TexLimitError(f"the display has more than {MAX_TEX_TOKENS:,} tokens", opener.line)
        annotations, self.pending = self.pending, []
        if annotations:
            try:
                yield Display(annotations, self.macros.expanded(tokens), opener.line)
            except TexError as error:
                yield error


def _as_typed(annotation: str) -> str:
    """Without what an editor or a word processor adds: curly quotes, dashes, hidden marks, capitals on keywords."""
    text = annotation.translate(_TYPOGRAPHY).strip()
    return re.sub(r"(?i)^skip$|(?<=[\s)])(?:where|and)(?=\s)", lambda word: word[0].lower(), text)


def _passed_over(text: str, line: int, where: str) -> Iterator[Note]:
    for offset, row in enumerate(text.split("\n")):
        if _ANNOTATION.search(row[row.find("%") :]):
            yield Note(f"this annotation stands {where}, and is not checked", line + offset)
