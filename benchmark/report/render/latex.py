"""A table as LaTeX floats for a two-column paper. Its type is never shrunk: it is widened, or split."""

import math
import re
from collections.abc import Iterator
from dataclasses import replace

from ...storage.runs_table import INAPPLICABLE
from ...storage.text import latex_text
from .report_table import (
    INAPPLICABLE_NOTE,
    INAPPLICABLE_SHORT,
    Bold,
    Provenance,
    ReportTable,
    marked_up,
    sentences,
)

# Widths are in points. Those of a column and a page are the narrowest of the usual conference styles.
COLUMN_WIDTH = 219
PAGE_WIDTH = 455
GAP = 6  # between two columns of a table
WIDEST_CELL = 110  # a wider cell wraps
LINES = 44  # in one float, which cannot break across pages
FONT = r"\fontsize{8}{9.5}\selectfont"
# Upper bounds on the widths of Computer Modern's characters at 8 points.
_WIDTHS = {
    **dict.fromkeys("fijlrst.,:;'()[] ", 3.4),
    **dict.fromkeys("mwMW%@&#", 8.0),
    **dict.fromkeys("±+-=<>", 6.8),
}


def latex_table(table: ReportTable, label: str) -> str:
    """It needs the booktabs package, and can be referred to as `tab:LABEL`.

    The caption keeps its first two sentences. The others join the notes below the table.
    """
    table = _abbreviated(table)
    said = sentences(table.caption)
    caption = " ".join(said[:2])
    notes = " ".join([*said[2:], *(note for note in table.notes if not isinstance(note, Provenance))])
    label = "tab:" + re.sub(r"[^A-Za-z0-9_-]", "-", label)

    widths = _column_widths(table)
    has_long_notes = _text_width(notes) > COLUMN_WIDTH * LINES / 3
    is_wide = sum(widths) + GAP * len(widths) > COLUMN_WIDTH or has_long_notes
    environment = "table*" if is_wide else "table"
    note_lines = math.ceil(_text_width(notes) / (PAGE_WIDTH if is_wide else COLUMN_WIDTH))
    parts = [
        _tabular(table, rows, columns, widths)
        for columns in _column_groups(widths, table.key_columns)
        for rows in _row_groups(table, widths, lines_used=note_lines)
    ]

    lines = [f"% {' '.join(note.split())}" for note in table.notes if isinstance(note, Provenance)]
    for number, part in enumerate(parts, start=1):
        lines.append(rf"\begin{{{environment}}}[tp]")
        if number == 1:
            lines.append(rf"\caption{{{latex_text(caption)}}}\label{{{label}}}")
        else:
            lines.append(rf"\addtocounter{{table}}{{-1}}\caption{{Continued.}}\label{{{label}-part{number}}}")
        lines.append(rf"\vspace{{3pt}}\centering{FONT}\setlength{{\tabcolsep}}{{{GAP // 2}pt}}")
        lines += part
        if notes and number == 1:
            lines.append(rf"\par\smallskip\parbox{{\linewidth}}{{\raggedright {latex_text(notes)}}}")
        lines.append(rf"\end{{{environment}}}")
    return "\n".join(lines) + "\n"


def _abbreviated(table: ReportTable) -> ReportTable:
    if not any(INAPPLICABLE in row for row in table.rows):
        return table
    rows = [[INAPPLICABLE_SHORT if cell == INAPPLICABLE else cell for cell in row] for row in table.rows]
    return replace(table, rows=rows, notes=[INAPPLICABLE_NOTE, *table.notes])


def _text_width(text: str) -> float:
    width = sum(_WIDTHS.get(character, 6.6 if character.isupper() else 4.6) for character in text)
    return 1.15 * width if isinstance(text, Bold) else width


def _column_widths(table: ReportTable) -> list[int]:
    widths = []
    for i, heading in enumerate(table.header):
        if i in table.prose:
            widths.append(math.ceil(table.prose[i] * PAGE_WIDTH))
            continue
        widest = max((_text_width(row[i]) for row in table.rows), default=0)
        words = [heading] if len(heading) <= 8 else heading.split()  # a long heading wraps between its words
        widths.append(math.ceil(max(min(WIDEST_CELL, widest), *map(_text_width, words))))
    return widths


def _column_groups(widths: list[int], key_columns: int) -> list[list[int]]:
    """Split the columns into as few even groups as fit the page. Each starts with the key columns."""
    others = range(key_columns, len(widths))
    groups = [list(range(len(widths)))]
    for count in range(1, len(others) + 1):
        size = math.ceil(len(others) / count)
        starts = range(0, len(others), size)
        groups = [[*range(key_columns), *others[start : start + size]] for start in starts]
        if all(sum(widths[i] + GAP for i in group) <= PAGE_WIDTH for group in groups):
            break
    return groups


def _row_groups(table: ReportTable, widths: list[int], lines_used: int) -> Iterator[list[list[str]]]:
    """Split the rows so that each group fits a float. The first float has `lines_used` fewer lines free."""
    rows: list[list[str]] = []
    for row in table.rows:
        cells = zip(row, widths, strict=True)
        height = max(math.ceil(_text_width(cell) / max(1, width)) for cell, width in cells)
        if rows and lines_used + height > LINES:
            yield rows
            rows = []
            lines_used = 0
        rows.append(row)
        lines_used += height
    yield rows


def _cell_text(cell: str) -> str:
    """The hyphen that starts a negative number becomes a minus sign."""
    return re.sub(r"(?<![^\s(])-(?=\d)", "$-$", latex_text(cell))


def _tabular(table: ReportTable, rows: list[list[str]], columns: list[int], widths: list[int]) -> list[str]:
    flush_left = {i for i in columns if i < table.key_columns or i in table.prose}

    def line(cells: list[str], anchor: str) -> str:
        texts = marked_up(cells, _cell_text, r"\textbf{{{}}}")
        for i in columns:
            if _text_width(cells[i]) > widths[i]:
                align = r"\raggedright" if i in flush_left else r"\centering"
                texts[i] = rf"\parbox[{anchor}]{{{widths[i]}pt}}{{{align}\strut {texts[i]}\strut}}"
        return " & ".join(texts[i] for i in columns) + r" \\"

    alignments = "".join("l" if i in flush_left else "c" for i in columns)
    return [
        rf"\begin{{tabular}}{{{alignments}}}",
        r"\toprule",
        line(table.header, anchor="b"),
        r"\midrule",
        *(line(row, anchor="t") for row in rows),
        r"\bottomrule",
        r"\end{tabular}",
    ]


def foreign_letters(text: str) -> str:
    """The characters that pdflatex does not know without a further package."""
    return "".join(sorted(set(re.findall(r"[^\x00-\u017f\u2013\u2014\u2018\u2019\u201c\u201d]", text))))
