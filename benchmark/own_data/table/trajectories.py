"""A typed long table as panels: missing values are filled from the past, and marked."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ....datasets.core.panel import Array, Panel
from ....datasets.tables.columns import Column
from ....datasets.tables.timeline import Timeline
from .codings import COMPETING
from .layout import Layout, Values

CHUNK_CELLS = 4_000_000


def fill_forward(grid: Array, first: float) -> Array:
    """[patients, steps]: each NaN becomes the patient's latest known value, or `first` if there is none."""
    latest = np.maximum.accumulate(np.where(np.isnan(grid), 0, np.arange(grid.shape[1])), axis=1)
    return np.nan_to_num(np.take_along_axis(grid, latest, axis=1), nan=first)


@dataclass(frozen=True, eq=False)
class Trajectories:
    """It stays long, so its size is the table's. Only `panel` pads."""

    layout: Layout
    timeline: Timeline
    values: Values
    weights: Array | None = None  # [rows]: in the population
    clusters: Array | None = None  # [patients]

    def __len__(self) -> int:
        return len(self.timeline.starts)

    def windows(self, horizon: int) -> Array:
        """[patients]: how many windows have a row, the treatments and the outcome at each of their steps."""
        line, columns = self.timeline, (self.layout.outcome, *self.layout.treatments)
        known = ~np.any([np.isnan(self.values[column.name]) for column in columns], axis=0)
        patients, steps = line.patients[known], line.steps[known]
        first, last = slice(max(0, len(steps) - horizon)), slice(horizon, None)
        complete = (patients[first] == patients[last]) & (steps[last] - steps[first] == horizon)
        return np.bincount(patients[first][complete], minlength=len(self))

    def chunks(self, extra_width: int = 0) -> Iterator[Array]:
        """Every patient once, in groups of similar length whose panels are small."""
        lengths = self.timeline.lengths
        order = np.argsort(-lengths, kind="stable")
        while len(order):
            size = max(1, CHUNK_CELLS // (int(lengths[order[0]]) * (self.layout.width + extra_width)))
            yield np.sort(order[:size])
            order = order[size:]

    def rows(self, patients: Array) -> tuple[Array, tuple[Array, Array]]:
        """The timeline's rows of these patients, who are in order, and where each lies in their panel."""
        line = self.timeline
        rows = np.flatnonzero(np.isin(line.patients, patients, kind="table"))
        return rows, (np.searchsorted(patients, line.patients[rows]), line.steps[rows])

    def panel(self, patients: Array | None = None) -> Panel:
        layout, patients = self.layout, np.arange(len(self)) if patients is None else np.sort(patients)
        lengths, (rows, places) = self.timeline.lengths[patients], self.rows(patients)
        has_row = np.zeros((len(patients), lengths.max()), dtype=bool)
        has_row[places] = True

        def grid(column: Column | Array) -> Array:
            result = np.full(has_row.shape, np.nan)
            result[places] = (self.values[column.name] if isinstance(column, Column) else column)[rows]
            return result

        static = _InputColumns()
        covariates = _InputColumns()
        given = _InputColumns()
        recorded = has_row.copy()
        for column in layout.static:
            value = fill_forward(grid(column), np.nan)[:, -1]
            static.add(column, np.nan_to_num(value, nan=column.fill))
            static.mark(column.marked, f"{column.name} (missing)", np.isnan(value))
        for column in layout.covariates:
            values = grid(column)
            covariates.add(column, fill_forward(values, column.fill))
            covariates.mark(column.marked, f"{column.name} (missing)", np.isnan(values) & has_row)
        for column in (*layout.treatments, layout.outcome):
            values, usable = grid(column), recorded.copy()
            if column is layout.outcome and layout.outcome_kind == "event":
                given.add(column, (values == 1) & (np.arange(values.shape[1]) == lengths[:, None] - 1))
            else:
                given.add(column, fill_forward(values, column.fill))
            recorded &= ~np.isnan(values)
            # That these are missing is not known before the treatment, so their marks come a step later.
            late = np.pad(np.isnan(values) & has_row, ((0, 0), (1, 0)))[:, :-1]
            covariates.mark(column.marked, f"{column.name} (missing before)", late)
        covariates.mark(layout.marks_gaps, "(gap)", ~has_row)
        if layout.clock and self.timeline.times is not None:
            covariates.names += layout.clock.names(layout.time)
            covariates.parts.append(layout.clock.inputs(fill_forward(grid(self.timeline.times), 0.0)))
        competes = layout.coding is not None and bool(layout.coding.competing) and not layout.coding.direct
        treatments_and_outcome = given.array(has_row.shape)
        return Panel(
            static.array(lengths.shape),
            covariates.array(has_row.shape),
            treatments_and_outcome[..., :-1],
            treatments_and_outcome[..., -1],
            lengths,
            static_names=tuple(static.names),
            covariate_names=tuple(covariates.names),
            treatment_names=tuple(given.names[:-1]),
            outcome_name=layout.outcome.name,
            recorded=recorded,
            unmeasured=usable & ~recorded if (usable != recorded).any() else None,
            outcome_kind=layout.outcome_kind,
            competing=(grid(layout.outcome) == COMPETING).any(axis=1) if competes else None,
        )


class _InputColumns:
    def __init__(self) -> None:
        self.names: list[str] = []
        self.parts: list[Array] = []

    def add(self, column: Column, values: Array) -> None:
        self.names += column.inputs
        self.parts.append(column.encode(values))

    def mark(self, wanted: bool, name: str, where: Array) -> None:
        if wanted:
            self.names.append(name)
            self.parts.append(where[..., None])

    def array(self, shape: tuple[int, ...]) -> Array:
        parts, self.parts = self.parts, []
        return np.concatenate([np.zeros((*shape, 0)), *parts], axis=-1)
