"""A finished table, and its forms for a terminal, Markdown, HTML and LaTeX."""

from collections.abc import Callable
from dataclasses import dataclass, field
from html import escape

from tabulate import tabulate

from ..storage.text import latex_text, markdown_text

ROWS, PROSE_ROWS = 40, 7  # in one LaTeX float, which cannot break across pages
SHRUNK = r"\ifdim\wd0>\linewidth\ifdefined\resizebox\sbox0{\resizebox{\linewidth}{!}{\usebox0}}\fi\fi\usebox0"


class Bold(str):
    """A cell to be set in bold."""


class Provenance(str):
    """A note on where the numbers are from. Pages show it, and LaTeX keeps it as a comment."""


@dataclass
class Table:
    caption: str
    header: list[str]
    rows: list[list[str]]
    notes: list[str] = field(default_factory=list)
    prose: dict[int, float] = field(default_factory=dict)  # the columns that wrap, and their share of a line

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

    def latex(self) -> str:
        """Needs the booktabs package. With graphicx too, a wide table shrinks to the line."""
        header, *rows = (" & ".join(row) + r" \\" for row in self._cells(latex_text, r"\textbf{{{}}}".format))
        columns = "".join(
            rf"p{{{self.prose[i]}\linewidth}}" if i in self.prose else "c" if i else "l"
            for i in range(len(self.header))
        )
        printed = [note for note in self.notes if not isinstance(note, Provenance)]
        caption, size = latex_text(" ".join([self.caption, *printed])), PROSE_ROWS if self.prose else ROWS
        floats = [f"% {' '.join(note.split())}" for note in self.notes if isinstance(note, Provenance)]
        for start in range(0, max(1, len(rows)), size):
            floats += [
                r"\begin{table}[htbp]",
                r"\centering\small",
                r"\addtocounter{table}{-1}\caption{Continued.}" if start else rf"\caption{{{caption}}}",
                rf"\sbox0{{\begin{{tabular}}{{{columns}}}",
                *(r"\toprule", header, r"\midrule", *rows[start : start + size], r"\bottomrule"),
                r"\end{tabular}}",
                SHRUNK,
                r"\end{table}",
            ]
        return "\n".join(floats) + "\n"

    def _cells(self, text: Callable[[str], str], bold: Callable[[str], str]) -> list[list[str]]:
        rows = self.header, *self.rows
        return [[bold(text(cell)) if isinstance(cell, Bold) else text(cell) for cell in row] for row in rows]
