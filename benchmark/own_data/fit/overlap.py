"""Whether each treatment could have been given, or not, at each step of the windows."""

from dataclasses import replace

import numpy as np

from ....datasets.core.panel import Array
from ....methods.population.calibration import calibration_of
from ....methods.population.follow_up import FollowUp
from ..diagnostics import EXTREME, Overlap
from ..table.layout import Layout
from .impossible import impossible_rows, known_values
from .origins import Windows


def overlaps(layout: Layout, follow_up: FollowUp, windows: Windows) -> list[Overlap]:
    """By step, and then by treatment. A step at which the treatment is no choice is left out."""
    points = [point for point in follow_up.loss_points(follow_up.horizon) if point.at_outcome]
    columns = [column for column in layout.treatments for _ in column.inputs]
    found = []
    for i, (name, column) in enumerate(zip(layout.treatment_names, columns, strict=True)):
        own_points = points[:1] if column.name in windows.fixed else points
        places = {p.step: follow_up.place(p) for p in own_points if (p.step, i) not in windows.unlearned}
        is_judged = np.zeros(follow_up.measured.shape, dtype=bool)
        for place in places.values():
            is_judged[place] = True
        rows = np.nonzero(is_judged)
        given = follow_up.panel.treatments[..., i]
        propensities = follow_up.propensities[..., i]
        impossible = impossible_rows(*known_values(layout, follow_up, *rows), given[rows] != 0)
        is_impossible = np.zeros(is_judged.shape, dtype=bool)
        is_impossible[rows] = impossible.rows
        for step, place in places.items():
            patients, _ = place
            overlap = _overlap(name, given[place], propensities[place], patients)
            if column.kind != "continuous":
                overlap = _with_propensities(overlap, given[place], propensities[place])
            share = float(is_impossible[place].mean())
            description = impossible.description if share else ""
            found.append(replace(overlap, step=step, impossible=description, impossible_share=share))
    return sorted(found, key=lambda overlap: overlap.step)


def _overlap(name: str, given: Array, expected: Array, patients: Array) -> Overlap:
    """Each array has a value for each window."""
    values, counts = np.unique(given, return_counts=True)
    is_unusual = given != values[counts.argmax()]
    return Overlap(
        treatment=name,
        mean=float(given.mean()),
        unexplained=float(np.square(given - expected).mean() / given.var()) if len(values) > 1 else 0.0,
        patients=len(np.unique(patients[is_unusual])),
    )


def _with_propensities(overlap: Overlap, given: Array, propensities: Array) -> Overlap:
    low, high = np.percentile(propensities, (5, 95)).tolist()
    error, chance = calibration_of(propensities, given)
    return replace(
        overlap,
        propensity_5=low,
        propensity_95=high,
        extreme_share=float((np.minimum(propensities, 1 - propensities) < EXTREME).mean()),
        calibration_error=error,
        chance_error=chance,
    )
