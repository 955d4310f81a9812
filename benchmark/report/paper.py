"""The paper's table of error against the horizon, and its figure of error against confounding."""

import itertools
import textwrap
from typing import Any

import pandas as pd
import seaborn as sns
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter, StrMethodFormatter

from ..text import figure_text
from .summary import UNITS, caveats, mean_and_deviation, over_seeds
from .table import Bold, Table

ROLE_ORDER = {"baseline": 0, "ablation": 1, "proposed": 2, "extension": 3, "reference": 4}
UNRANKED = ("reference", "extension")  # the paper's claims are judged without them
MARKERS = "osD^vP<X>*"


def _methods(runs: pd.DataFrame) -> pd.DataFrame:
    """Each method's label and role, in the order in which they are shown."""
    methods = runs.groupby("method")[["label", "role"]].last()
    twins = methods["label"].duplicated(keep=False)
    methods["label"] = methods["label"].mask(twins, methods["label"] + " (" + methods.index + ")")
    methods["label"] = methods["label"].mask(
        methods["role"] == "extension", methods["label"] + " (extension)"
    )
    return methods.sort_values("role", key=lambda roles: roles.map(ROLE_ORDER), kind="stable")


def horizon_tables(runs: pd.DataFrame) -> list[Table]:
    """One table for each dataset, backbone and gamma."""
    return [_horizon_table(group) for _, group in runs.groupby(["data_id", "backbone", "gamma"])]


def _horizon_table(runs: pd.DataFrame) -> Table:
    summary, methods, first = over_seeds(runs), _methods(runs), runs.iloc[0]
    taus = sorted(summary["tau"].unique())
    best = summary[~summary["role"].isin(UNRANKED)].groupby("tau")["rmse"].min()
    cells: dict[tuple[str, int], str] = {}
    for row in summary.itertuples():
        text = mean_and_deviation(row.rmse, row.rmse_sd)
        cells[row.method, row.tau] = (
            Bold(text) if row.role not in UNRANKED and row.rmse == best[row.tau] else text
        )
    rows = [
        [label, *(cells.get((name, tau), "") for tau in taus)] for name, label in methods["label"].items()
    ]
    baseline = summary[summary["role"] == "baseline"].groupby("tau")["rmse"].min()
    gain = (1 - summary[summary["method"] == "deepblip"].set_index("tau")["rmse"] / baseline).dropna()
    if len(gain):
        rows.append(
            [
                "DeepBlip's gain over the best baseline",
                *(f"{gain[t]:+.1%}" if t in gain else "" for t in taus),
            ]
        )
    caption = (
        f"RMSE of the effect {UNITS}, mean ± deviation over seeds; the best estimator is bold. "
        f"Backbone {first['backbone']}, gamma {first['gamma']:g}. Data: {first['data']}."
    )
    return Table(caption, ["method", *(f"tau = {tau}" for tau in taus)], rows, caveats(runs))


def confounding_figure(runs: pd.DataFrame) -> Figure:
    """One panel for each dataset, backbone and tau."""
    panels = [group for _, group in runs.groupby(["data_id", "backbone", "tau"])]
    names = list(_methods(runs).query("role != 'reference' and method != 'deepblip'").index)
    colours = dict(zip(names, sns.color_palette("colorblind", len(names)), strict=True))
    with sns.axes_style("whitegrid"):
        figure = Figure(figsize=(8, 4.6 * len(panels)), layout="constrained")
        for axes, panel in zip(figure.subplots(len(panels), squeeze=False)[:, 0], panels, strict=True):
            _confounding_panel(axes, panel, colours)
    return figure


def _confounding_panel(axes: Axes, runs: pd.DataFrame, colours: dict[str, tuple[float, ...]]) -> None:
    summary, first, dashes = over_seeds(runs), runs.iloc[0], itertools.cycle(["--", ":", "-."])
    for name, method in _methods(runs).iterrows():
        line = summary[summary["method"] == name].sort_values("gamma")
        style: dict[str, Any]
        if method["role"] == "reference":
            style = {"color": "grey", "linestyle": next(dashes), "marker": "."}
        elif name == "deepblip":
            style = {"color": "black", "linewidth": 2.2, "marker": "o", "zorder": 3}
        else:
            style = {"color": colours[name], "marker": MARKERS[list(colours).index(name) % len(MARKERS)]}
        deviation = line["rmse_sd"].fillna(0.0)
        axes.errorbar(
            line["gamma"],
            line["rmse"],
            deviation,
            label=figure_text(method["label"]),
            markersize=5,
            elinewidth=0.8,
            **style,
        )
    title = (
        f"Backbone {first['backbone']}, tau {first['tau']}. Data: {first['data']}. {' '.join(caveats(runs))}"
    )
    axes.set_title(figure_text(textwrap.fill(title, 90)), fontsize=9, loc="left")
    axes.set(xlabel="Confounding (gamma)", ylabel="Normalised RMSE (mean ± deviation over seeds)")
    axes.set_xticks(sorted(runs["gamma"].unique()))
    if (summary["rmse"] > 0).any():
        axes.set_yscale("log")
        axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 3, 5)))
        axes.yaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
        axes.yaxis.set_minor_formatter(NullFormatter())
    axes.legend(loc="center left", bbox_to_anchor=(1, 0.5), frameon=False)
