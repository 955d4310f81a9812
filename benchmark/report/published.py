"""The paper's MIMIC-III table beside ours. Its figures are only shown, and enter no result or verdict."""

import pandas as pd

from ..storage.store import INAPPLICABLE
from .item import Item
from .paper import GAIN, deepblip_gain
from .summary import PAPER_LABELS, SYMBOLS, caveats, mean_and_deviation, over_seeds, seed_count
from .sweeps import MISSING, setting, sweeps
from .table import Table

# From the MIMIC-III table of Ma, Frauen and Feuerriegel: the mean and the deviation of five runs.
TAUS = range(3, 11)
PUBLISHED = {
    "ha": "0.89±0.03 0.97±0.04 1.02±0.10 1.42±0.20 1.92±0.40 2.57±0.44 2.58±0.56 3.11±0.72",
    "rmsn": "0.98±0.17 1.12±0.21 1.25±0.28 1.65±0.57 2.25±1.02 2.85±1.18 3.20±1.42 3.55±1.50",
    "crn": "0.66±0.11 0.82±0.12 1.05±0.22 1.22±0.35 1.43±0.33 1.62±0.42 1.83±0.43 2.04±0.54",
    "ct": "0.64±0.12 0.79±0.11 1.01±0.18 1.18±0.33 1.77±0.52 1.85±0.49 1.99±0.63 1.98±0.60",
    "gnet": "0.58±0.08 0.73±0.12 1.05±0.25 1.38±0.40 1.75±0.60 2.15±0.80 2.55±0.90 3.12±1.05",
    "gt": "0.52±0.02 0.63±0.08 0.75±0.17 0.85±0.13 0.95±0.26 1.10±0.34 1.25±0.37 1.50±0.45",
    "dynamic_dml": "0.72±0.15 0.88±0.23 1.12±0.27 1.34±0.68 1.67±0.43 1.98±0.55 2.33±0.57 2.46±0.72",
    "deepblip": "0.50±0.12 0.58±0.16 0.64±0.19 0.75±0.21 0.86±0.24 0.89±0.27 0.95±0.28 0.98±0.32",
}
LABELS = tuple(PAPER_LABELS[method] for method in PUBLISHED)
PUBLISHED_GAIN = (3.8, 8.9, 14.7, 11.7, 9.5, 19.1, 24.0, 34.6)  # in percent, as printed
PAPER = "published"
PAPERS = "the paper's"  # in the table, where "published" could also mean this project's study
_OTHER_PROCESS = (
    "The paper defines neither its normalisation nor its effect sizes, so compare ranks, trends and ratios, "
    "not values."
)
_SAME_PROCESS = (
    "The paper's figures are as published. Ours follow its authors' code at commit 8e87b0e, and it is not "
    "known whether the paper's came from that code."
)


def published_table() -> pd.DataFrame:
    rows = [
        (PAPER, method, tau, *map(float, entry.split("±")))
        for method, entries in PUBLISHED.items()
        for tau, entry in zip(TAUS, entries.split(), strict=True)
    ]
    return _ranked(pd.DataFrame(rows, columns=["source", "method", "tau", "rmse", "rmse_sd"]))


def published_item(runs: pd.DataFrame) -> Item:
    published, own = published_table(), sweeps(runs, "tau")
    ours = [_ranked(over_seeds(sweep[sweep["method"].isin(list(PUBLISHED))])) for sweep in own]
    tables = [_beside(published, summary, sweep) for summary, sweep in zip(ours, own, strict=True)]
    columns = ["source", "data_id", "backbone", "gamma", "tau", "method", "seeds", "rmse", "rmse_sd", "rank"]
    return Item(pd.concat([published, *ours])[columns], tables)


def _ranked(summary: pd.DataFrame) -> pd.DataFrame:
    """Only at a tau that has every method, since a rank among fewer would flatter."""
    errors = summary.groupby("tau")["rmse"]
    return summary.assign(rank=errors.rank(method="min").where(errors.transform("count") == len(PUBLISHED)))


def _beside(published: pd.DataFrame, ours: pd.DataFrame, sweep: pd.DataFrame) -> Table:
    def cells(summary: pd.DataFrame, method: str) -> list[str]:
        found = {
            row.tau: mean_and_deviation(row.rmse, row.rmse_sd)
            + ("" if pd.isna(row.rank) else f" ({row.rank:.0f})")
            + (seed_count(row.seeds, sweep["seed"].nunique()) if summary is ours else "")
            for row in summary[summary["method"] == method].itertuples()
        }
        unfit = summary is ours and (sweep["status"][sweep["method"] == method] == INAPPLICABLE).any()
        return [INAPPLICABLE if unfit else found.get(tau, MISSING) for tau in TAUS]

    by_authors = (sweep["dataset"] == "authors_icu").all()
    rows, gain = [], deepblip_gain(ours, "tau")
    for method, label in zip(PUBLISHED, LABELS, strict=True):
        rows += [[label, PAPERS, *cells(published, method)], ["", "ours", *cells(ours, method)]]
    rows.append([GAIN, PAPERS, *(f"{percent:+.1f}%" for percent in PUBLISHED_GAIN)])
    rows.append(["", "ours", *(f"{gain[tau]:+.1%}" if tau in gain else MISSING for tau in TAUS)])
    caption = (
        "The paper's RMSE on MIMIC-III beside ours: mean ± standard deviation, and in brackets the rank "
        f"where all eight methods have a result. {_SAME_PROCESS if by_authors else _OTHER_PROCESS} "
        "Its HA is on the LSTM. "
        f"{setting(sweep, 'tau')}"
    )
    shown = sweep[sweep["method"].isin(list(PUBLISHED))]
    return Table(
        caption,
        ["method", "figures", *(f"{SYMBOLS['tau']} = {tau}" for tau in TAUS)],
        rows,
        caveats(shown if len(shown) else sweep),
        keys=2,
    )
