"""A finished table, and its forms for a terminal, Markdown and LaTeX."""

from collections.abc import Callable
from dataclasses import dataclass, field

from tabulate import tabulate

from ..text import latex_text, markdown_text


class Bold(str):
    """A cell to be set in bold."""


@dataclass
class Table:
    caption: str
    header: list[str]
    rows: list[list[str]]
    notes: list[str] = field(default_factory=list)

    def plain(self) -> str:
        return "\n".join([self.caption, tabulate(self.rows, self.header, disable_numparse=True), *self.notes])

    def markdown(self) -> str:
        header, *rows = self._cells(markdown_text, "**{}**".format)
        body = tabulate(rows, header, "github", disable_numparse=True)
        return "\n\n".join([markdown_text(self.caption), body, *map(markdown_text, self.notes)]) + "\n"

    def latex(self) -> str:
        """Needs the booktabs package."""
        header, *rows = (" & ".join(row) + r" \\" for row in self._cells(latex_text, r"\textbf{{{}}}".format))
        lines = [
            r"\begin{table}",
            r"\centering",
            rf"\caption{{{latex_text(' '.join([self.caption, *self.notes]))}}}",
            rf"\begin{{tabular}}{{l{'c' * (len(self.header) - 1)}}}",
            *(r"\toprule", header, r"\midrule", *rows, r"\bottomrule"),
            r"\end{tabular}",
            r"\end{table}",
        ]
        return "\n".join(lines) + "\n"

    def _cells(self, escape: Callable[[str], str], bold: Callable[[str], str]) -> list[list[str]]:
        rows = self.header, *self.rows
        return [
            [bold(escape(cell)) if isinstance(cell, Bold) else escape(cell) for cell in row] for row in rows
        ]
