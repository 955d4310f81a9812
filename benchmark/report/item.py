"""One item of the report, and its files."""

from dataclasses import dataclass, field
from pathlib import Path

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
        return [*[".md", ".tex"] * bool(self.tables), *[".pdf", ".png"] * bool(self.figure), ".csv"]

    def write(self, stem: Path) -> None:
        def file(suffix: str) -> Path:
            return stem.with_name(stem.name + suffix)  # a suite's folder may have a dot in its name

        for suffix, form in {".md": Table.markdown, ".tex": Table.latex}.items() if self.tables else []:
            file(suffix).write_text("\n".join(map(form, self.tables)), encoding="utf-8")
        if self.figure:
            with mpl.rc_context({"pdf.fonttype": 42}):  # journals refuse Type 3 fonts
                self.figure.savefig(file(".pdf"), metadata={"CreationDate": None})
            self.figure.set_layout_engine("none")  # it is laid out now
            self.figure.savefig(file(".png"), dpi=150)
        self.numbers.map(spreadsheet_text).to_csv(
            file(".csv"), index=False, float_format="%.6g", lineterminator="\n"
        )
