"""Keep names and messages as text wherever they are written."""

import re
from typing import Any

_NUMBER = re.compile(r"[+-]?(inf|(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?)")
_LATEX = {
    **{character: "\\" + character for character in "&%$#_{}"},
    **{character: "{" + character + "}" for character in "[]*"},  # special right after a row's end
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "±": r"$\pm$",
    "\N{GREEK SMALL LETTER GAMMA}": r"$\gamma$",
    "\N{GREEK SMALL LETTER TAU}": r"$\tau$",
}


def spreadsheet_text(value: Any) -> Any:
    """Put a quote before text that starts like a formula, which a spreadsheet would run."""
    if isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@")):
        return f"'{value}"
    return value


def from_spreadsheet(text: str) -> str:
    """Undo `spreadsheet_text`."""
    unquoted = text.removeprefix("'")
    return unquoted if spreadsheet_text(unquoted) == text else text


def result_cell(value: Any) -> Any:
    """A cell of runs.csv. A negative number gets no quote, even in a column that was read as text."""
    return value if isinstance(value, str) and _NUMBER.fullmatch(value) else spreadsheet_text(value)


def latex_text(text: str) -> str:
    return "".join(_LATEX.get(character, character) for character in " ".join(text.split()))


def markdown_text(text: str) -> str:
    return re.sub(r"([\\`*_\[\]<>|&$~#])", r"\\\1", " ".join(text.split()))


def figure_text(text: str) -> str:
    """Matplotlib reads dollars as mathematics, and leaves a label that starts with '_' out of the legend."""
    return re.sub("^_", " _", text.replace("$", r"\$"))
