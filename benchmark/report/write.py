"""Write every item for which the store has runs."""

from collections.abc import Iterator
from pathlib import Path

import pandas as pd

from ..store import Store
from ..text import spreadsheet_text
from .paper import confounding_figure, horizon_tables
from .summary import over_seeds, summary_table
from .table import Table


def write_report(store: Store, out: Path) -> Iterator[str]:
    """Yields a line for each item, written or skipped."""
    tables = {suite: runs for suite in store.require_suites() if len(runs := store.table(suite))}
    out.mkdir(parents=True, exist_ok=True)
    for suite, runs in tables.items():
        summaries = [summary_table(group) for _, group in runs.groupby("data_id")]
        yield _write_tables(summaries, runs, out / f"{suite}_summary")
    for stem, (suite, write) in PAPER_ITEMS.items():
        if suite in tables:
            yield write(tables[suite], out / stem)
        else:
            yield f"Skipped {stem}: it needs 'benchmark run --suite {suite}'."


def _write_tables(tables: list[Table], runs: pd.DataFrame, stem: Path) -> str:
    stem.with_suffix(".md").write_text("\n".join(table.markdown() for table in tables), encoding="utf-8")
    stem.with_suffix(".tex").write_text("\n".join(table.latex() for table in tables), encoding="utf-8")
    _write_numbers(runs, stem)
    return f"Wrote {stem}.md, .tex and .csv"


def _write_numbers(runs: pd.DataFrame, stem: Path) -> None:
    over_seeds(runs).map(spreadsheet_text).to_csv(stem.with_suffix(".csv"), index=False, float_format="%.6g")


def _write_horizon_table(runs: pd.DataFrame, stem: Path) -> str:
    return _write_tables(horizon_tables(runs), runs, stem)


def _write_confounding_figure(runs: pd.DataFrame, stem: Path) -> str:
    figure = confounding_figure(runs)
    figure.savefig(stem.with_suffix(".pdf"), metadata={"CreationDate": None})
    figure.savefig(stem.with_suffix(".png"), dpi=150)
    _write_numbers(runs, stem)
    return f"Wrote {stem}.pdf, .png and .csv"


PAPER_ITEMS = {
    "mimic_rmse": ("mimic_long_horizon", _write_horizon_table),
    "tumor_rmse": ("tumor_confounding", _write_confounding_figure),
}
