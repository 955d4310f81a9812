"""A finished table, and its forms for a terminal, Markdown, HTML and LaTeX."""

from collections.abc import Callable
from dataclasses import dataclass, field
from html import escape

from tabulate import tabulate

from ..storage.text import markdown_text
from .latex import Bold as Bold, Printed, floats, marked


class Provenance(str):
    """A note on where the numbers are from. Pages show it, and LaTeX keeps it as a comment."""


@dataclass
class Table:
    caption: str
    header: list[str]
    rows: list[list[str]]
    notes: list[str] = field(default_factory=list)
    prose: dict[int, float] = field(default_factory=dict)  # the columns that wrap, and their share of a line
    keys: int = 1  # the first columns, which name a row, and are repeated if LaTeX splits the table

    def plain(self) -> str:
        return "\n".join([self.caption, tabulate(self.rows, self.header, disable_numparse=True), *self.notes])

    def markdown(self) -> str:
        header, *rows = self._cells(markdown_text, "**{}**".format)
        body = tabulate(rows, header, "github", disable_numparse=True)
        return "\n\n".join([markdown_text(self.caption), body, *map(markdown_text, self.notes)]) + "\n"

    def html(self) -> str:
        header, *rows = self._cells(escape, "<b>{}</b>".format)
        opening = ['<td class="prose">' if i in self.prose else "<td>" for i in range(len(header))]
        lines = [
            f"<p>{escape(self.caption)}</p>",
            '<div class="scroll"><table>',
            f"<tr>{''.join(f'<th>{cell}</th>' for cell in header)}</tr>",
            *(
                f"<tr>{''.join(f'{tag}{cell}</td>' for tag, cell in zip(opening, row, strict=True))}</tr>"
                for row in rows
            ),
            "</table></div>",
            *(f'<p class="note">{escape(note)}</p>' for note in self.notes),
        ]
        return "\n".join(lines)

    def latex(self, label: str = "results") -> str:
        """Needs the booktabs package. It can be referred to as `tab:LABEL`."""
        comments = (f"% {' '.join(note.split())}\n" for note in self.notes if isinstance(note, Provenance))
        notes = [note for note in self.notes if not isinstance(note, Provenance)]
        printed = Printed(self.caption, self.header, self.rows, notes, self.prose, self.keys)
        return "".join(comments) + floats(printed, label)

    def _cells(self, text: Callable[[str], str], bold: Callable[[str], str]) -> list[list[str]]:
        return [marked(row, text, bold) for row in (self.header, *self.rows)]
