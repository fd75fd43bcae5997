"""The error for input the command line cannot read, and the wording its messages share."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches

from symq.errors import LimitError, SymqError


class InputError(SymqError, ValueError):
    """The command or its expression is malformed, or asks for something the command line does not offer."""


def shorten(text: str, length: int = 40) -> str:
    """``text`` on one line of at most ``length`` characters."""
    line = " ".join(text.split())
    return line if len(line) <= length else line[: length - 3] + "..."


def suggest(name: str, known: Iterable[str]) -> str:
    """The end of a message about an unknown name: the nearest known one, or else the choices."""
    choices = sorted(known)
    folded = {choice.lower(): choice for choice in reversed(choices)}
    if nearest := get_close_matches(name.lower(), folded, n=1):
        return f"did you mean {folded[nearest[0]]}?"
    return f"choose from {', '.join(choices)}" if choices else "it takes none"


@contextmanager
def only_symq_errors(action: str) -> Iterator[None]:
    """Turn whatever ``action`` raises into a ``SymqError``: SymPy rejects bad arguments with errors of any type."""
    try:
        yield
    except SymqError:
        raise
    except (RecursionError, MemoryError, OverflowError) as error:
        raise LimitError(f"{action} needs more room than there is; use smaller numbers or less nesting") from error
    except Exception as error:
        raise InputError(f"{action} failed ({type(error).__name__}: {shorten(str(error), 200)})") from error
