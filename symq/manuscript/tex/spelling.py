"""Takes the typography out of a display, so that each piece of mathematics has one spelling.

A word set in an upright or special font becomes one token, such as ``\\mathrm{Var}``. The words that introduce a
condition become ``\\for``, or ``\\where`` if they may introduce a definition.
"""

import re
import unicodedata
from itertools import accumulate, islice

from symq.manuscript.tex.source import Stream, TexError, TexLimitError, Token, Tokens, joined, spelled
from symq.reading import size_checks

_LETTERS = "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma tau upsilon phi chi"
_VARIANTS = "psi omega varepsilon vartheta varrho varsigma varphi varpi varkappa ell"
_CAPITALS = "Gamma Delta Theta Lambda Xi Pi Sigma Upsilon Phi Psi Omega"
GREEK = {"\\" + name for name in f"{_LETTERS} {_VARIANTS} {_CAPITALS}".split()}

_SPACES = r"\, \; \: \! \> ~ \thinspace \medspace \thickspace \enspace \enskip \hfill \par \xspace \allowbreak"
_STYLES = r"\displaystyle \textstyle \scriptstyle \nonumber \notag \limits \nolimits \qedhere \rm \it \mathstrut"
_WRAPPERS = r"\boxed \ensuremath \mathop \mathrel \mathbin \mathord \lefteqn \shoveleft \shoveright \smash"
_DROPPED = {
    *_SPACES.split(),
    *_STYLES.split(),
    "\\ ",
    "\\",
    "\\\t",
    *"\u200b\u200c\u200d\u2060\u00ad\ufeff",
    r"\displaybreak",
}
_WITH_ARGUMENT = {r"\label", r"\tag", r"\phantom", r"\hphantom", r"\vphantom", r"\color", r"\vspace", r"\hspace"}
_SIZES = re.compile(r"\\(left|right|middle|[bB]igg?[lrm]?)")
_TEXT = {r"\text", r"\textrm", r"\mbox", r"\hbox", r"\textit", r"\textnormal", r"\textup"}
_UPRIGHT = {r"\mathrm", r"\operatorname", r"\mathit", *_TEXT}
_SPECIAL = {r"\mathbb", r"\mathbf", r"\mathsf", r"\mathds", r"\mathbbm", r"\Bbb"}
_LAYOUTS = {"aligned", "split", "gathered", "multlined", "alignedat"}
_SAME = {
    r"\frac": r"\tfrac \dfrac \cfrac \nicefrac \sfrac",
    r"\binom": r"\tbinom \dbinom",
    r"\cdot": r"\times × · ⋅",
    r"\le": r"\leq \leqslant ≤",
    r"\ge": r"\geq \geqslant ≥",
    r"\ne": r"\neq ≠",
    r"\approx": r"\simeq \doteq ≈",
    r"\dots": r"\ldots \cdots \dotsc \dotsb …",
    r"\tilde": r"\widetilde",
    r"\hat": r"\widehat",
    r"\bar": r"\overline",
    r"\quad": r"\qquad",
    r"\for": r"\forall",
    r"\infty": "∞",
    r"\in": "∈",
    r"\{": r"\lbrace",
    r"\}": r"\rbrace",
    "[": r"\lbrack",
    "]": r"\rbrack",
    "<": r"\lt",
    ">": r"\gt",
    "=": r"\coloneqq \equiv \triangleq",
    "-": "− – — ‐ ‑ ‒ ― － ﹣",
    "'": "’ ′ ´",
    "*": r"\ast",
    "P": r"\Pr",
    "|": r"\vert",
}
_SPELLINGS = {other: one for one, others in _SAME.items() for other in others.split()}
_KEYWORDS = {
    **dict.fromkeys(["for", "for all", "for every", "for any", "for each", "if", "when", "whenever"], r"\for"),
    **dict.fromkeys(["where", "with"], r"\where"),
    **dict.fromkeys(["otherwise", "else"], r"\otherwise"),
    "and": ";",
    "": ";",
}
_LENGTH = r"-?[\d.]*(pt|mm|cm|em|ex|in|\\jot|\\baselineskip|\\\w+skipamount)"


