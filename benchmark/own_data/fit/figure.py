"""The figures of a fit: the mean blips, the plans' mean outcomes, and for an event the risk over time."""

import math
import textwrap
import warnings
from pathlib import Path

import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from ....datasets.core.errors import InputError
from ...report.render.fonts import add_fonts
from ...storage.files import replacing, writable
from ...storage.text import figure_text

FORMATS = (".png", ".pdf", ".svg")
PANELS_ACROSS = 3
MARK = "A figure of deepblip.fit"  # in the file's metadata, so that the command knows its own figures
KINDS = ("blips", "risks", "plans")


def figure_paths(asked: Path | None, model: Path, table: Path) -> dict[str, Path]:
    """Each kind of figure's path. The others are named after that of the blips, which may be `asked` for."""
    blips = asked or model.with_name(f"{model.name}.blips.png")
    if blips.suffix.lower() not in FORMATS:
        raise InputError(
            f"The name {blips} does not say what to draw. End it with one of {', '.join(FORMATS)}."
        )
    stem = blips.stem.removesuffix(".blips")
    names = {kind: blips.with_name(f"{stem}.{kind}{blips.suffix}") for kind in KINDS} | {"blips": blips}
    paths = {kind: writable(name, table, model) for kind, name in names.items()}
    # An earlier release left no mark. Its figures are known by their names, beside the model that it wrote.
    marks = [MARK, "Matplotlib version"] if asked is None and model.exists() else [MARK]
    for path in paths.values():
        if (
            path.exists()
            and path.stat().st_size
            and not any(mark.encode() in path.read_bytes() for mark in marks)
        ):
            raise InputError(
                f"{path} exists, and 'fit' did not draw it. Choose another --figure, or remove it."
            )
    return paths


def blip_figure(mean_blips: pd.DataFrame, outcome: str, horizon: int) -> Figure:
    """Draws `Model.mean_blips`. Each treatment has a panel, since their units differ."""
    groups = mean_blips.groupby("treatment", sort=False)
    across = min(len(groups), PANELS_ACROSS)
    down = math.ceil(len(groups) / PANELS_ACROSS)
    figure = Figure(figsize=(max(6, 3.6 * across), 2.8 * down + 0.6), layout="constrained")
    for index, (name, rows) in enumerate(groups, start=1):
        axes = figure.add_subplot(down, across, index)
        axes.axhline(0, color="0.6", linewidth=0.8)
        reach = rows["mean"] - rows["low"], rows["high"] - rows["mean"]
        axes.errorbar(rows["step"], rows["mean"], reach, fmt="o", markersize=4, capsize=4)
        axes.set(title=wrapped(name, 32), xlabel="given at step t +", xlim=(-0.5, horizon + 0.5))
        axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
        axes.spines[["top", "right"]].set_visible(False)
    figure.supylabel("mean blip", fontsize="medium")
    title = f"Effect of one unit on {outcome} at t + {horizon}, with 95% intervals"
    figure.suptitle(wrapped(title, 64))
    return figure


def risk_figure(risk_curves: pd.DataFrame, outcome: str, width: float = 6.0) -> Figure:
    """Draws `Model.risk_curves`."""
    figure = Figure(figsize=(width, 4.2), layout="constrained")
    axes = figure.add_subplot()
    lines = []
    plans = []
    for plan, rows in risk_curves.groupby("plan", sort=False):
        (line,) = axes.plot(rows["step"], rows["risk"], marker="o", markersize=4)
        axes.fill_between(
            rows["step"], rows["low"], rows["high"], color=line.get_color(), alpha=0.2, linewidth=0
        )
        lines.append(line)
        plans.append(wrapped(plan, 40))
    axes.set(xlabel="by step t +", ylabel="risk", ylim=(0, None))
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    axes.spines[["top", "right"]].set_visible(False)
    axes.legend(lines, plans, frameon=False)
    figure.suptitle(wrapped(f"Risk of {outcome} under each plan, with 95% intervals", round(10 * width)))
    return figure


def plans_figure(mean_effect: pd.DataFrame, outcome: str) -> Figure:
    """Draws `Model.mean_effect`: the mean outcome under each plan, and last under the baseline."""
    rows = mean_effect.to_dict("records")
    plans = [("plan", row) for row in rows]
    plans.append(("baseline", rows[0]))
    figure = Figure(figsize=(7, 1.2 + 0.55 * len(plans)), layout="constrained")
    axes = figure.add_subplot()
    labels = []
    for i, (role, row) in enumerate(plans):
        mean = row[f"{role}_mean"]
        reach = [[mean - row[f"{role}_low"]], [row[f"{role}_high"] - mean]]
        colour = "0.45" if role == "baseline" else "C0"
        axes.errorbar(mean, i, xerr=reach, fmt="o", color=colour, capsize=4)
        treated = row[f"{role}_treated"]
        labels.append(f"{wrapped(row[role], 40)}\n{treated:.0%} of steps treated")
    axes.set(yticks=range(len(plans)), yticklabels=labels, ylim=(len(plans) - 0.5, -0.5))
    axes.set_xlabel(wrapped(f"Mean {outcome} at the end of a window, with 95% intervals", 56))
    axes.spines[["top", "right"]].set_visible(False)
    return figure


def save_figure(figure: Figure, path: Path) -> str:
    """Returns the characters of its labels that no font has."""
    missing = add_fonts(figure)
    with replacing(path) as partial, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph|Matplotlib currently does not support")
        figure.savefig(partial, format=path.suffix[1:].lower(), dpi=150, metadata={"Title": MARK})
    return missing


def wrapped(text: str, width: int, lines: int = 3) -> str:
    parts = textwrap.wrap(text, width)
    ending = "\N{HORIZONTAL ELLIPSIS}" if len(parts) > lines else ""
    return figure_text("\n".join(parts[:lines]) + ending)
