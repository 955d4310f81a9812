"""The figures that only the page has. They are narrow, so that they can be read on a phone."""

from collections.abc import Sequence
from itertools import groupby

from matplotlib.figure import Figure

from ...report.render.style import new_figure
from ..checks.findings import Quartile, Subgroup
from ..diagnostics import MeanEffect
from ..fit.figure import wrapped
from .answer import Scale

WIDTH = 4.4
COLOUR = "#3377AA"


def forest_plot(overall: MeanEffect, groups: Sequence[Subgroup], scale: Scale, outcome: str) -> Figure:
    rows: list[tuple[str, MeanEffect | Subgroup | None]] = [("All patients", overall)]
    for column, own in groupby(groups, key=lambda group: group.column):
        rows.append((column, None))
        rows += [(group.group, group) for group in own]
    with new_figure(WIDTH, 0.8 + 0.24 * len(rows), []) as figure:
        axes = figure.add_subplot()
        axes.axvline(0, color="0.3", linewidth=0.8)
        axes.axvline(scale.factor * overall.effect, color=COLOUR, linewidth=0.8, linestyle=":")
        for place, (_, row) in enumerate(rows):
            if row is not None:
                axes.hlines(place, scale.factor * row.low, scale.factor * row.high, color=COLOUR)
                axes.plot(
                    scale.factor * row.effect, place, "D" if row is overall else "o", color=COLOUR, ms=5
                )
        axes.set_yticks(range(len(rows)), [wrapped(label, 26, lines=1) for label, _ in rows])
        for label, (_, row) in zip(axes.get_yticklabels(), rows, strict=True):
            label.set_fontweight("normal" if isinstance(row, Subgroup) else "bold")
        axes.set(ylim=(len(rows) - 0.5, -0.7), xlabel=wrapped(_effect_label(outcome, scale), 38))
        axes.grid(axis="y", visible=False)
    return figure


def calibration_plot(quartiles: Sequence[Quartile], scale: Scale, outcome: str) -> Figure:
    predicted = [scale.factor * row.predicted for row in quartiles]
    effects = [scale.factor * row.effect for row in quartiles]
    half_widths = [scale.factor * (row.high - row.low) / 2 for row in quartiles]
    with new_figure(WIDTH, 3.0, []) as figure:
        axes = figure.add_subplot()
        axes.errorbar(predicted, effects, half_widths, fmt="o", color=COLOUR, capsize=3)
        axes.axline((predicted[0], predicted[0]), slope=1, color="0.4", linestyle="--", linewidth=1)
        axes.set(
            xlabel=wrapped(f"predicted {_effect_label(outcome, scale)}", 55), ylabel="effect that was found"
        )
        axes.locator_params(axis="x", nbins=5)
    return figure


def _effect_label(outcome: str, scale: Scale) -> str:
    return f"effect on {outcome}" + (f", in{scale.unit}" if scale.unit else "")
