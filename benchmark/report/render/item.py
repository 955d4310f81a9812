"""One item of the report, and its files."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import matplotlib as mpl
import pandas as pd
from matplotlib.figure import Figure

from ...storage.text import spreadsheet_text
from .latex import latex_table
from .report_table import ReportTable


@dataclass
class Item:
    numbers: pd.DataFrame  # what its tables and its figure show
    tables: list[ReportTable] = field(default_factory=list)
    figure: Figure | None = None

    @property
    def suffixes(self) -> list[str]:
        suffixes = []
        if self.tables:
            suffixes += [".md", ".tex"]
        if self.figure:
            suffixes += [".png", ".pdf"]
        return [*suffixes, ".csv"]

    def write(self, stem: Path) -> None:
        def file(suffix: str) -> Path:
            return stem.with_name(stem.name + suffix)  # a suite's folder may have a dot in its name

        if self.tables:
            markdown = [table.markdown() for table in self.tables]
            file(".md").write_text("\n".join(markdown), encoding="utf-8")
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
    only_listed: bool = False  # the pages name it, and leave its content to its files

    @property
    def need(self) -> str:
        return f"it needs 'benchmark run --suite {self.suite}'."