def plain(tokens: Tokens) -> Tokens:
    """``tokens`` without sizes, spaces, labels and fonts."""
    depths = accumulate((token.text == "{") - (token.text == "}") for token in tokens)
    if max(depths, default=0) > size_checks.MAX_NESTING:
        raise TexLimitError(f"the formula is nested more than {size_checks.MAX_NESTING} deep", tokens[0].line)
    stream, result, gap = Stream(first=tokens), [], False
    while token := stream.take():
        words = _respell(token, stream)
        result += [Token(word, token.line, token.spaced or gap) for word in words]
        gap = not words and (gap or token.spaced or token.text in _DROPPED)
    return result


def _respell(token: Token, stream: Stream) -> list[str]:
    text, line = _SPELLINGS.get(token.text, token.text), token.line
    if text in _DROPPED or (text == ":" and stream.peek() == "="):
        return []
    if text in _WITH_ARGUMENT or text == r"\textcolor":
        stream.accept("*")
        stream.argument(line)
        return []
    if text in _WRAPPERS.split():
        stream.push(stream.argument(line))
        return []
    if _SIZES.fullmatch(text):
        if text.endswith(("left", "right", "l", "r")) and (stream.accept("|") or stream.accept(r"\vert")):
            return [r"\lvert" if text.endswith(("left", "l")) else r"\rvert"]
        stream.accept(".")
        return []
    if text == "\\\\":
        stream.accept("*")
        _drop_option(stream, _LENGTH)
    elif text in (r"\begin", r"\end"):
        return _environment(text, stream, line)
    elif text in _UPRIGHT or text in _SPECIAL:
        return _word(text, stream.argument(line), stream)
    elif text == "." and stream.accept("."):
        return [r"\dots"] if stream.accept(".") else [".", "."]
    elif len(text) == 1 and not text.isascii():
        name = unicodedata.name(unicodedata.normalize("NFKC", text)[0], "")
        if found := re.fullmatch(r"GREEK (SMALL|CAPITAL) LETTER (\w+)", name):
            letter = found[2].lower().replace("lamda", "lambda")
            return ["\\" + (letter if found[1] == "SMALL" else letter.capitalize())]
    return [text]


def _drop_option(stream: Stream, pattern: str) -> None:
    """Take an option that matches ``pattern``. Any other square bracket is mathematics."""
    ahead = list(islice(iter(stream.take, None), 12))
    if re.match(rf"\[{pattern}\]", joined(ahead)):
        ahead = ahead[[token.text for token in ahead].index("]") + 1 :]
    stream.push(ahead)


def _environment(command: str, stream: Stream, line: int) -> list[str]:
    name = joined(stream.argument(line))
    if name in ("cases", "dcases"):
        return [command + "{cases}"]
    if name not in _LAYOUTS:
        raise TexError(f"the environment {name} cannot be read; use aligned, split or cases", line)
    if command == r"\begin":
        _drop_option(stream, "[tbc]")
        if name == "alignedat":
            stream.argument(line)
    return []


def _word(font: str, content: Tokens, stream: Stream) -> list[str]:
    content = [t._replace(text=" ") if t.text in _DROPPED else t for t in content]
    if font in _SPECIAL:
        word = joined(content)
        return {"E": ["E"], "P": ["P"]}.get(word, [rf"\mathbb{{{word}}}" if word in ("1", "N", "Z") else font])
    if font in _TEXT and re.fullmatch(r"\(\s*[A-Za-z]{2,}[^$]*\)|by\b.*", spelled(content)):
        return [r"\remark"]
    pieces: list[Tokens] = [[]]
    for token in content:
        if token.text == "$":
            pieces.append([])
        else:
            pieces[-1].append(token)
    if len(pieces) > 1:  # words and mathematics in turn
        for index, piece in reversed(list(enumerate(pieces))):
            if piece:
                ends = [piece[0]._replace(text=text) for text in (font, "{", "}")]
                stream.push(piece if index % 2 else [*ends[:2], *piece, ends[2]])
        return []
    word = " ".join(spelled(content).split())
    if word and (bare := word.strip(" ,.;")) in _KEYWORDS:
        return [_KEYWORDS[bare]]
    if word == "e" or len(word) > 1:
        return [word] if word in GREEK else [rf"\mathrm{{{word}}}"]
    return [word] if word else []
