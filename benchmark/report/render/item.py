"""One item of the report, and its files."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple
from urllib.parse import quote

import matplotlib as mpl
import pandas as pd
from matplotlib.figure import Figure

from ...storage.text import markdown_text, spreadsheet_text
from .latex import latex_table
from .report_table import ReportTable


@dataclass
class Item:
    numbers: pd.DataFrame  # what its tables and its figure show
    tables: list[ReportTable] = field(default_factory=list)
    figure: Figure | None = None
    digest: ReportTable | None = None  # what the front page shows in place of its tables
    finding: str = ""  # a sentence for the front page

    @property
    def suffixes(self) -> list[str]:
        suffixes = [".md"]
        if self.tables:
            suffixes.append(".tex")
        if self.figure:
            suffixes += [".png", ".pdf"]
        return [*suffixes, ".csv"]

    def write(self, stem: Path) -> None:
        def file(suffix: str) -> Path:
            return stem.with_name(stem.name + suffix)  # a suite's folder may have a dot in its name

        markdown = [table.markdown() for table in self.tables]
        if self.figure:
            caption = markdown_text(str(self.figure.get_label()))
            markdown.insert(0, f"![The figure]({quote(stem.name)}.png)\n\n{caption}\n")
        file(".md").write_text("\n".join(markdown), encoding="utf-8")
        if self.tables:
            latex = [
                latex_table(table, label=stem.name if number == 1 else f"{stem.name}-{number}")
                for number, table in enumerate(self.tables, start=1)
            ]
            file(".tex").write_text("\n".join(latex), encoding="utf-8")
        if self.figure:
            with mpl.rc_context({"pdf.fonttype": 42}):  # journals refuse Type 3 fonts
                self.figure.savefig(file(".pdf"), metadata={"CreationDate": None})
            self.figure.set_layout_engine("none")  # saving the PDF has laid it out already
            self.figure.savefig(file(".png"), dpi=150)
        numbers = self.numbers.map(spreadsheet_text)
        numbers.to_csv(file(".csv"), index=False, float_format="%.6g", lineterminator="\n")


class Section(NamedTuple):
    stem: str  # of its files' names
    title: str
    item: Item | None  # None if its suite has no runs for it
    suite: str = ""  # the suite that it needs, if any
    is_summary: bool = False  # of all its suite's scores. It is too long for print.
    is_yours: bool = False  # It shows the user's own runs.
    is_asked: bool = False  # It answers the user's question, so the front page has all of it.

    @property
    def page(self) -> str:
        return f"suite_{self.suite}.html" if self.suite else f"{self.stem}.html"

    @property
    def need(self) -> str:
        return f"it needs 'benchmark run --suite {self.suite}'."
