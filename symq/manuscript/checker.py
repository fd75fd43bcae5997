"""Takes the formulas of a manuscript in order, each with the annotations that hold at its place."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

from symq._progress import progress
from symq.manuscript.annotation import names_in
from symq.manuscript.claims import against_the_model
from symq.manuscript.lets import Lets
from symq.manuscript.outcomes import JUDGED, PASSED, Claim, Outcome
from symq.manuscript.prose import Context, contexts
from symq.manuscript.steps import FOLLOWS, Steps
from symq.manuscript.tex import layout
from symq.manuscript.tex.cursor import at_line
from symq.manuscript.tex.document import Directive, Display, Note
from symq.manuscript.tex.files import Located, Place
from symq.manuscript.tex.source import Stream, TexError, Token, joined
from symq.manuscript.tex.spelling import plain
from symq.proofs.steps.premises import INDICES, VARIABLES
from symq.proofs.verdict import PROVED, SUPPORTED

_SKIP = "skip"
# After an equation, `n = 0` is a condition.
_RANGED = INDICES | VARIABLES | {"m", *(f"{x}_{i}" for x in INDICES for i in range(10))}


@dataclass
class Entry:
    """What was found at one place: of a display, or else of an annotation."""

    place: Place
    outcomes: list[Outcome] = field(default_factory=list)
    display: Display | None = None

    @property
    def is_judged(self) -> bool:
        return any(r.verdict.status in JUDGED for o in self.outcomes if isinstance(o, Claim) for r in o.readings)


def entries(located: Sequence[Located], everything: bool) -> Iterator[Entry]:
    """With `everything`, the displays with no annotation are checked too."""
    steps, taken, context = Steps(Lets()), set[int](), contexts(located)
    for i, (place, found) in enumerate(progress(located, "checking")):
        steps.place = place
        if isinstance(found, Directive):
            try:
                steps = _obeyed(found, steps)
            except TexError as error:
                steps.lets.is_whole = False
                yield Entry(place, [error])
        elif not isinstance(found, Display):
            yield Entry(place, [found])
        elif found.annotations:
            yield Entry(place, list(_annotated(found, steps)), found)
        elif found.is_inline:
            if i not in taken:
                _define(found, steps, context[i])
        else:
            for j, later in _explaining(located, i, context):
                _define(later, steps, context[j])
                taken.add(j)
            yield Entry(place, list(_unannotated(found, steps, context[i])) if everything else [], found)


def _obeyed(directive: Directive, steps: Steps) -> Steps:
    word, _, rest = directive.text.partition(" ")
    with at_line(directive.line):
        if word == "let":
            steps.lets.let(rest)
        elif word == "unknown":
            steps.lets.unknown(rest)
        elif word == "read":
            steps.lets.read(directive.pattern, rest.rpartition(" as ")[2] if directive.pattern else "")
    steps.section += not word
    return Steps(Lets()) if word == "reset" else steps


def _equations(display: Display, steps: Steps, names: set[str]) -> list[tuple[layout.Equation, frozenset[str]]]:
    """Each with its labels: those of its own rows."""
    if display.fault:
        raise display.fault
    with at_line(display.line):
        equations = layout.equations(steps.lets.author.marked(plain(display.tokens)), names)
    labels, stream, waiting = [set[str]() for _ in equations], Stream(first=display.tokens), list[str]()
    several = sum(token.text == r"\label" for token in display.tokens) > 1
    while equations:
        token = stream.take()
        if token is not None and token.text in (r"\label", r"\tag") and stream.peek() == "{":
            waiting.append(joined(stream.argument(token.line)))
        elif token is None or token.text == "\\\\":
            started = [i for i, e in enumerate(equations) if token is None or e.first.place < token.place]
            unlabelled = [i for i in started if not labels[i]]
            for i in (unlabelled[-1:] if several else unlabelled) or started[-1:]:
                labels[i] |= set(waiting)
            waiting = waiting * (not started)
            if token is None:
                break
    return [(equation, frozenset(own)) for equation, own in zip(equations, labels, strict=True)]


def _is_step(annotation: Token) -> bool:
    return annotation.text == "given" or bool(FOLLOWS.fullmatch(annotation.text))


def _annotated(display: Display, steps: Steps) -> Iterator[Outcome]:
    annotations, names = display.annotations, set[str]()
    if all(annotation.text == _SKIP for annotation in annotations):
        yield from (Note("skipped, as the annotation asks", a.line) for a in annotations)
        return
    try:
        for annotation in annotations:
            with at_line(annotation.line):
                names |= _RANGED if _is_step(annotation) else names_in(annotation.text)
        equations = _equations(display, steps, names)
        annotations = (
            annotations * len(equations) if len(annotations) == 1 and _is_step(annotations[0]) else annotations
        )
        if len(equations) != len(annotations) or not equations:
            raise TexError(
                f"the display has {len(equations)} equation(s) and {len(annotations)} annotation(s); give each "
                "equation one, in order, or '% symq: skip' (an annotation passes over inline mathematics unless it "
                "starts with 'inline')",
                display.line,
            )
    except TexError as error:
        yield error
        return
    for annotation, (equation, labels) in zip(annotations, equations, strict=True):
        try:
            with at_line(display.line):
                if annotation.text == _SKIP:
                    outcome: Outcome = Note("skipped, as the annotation asks", annotation.line)
                elif _is_step(annotation):
                    outcome = steps.step(annotation, equation, labels)
                else:
                    outcome = against_the_model(annotation, equation, steps.lets)
                    if outcome.decisive.verdict.status in (PROVED, SUPPORTED):
                        steps.adopt(equation, labels, outcome.decisive.verdict.status)
        except TexError as error:
            outcome = error
        yield outcome


def _unannotated(display: Display, steps: Steps, context: Context) -> Iterator[Outcome]:
    try:
        equations = _equations(display, steps, set(_RANGED))
    except TexError as error:
        yield Note(str(error), display.line, PASSED)
        return
    for equation, labels in equations:
        try:
            with at_line(display.line):
                outcome: Outcome = steps.step(Token("", display.line), equation, labels, display.lead, context)
        except TexError as error:
            outcome = Note(str(error), error.line, PASSED)
        yield outcome


def _explaining(located: Sequence[Located], at: int, context: dict[int, Context]) -> Iterator[tuple[int, Display]]:
    """The inline formulas of a 'where' right after a display."""
    for i in range(at + 1, min(at + 9, len(located))):
        found = located[i][1]
        if not (isinstance(found, Display) and found.is_inline and not found.annotations):
            return
        if not re.match("(?:where|with|here)" if i == at + 1 else ".*", found.lead) or len(found.lead.split()) > 9:
            return
        if context[i].sentence != context[at].sentence and (context[i].is_passing or context[i].is_stipulated):
            return
        yield i, found


def _define(inline: Display, steps: Steps, context: Context) -> None:
    """Take note of a formula in the text, if it can be read."""
    if "=" not in joined(inline.tokens):
        return
    try:
        with at_line(inline.line):
            for equation, _ in _equations(inline, steps, set()):
                steps.note(equation, context)
    except TexError:
        return
