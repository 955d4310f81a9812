"""Text files in whatever encoding they were saved with."""

import codecs
import re
from collections.abc import Sequence

from charset_normalizer import from_bytes

from ..core.errors import InputError
from .table import folded, quoted

# UTF-32 comes first, because its little-endian mark starts with UTF-16's.
MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
CODE_PAGES = ("cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1257", "cp932", "gbk", "cp949", "cp950")
SAMPLE_BYTES = 1 << 18


def as_utf8(raw: bytes, name: str, encoding: str | None, expected: Sequence[str]) -> tuple[bytes, str]:
    """The text in UTF-8, and a note if its code page had to be guessed."""
    if raw.isascii() and b"\0" not in raw and not encoding:
        return raw, ""
    encoding = encoding or _declared(raw)
    guessed = encoding is None
    encoding = encoding or _code_page(raw, expected)
    try:
        text = raw.decode(encoding).lstrip("\ufeff")
    except LookupError as error:
        raise InputError(f"Unknown encoding '{encoding}'. Give one such as utf-8 or cp1252.") from error
    except UnicodeError as error:
        line = raw.count(b"\n", 0, getattr(error, "start", 0)) + 1
        raise InputError(
            f"{name}, line {line}, is not {encoding} text. Save it as UTF-8, or give its --encoding."
        ) from error
    if "\0" in text:
        raise InputError(f"{name} is not a text table. Save it as CSV, TSV, Parquet or xlsx.")
    note = ""
    if guessed and (accent := re.search(r"[^\x00-\x7f]", text)):
        around = text[max(0, accent.start() - 15) : accent.end() + 15]
        note = f"Read as {encoding}. If {quoted(around)} is misspelled, give --encoding."
    return text.encode(errors="replace"), note


def _declared(raw: bytes) -> str | None:
    """The encoding, if the bytes leave no doubt about it."""
    for mark, encoding in MARKS.items():
        if raw.startswith(mark):
            return encoding
    head = raw[:4096]
    if head.count(0) > len(head) / 4:
        return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    # UTF-8 with a stray byte is still UTF-8, and its error then names the line.
    valid = raw.decode(errors="ignore")
    stray, accents = len(raw) - len(valid.encode()), len(valid) - len(valid.encode("ascii", errors="ignore"))
    return "utf-8" if stray <= accents / 2 else None


def _code_page(raw: bytes, expected: Sequence[str]) -> str:
    if wanted := [folded(name) for name in expected if not name.isascii()]:
        for page in CODE_PAGES:
            head = folded(raw[:SAMPLE_BYTES].decode(page, errors="replace"))
            if all(name in head for name in wanted):
                return page
    # Accents stand alone in Latin scripts, and a detector cannot tell their code pages apart in a few words.
    if words := re.findall(rb"[\x80-\xff]{4}[\x40-\xff]*", raw[:SAMPLE_BYTES]):
        best = from_bytes(b" ".join(words), cp_isolation=list(CODE_PAGES)).best()
        if best is not None:
            return best.encoding
    return CODE_PAGES[0]
