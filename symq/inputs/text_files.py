"""A file's bytes as text, however an editor or a spreadsheet saved it."""

import codecs
import os
import re
from contextlib import suppress
from pathlib import Path

from symq.errors import InvalidModelError, LimitError

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


_DECLARED = re.compile(rb"\\usepackage\[(\w+)\]\{inputenc\}|!TEX +encoding *= *([\w -]+)", re.IGNORECASE)
_TEX_NAMES = {"applemac": "mac-roman", "macosroman": "mac-roman", "ansinew": "cp1252", "isolatin": "cp1252"}


def read_text(path: str | os.PathLike[str], most_bytes: int, encoding: str | None = None) -> str:
    """The text of a file, with \\n for every line ending. Unless it is named, the encoding is found from the bytes."""
    try:
        with Path(path).open("rb") as file:
            data = file.read(most_bytes + 1)
    except OSError as error:
        raise InvalidModelError(f"cannot read {path}: {error.strerror}") from None
    if len(data) > most_bytes:
        raise LimitError(f"{path} has more than {most_bytes:,} bytes; split it")
    if data.startswith((b"%PDF-", b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\x1f\x8b")):
        raise InvalidModelError(f"{path} is not a text file; give the .tex source, or save a table as CSV")
    try:
        text = _decode(data) if encoding is None else data.decode(encoding).removeprefix("\ufeff")
    except UnicodeError as error:
        raise InvalidModelError(f"{path} is damaged ({error}); save it again as UTF-8") from None
    except LookupError:
        raise InvalidModelError(f"encoding is {encoding!r}; give a name such as 'utf-8' or 'cp1251'") from None
    text = re.sub(r"\r*\n|\r", "\n", text).removesuffix("\x1a")
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise InvalidModelError(f"{path}:{line} holds a NUL character; remove it, or give a text file")
    return text


def _decode(data: bytes) -> str:
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return data.decode(encoding)
    even, odd = data[::2].count(0), data[1::2].count(0)
    if max(even, odd) > len(data) / 4:
        return data.decode("utf-16-be" if even > odd else "utf-16-le")
    declared = _DECLARED.search(data)
    name = (declared[1] or declared[2]).decode().strip().lower() if declared else "cp1252"
    for encoding in ("utf-8", _TEX_NAMES.get(name, name).replace("latin1", "cp1252"), "cp1252"):
        with suppress(UnicodeDecodeError, LookupError):
            return data.decode(encoding)
    return data.decode("latin-1")
