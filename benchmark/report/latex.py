"""A table as LaTeX floats for a two-column paper. Its type is never shrunk: it is widened, or split."""

import math
import re
from collections.abc import Callable, Iterator
from typing import NamedTuple

from ..storage.text import latex_text

COLUMN, PAGE = 219, 455  # in points: the narrowest of the usual conference styles
GAP, WIDEST_CELL = 6, 110  # between two columns; a wider cell wraps
LINES = 44  # in one float, which cannot break across pages
FONT = r"\fontsize{8}{9.5}\selectfont"
# Upper bounds on the widths of Computer Modern's characters at 8 points.
_WIDTHS = {
    **dict.fromkeys("fijlrst.,:;'()[] ", 3.4),
    **dict.fromkeys("mwMW%@&#", 8.0),
    **dict.fromkeys("±+-=<>", 6.8),
}


class Bold(str):
    """A cell to be set in bold."""


class Printed(NamedTuple):
    """What a paper shows of a `Table`."""

    caption: str
    header: list[str]
    rows: list[list[str]]
    notes: list[str]
    prose: dict[int, float]
    keys: int


def marked(row: list[str], text: Callable[[str], str], bold: Callable[[str], str]) -> list[str]:
    return [bold(text(cell)) if isinstance(cell, Bold) else text(cell) for cell in row]


def text_width(text: str) -> float:
    return (1.15 if isinstance(text, Bold) else 1) * sum(
        _WIDTHS.get(c, 6.6 if c.isupper() else 4.6) for c in text
    )


def floats(table: Printed, label: str) -> str:
    """The caption is the first two sentences. The others join the notes below the table."""
    sentences = re.split(r"(?<=\.) (?=[A-Z])", table.caption)
    caption, notes = " ".join(sentences[:2]), " ".join([*sentences[2:], *table.notes])
    widths = _column_widths(table)
    is_wide = sum(widths) + GAP * len(widths) > COLUMN or text_width(notes) > COLUMN * LINES / 3
    kind, room = ("table*", PAGE) if is_wide else ("table", COLUMN)
    parts = [
        _tabular(table, rows, columns, widths)
        for columns in _column_groups(widths, table.keys)
        for rows in _row_groups(table, widths, spent=math.ceil(text_width(notes) / room))
    ]
    label, lines = "tab:" + re.sub(r"[^A-Za-z0-9_-]", "-", label), []
    for number, part in enumerate(parts, start=1):
        first = rf"\caption{{{latex_text(caption)}}}\label{{{label}}}"
        later = rf"\addtocounter{{table}}{{-1}}\caption{{Continued.}}\label{{{label}-part{number}}}"
        lines += [rf"\begin{{{kind}}}[tp]", first if number == 1 else later]
        lines += [rf"\vspace{{3pt}}\centering{FONT}\setlength{{\tabcolsep}}{{{GAP // 2}pt}}", *part]
        if notes and number == 1:
            lines.append(rf"\par\smallskip\parbox{{\linewidth}}{{\raggedright {latex_text(notes)}}}")
        lines.append(rf"\end{{{kind}}}")
    return "\n".join(lines) + "\n"


def _column_widths(table: Printed) -> list[int]:
    """A heading wraps between its words."""
    widths = []
    for i, heading in enumerate(table.header):
        body = min(WIDEST_CELL, max((text_width(row[i]) for row in table.rows), default=0))
        words = [heading] if len(heading) <= 8 else heading.split()
        needed = max(body, *map(text_width, words))
        widths.append(math.ceil(table.prose[i] * PAGE if i in table.prose else needed))
    return widths


def _column_groups(widths: list[int], keys: int) -> list[list[int]]:
    """As few and as even as fit the page. Each starts with the columns that name a row."""
    rest, groups = range(keys, len(widths)), [list(range(len(widths)))]
    for size in (math.ceil(len(rest) / count) for count in range(1, len(rest) + 1)):
        groups = [[*range(keys), *rest[start : start + size]] for start in range(0, len(rest), size)]
        if all(sum(widths[i] + GAP for i in group) <= PAGE for group in groups):
            break
    return groups


def _row_groups(table: Printed, widths: list[int], spent: int) -> Iterator[list[list[str]]]:
    rows: list[list[str]] = []
    for row in table.rows:
        height = max(math.ceil(text_width(cell) / max(1, w)) for cell, w in zip(row, widths, strict=True))
        if rows and spent + height > LINES:
            yield rows
            rows, spent = [], 0
        rows.append(row)
        spent += height
    yield rows


def _cell_text(cell: str) -> str:
    return re.sub(r"(?<![^\s(])-(?=\d)", "$-$", latex_text(cell))


def _tabular(table: Printed, rows: list[list[str]], columns: list[int], widths: list[int]) -> list[str]:
    left = {i for i in columns if i < table.keys or i in table.prose}

    def line(cells: list[str], anchor: str) -> str:
        texts = marked(cells, _cell_text, r"\textbf{{{}}}".format)
        for i in (i for i in columns if text_width(cells[i]) > widths[i]):
            align = r"\raggedright" if i in left else r"\centering"
            texts[i] = rf"\parbox[{anchor}]{{{widths[i]}pt}}{{{align}\strut {texts[i]}\strut}}"
        return " & ".join(texts[i] for i in columns) + r" \\"

    return [
        rf"\begin{{tabular}}{{{''.join('l' if i in left else 'c' for i in columns)}}}",
        *(r"\toprule", line(table.header, "b"), r"\midrule"),
        *(line(row, "t") for row in rows),
        *(r"\bottomrule", r"\end{tabular}"),
    ]
