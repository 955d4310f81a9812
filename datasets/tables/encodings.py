"""Text files in Unicode or in Windows' Western code page. Any other needs `--encoding`."""

import re

import chardet

from ..core.errors import InputError
from .table import quoted

# A table of numbers has too few words for a detector to tell one code page from another.
CANDIDATES = ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")


def as_utf8(raw: bytes, name: str, encoding: str | None) -> tuple[bytes, str]:
    """The text in UTF-8, and a note for the user if its encoding was guessed to be cp1252."""
    used = encoding or chardet.detect(raw, max_bytes=len(raw) + 1, include_encodings=CANDIDATES)["encoding"]
    try:
        text = raw.decode(used or "utf-8").lstrip("\ufeff")
    except LookupError as error:
        raise InputError(f"Unknown encoding '{used}'. Give one such as utf-8 or cp1252.") from error
    except UnicodeError as error:
        line = raw.count(b"\n", 0, getattr(error, "start", 0)) + 1
        raise InputError(
            f"{name}, line {line}, is not {used or 'utf-8'} text. Save it as UTF-8, or give its --encoding."
        ) from error
    if "\0" in text:
        raise InputError(f"{name} is not a text table. Save it as CSV, TSV, Parquet or xlsx.")
    guessed_cp1252 = not encoding and "1252" in str(used)
    accent = re.search(r"[^\x00-\x7f]", text) if guessed_cp1252 else None
    if accent is None:
        return text.encode(errors="replace"), ""
    around = text[max(0, accent.start() - 15) : accent.end() + 15]
    return text.encode(), f"Read as cp1252. If {quoted(around)} is misspelled, give --encoding."
