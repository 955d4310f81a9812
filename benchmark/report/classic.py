"""The Causal Transformer's tables beside ours. Its figures are only shown, and enter no result."""

import pandas as pd

from ..storage.store import INAPPLICABLE
from .item import Item
from .published import PAPER, PAPERS
from .summary import (
    SYMBOLS,
    caveats,
    data_name,
    mean_and_deviation,
    method_labels,
    over_seeds,
    places_along,
    seed_count,
    seeds_run,
)
from .sweeps import FAILED, MISSING, fewer_seeds
from .table import Table

SCORE = "outcome_rmse_percent"
# The corrected tables in the README of Valentyn1997/CausalTransformer at c49a24f (Melnychuk, Frauen and
# Feuerriegel). A line is a gamma from 0, with the mean and deviation of five runs for 1 to 6 days ahead.
PUBLISHED = {
    "msm": (
        "1.091±0.115 1.362±0.109 1.679±0.132 1.871±0.145 1.963±0.155 1.970±0.155",
        "1.202±0.108 1.612±0.172 1.953±0.208 2.145±0.227 2.221±0.231 2.205±0.228",
        "1.383±0.090 1.939±0.365 2.302±0.437 2.489±0.471 2.547±0.479 2.509±0.469",
        "1.647±0.121 2.290±0.545 2.640±0.639 2.791±0.681 2.810±0.684 2.732±0.662",
        "1.981±0.232 2.468±1.058 2.622±1.132 2.615±1.142 2.542±1.122 2.422±1.084",
    ),
    "rmsn": (
        "0.834±0.072 0.742±0.043 0.783±0.053 0.821±0.079 0.855±0.099 0.889±0.112",
        "0.860±0.025 0.760±0.047 0.792±0.047 0.837±0.058 0.889±0.074 0.936±0.091",
        "1.000±0.134 0.827±0.056 0.889±0.050 0.963±0.106 1.030±0.165 1.081±0.211",
        "1.131±0.057 0.957±0.106 1.086±0.175 1.216±0.240 1.349±0.326 1.473±0.433",
        "1.434±0.148 1.276±0.240 1.382±0.286 1.416±0.304 1.434±0.299 1.436±0.290",
    ),
    "crn": (
        "0.755±0.059 0.671±0.066 0.700±0.078 0.734±0.087 0.769±0.094 0.807±0.097",
        "0.788±0.057 0.666±0.052 0.692±0.046 0.722±0.041 0.755±0.039 0.790±0.035",
        "0.881±0.066 0.741±0.042 0.818±0.051 0.898±0.068 0.976±0.082 1.047±0.092",
        "1.062±0.088 1.668±1.184 1.959±1.032 2.201±0.967 2.361±1.000 2.480±1.078",
        "1.358±0.167 1.151±0.166 1.360±0.225 1.573±0.255 1.730±0.292 1.827±0.326",
    ),
    "gnet": (
        "0.795±0.066 1.021±0.067 1.253±0.079 1.390±0.087 1.477±0.092 1.538±0.091",
        "0.841±0.038 1.009±0.092 1.226±0.104 1.347±0.112 1.430±0.119 1.493±0.121",
        "0.946±0.083 1.271±0.075 1.611±0.102 1.819±0.133 1.963±0.157 2.062±0.172",
        "1.057±0.146 1.113±0.149 1.383±0.200 1.544±0.243 1.667±0.275 1.758±0.286",
        "1.319±0.248 1.257±0.227 1.574±0.328 1.769±0.413 1.907±0.471 1.994±0.500",
    ),
    "ct": (
        "0.770±0.049 0.681±0.052 0.703±0.055 0.726±0.057 0.756±0.057 0.789±0.059",
        "0.783±0.071 0.677±0.044 0.712±0.040 0.748±0.036 0.786±0.039 0.821±0.034",
        "0.864±0.059 0.713±0.042 0.770±0.032 0.822±0.036 0.870±0.048 0.909±0.054",
        "1.098±0.097 0.908±0.122 1.010±0.119 1.089±0.122 1.154±0.111 1.205±0.100",
        "1.413±0.259 1.274±0.366 1.536±0.450 1.762±0.523 1.922±0.569 2.052±0.608",
    ),
}
LABELS = {"msm": "MSM", "rmsn": "R-MSN", "crn": "CRN", "gnet": "G-Net", "ct": "CT"}


def published_table() -> pd.DataFrame:
    """With this project's tau, which is one less than the number of days ahead."""
    rows = [
        (PAPER, method, gamma, tau, *map(float, entry.split("±")))
        for method, lines in PUBLISHED.items()
        for gamma, line in enumerate(lines)
        for tau, entry in enumerate(line.split())
    ]
    return pd.DataFrame(rows, columns=["source", "method", "gamma", "tau", SCORE, f"{SCORE}_sd"])


def classic_item(runs: pd.DataFrame) -> Item | None:
    ours, published = over_seeds(runs), published_table()
    if SCORE not in ours:
        return None
    tables = [
        _beside(published, own) for _, own in runs.groupby(["data_id", "gamma"]) if SCORE in over_seeds(own)
    ]
    columns = ["source", "data_id", "backbone", "gamma", "tau", "method", "seeds", SCORE, f"{SCORE}_sd"]
    return Item(pd.concat([published, ours])[columns], tables)


def _cells(entries: pd.DataFrame, taus: list[float], seeds: int = 0) -> list[str]:
    """An entry says if it has fewer seeds than its method's `seeds`."""
    found = {}
    for entry in entries.to_dict("records"):
        if pd.isna(entry.get(SCORE)):  # a run that predicts no outcomes finishes without this score
            found[entry["tau"]] = FAILED if entry["failed"] else INAPPLICABLE
        else:
            text = mean_and_deviation(entry[SCORE], entry[f"{SCORE}_sd"], ".3f")
            found[entry["tau"]] = text + seed_count(entry.get("seeds", 0), seeds)
    return [found.get(tau, MISSING) for tau in taus]


def _beside(published: pd.DataFrame, runs: pd.DataFrame) -> Table:
    gamma, taus = runs["gamma"].iloc[0], places_along(runs, "tau")
    rows = []
    for method, label in (LABELS | dict(method_labels(runs)["label"])).items():
        if len(theirs := published[(published["method"] == method) & (published["gamma"] == gamma)]):
            rows.append([LABELS[method], PAPERS, *_cells(theirs, taus)])
        for backbone, own in runs[runs["method"] == method].groupby("backbone"):
            cells = _cells(over_seeds(own), taus, own["seed"].nunique())
            rows.append([label + fewer_seeds(own, runs), f"ours, {backbone}", *cells])
    caption = (
        f"RMSE of the predicted tumour volume at {SYMBOLS['gamma']} = {gamma:g}, in percent of the fatal "
        f"volume: mean ± standard deviation over {seeds_run(runs)}. The paper's figures are the corrected "
        "ones of Melnychuk, Frauen and Feuerriegel, from five runs of their own. "
        "They trained for longer, and tuned "
        "at each strength of confounding. Ours are comparable only under the published test policy. "
        f"Data: {data_name(runs)}."
    )
    header = ["method", "figures", *(f"{tau + 1} day{'s' * (tau > 0)} ahead" for tau in taus)]
    return Table(caption, header, rows, caveats(runs), keys=2)
