"""A finished table, and its forms for a terminal, Markdown and HTML."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from html import escape

from tabulate import tabulate

from ...storage.runs_table import INAPPLICABLE
from ...storage.text import markdown_text

INAPPLICABLE_SHORT = "n/a"  # for print, where columns are narrow
INAPPLICABLE_NOTE = f"{INAPPLICABLE_SHORT} means {INAPPLICABLE}."


class Bold(str):
    """A cell to be set in bold."""


class Provenance(str):
    """A note on where the numbers are from. Pages show it, and LaTeX keeps it as a comment."""


def sentences(text: str) -> list[str]:
    return re.split(r"(?<=\.) (?=[A-Z])", text)


def marked_up(row: list[str], escaped: Callable[[str], str], bold: str) -> list[str]:
    """The row's cells in a markup language. `bold` is the format of a bold one."""
    return [bold.format(escaped(cell)) if isinstance(cell, Bold) else escaped(cell) for cell in row]


@dataclass
class ReportTable:
    caption: str
    header: list[str]
    rows: list[list[str]]
    notes: list[str] = field(default_factory=list)
    prose: dict[int, float] = field(default_factory=dict)  # the columns that wrap, and their share of a line
    key_columns: int = 1  # the first columns, which name a row, and are repeated if LaTeX splits the table

    def brief(self) -> "ReportTable":
        """Without its notes, and with the first sentence of its caption."""
        return replace(self, caption=sentences(self.caption)[0], notes=[])

    def plain(self) -> str:
        return "\n".join([self.caption, tabulate(self.rows, self.header, disable_numparse=True), *self.notes])

    def markdown(self) -> str:
        header, *rows = (marked_up(row, markdown_text, "**{}**") for row in (self.header, *self.rows))
        body = tabulate(rows, header, "github", disable_numparse=True)
        return "\n\n".join([markdown_text(self.caption), body, *map(markdown_text, self.notes)]) + "\n"

    def html(self) -> str:
        header, *rows = (marked_up(row, escape, "<b>{}</b>") for row in (self.header, *self.rows))
        headings = "".join(f"<th>{cell}</th>" for cell in header)
        lines = [f"<p>{escape(self.caption)}</p>", '<div class="scroll"><table>', f"<tr>{headings}</tr>"]
        tags = ['<td class="prose">' if i in self.prose else "<td>" for i in range(len(header))]
        for row in rows:
            cells = "".join(f"{tag}{cell}</td>" for tag, cell in zip(tags, row, strict=True))
            lines.append(f"<tr>{cells}</tr>")
        lines.append("</table></div>")
        lines += [f'<p class="note">{escape(note)}</p>' for note in self.notes]
        return "\n".join(lines)
