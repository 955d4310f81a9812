"""One item of the report, and its files."""

import itertools
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import matplotlib as mpl
import pandas as pd
from matplotlib.figure import Figure

from ..storage.text import spreadsheet_text
from .table import Table


@dataclass
class Item:
    numbers: pd.DataFrame  # what it shows, to six digits
    tables: list[Table] = field(default_factory=list)
    figure: Figure | None = None

    @property
    def suffixes(self) -> list[str]:
        return [*[".md", ".tex"] * bool(self.tables), *[".png", ".pdf"] * bool(self.figure), ".csv"]

    def write(self, stem: Path) -> None:
        def file(suffix: str) -> Path:
            return stem.with_name(stem.name + suffix)  # a suite's folder may have a dot in its name

        if self.tables:
            labels = (stem.name + f"-{i}" * (i > 1) for i in itertools.count(1))
            file(".md").write_text("\n".join(map(Table.markdown, self.tables)), encoding="utf-8")
            file(".tex").write_text("\n".join(map(Table.latex, self.tables, labels)), encoding="utf-8")
        if self.figure:
            with mpl.rc_context({"pdf.fonttype": 42}):  # journals refuse Type 3 fonts
                self.figure.savefig(file(".pdf"), metadata={"CreationDate": None})
            self.figure.set_layout_engine("none")  # it is laid out now
            self.figure.savefig(file(".png"), dpi=150)
        self.numbers.map(spreadsheet_text).to_csv(
            file(".csv"), index=False, float_format="%.6g", lineterminator="\n"
        )


class Section(NamedTuple):
    stem: str
    title: str
    suite: str  # that it needs, if any
    item: Item | None  # None if that has no runs for it
    listed: bool = False  # the pages name it, and leave its content to its files

    @property
    def need(self) -> str:
        return f"it needs 'benchmark run --suite {self.suite}'."
