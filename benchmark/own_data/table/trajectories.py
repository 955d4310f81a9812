"""A typed long table as panels: missing values are filled from the past, and marked."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ....datasets.core.endings import COMPETING
from ....datasets.core.panel import Array, Panel
from ....datasets.tables.columns import Column
from ....datasets.tables.timeline import Timeline
from .layout import Layout, Values

CHUNK_CELLS = 4_000_000


def fill_forward(grid: Array, first: float) -> Array:
    """[patients, steps]: each NaN becomes the patient's latest known value, or `first` if there is none."""
    latest = np.maximum.accumulate(np.where(np.isnan(grid), 0, np.arange(grid.shape[1])), axis=1)
    return np.nan_to_num(np.take_along_axis(grid, latest, axis=1), nan=first)


@dataclass(frozen=True, eq=False)
class Trajectories:
    """A table's values in the timeline's order. They take no more room than the table until `panel` pads."""

    layout: Layout
    timeline: Timeline
    values: Values
    weights: Array | None = None  # [rows]: in the population
    clusters: Array | None = None  # [patients]

    def __len__(self) -> int:
        return len(self.timeline.starts)

    def windows(self, horizon: int) -> Array:
        """[patients]: how many windows have a row, the treatments and the outcome at each of their steps."""
        columns = (self.layout.outcome, *self.layout.treatments)
        known = ~np.any([np.isnan(self.values[column.name]) for column in columns], axis=0)
        patients = self.timeline.patients[known]
        steps = self.timeline.steps[known]
        # Each known row is paired with the one that comes `horizon` known rows later.
        first = slice(max(0, len(steps) - horizon))
        last = slice(horizon, None)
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
        timeline = self.timeline
        rows = np.flatnonzero(np.isin(timeline.patients, patients, kind="table"))
        return rows, (np.searchsorted(patients, timeline.patients[rows]), timeline.steps[rows])

    def panel(self, patients: Array | None = None) -> Panel:
        """These patients, or all, padded to the longest of their stays."""
        layout = self.layout
        patients = np.arange(len(self)) if patients is None else np.sort(patients)
        lengths = self.timeline.lengths[patients]
        rows, places = self.rows(patients)
        has_row = np.zeros((len(patients), lengths.max()), dtype=bool)
        has_row[places] = True

        def grid(values: Array) -> Array:
            result = np.full(has_row.shape, np.nan)
            result[places] = values[rows]
            return result

        static = _InputColumns()
        for column in layout.static:
            value = fill_forward(grid(self.values[column.name]), np.nan)[:, -1]
            static.add(column, np.nan_to_num(value, nan=column.fill))
            if column.marked:
                static.mark(f"{column.name} (missing)", np.isnan(value))

        covariates = _InputColumns()
        for column in layout.covariates:
            values = grid(self.values[column.name])
            covariates.add(column, fill_forward(values, column.fill))
            if column.marked:
                covariates.mark(f"{column.name} (missing)", np.isnan(values) & has_row)

        def mark_a_step_later(column: Column, values: Array) -> None:
            """That a treatment or the outcome is missing is not known before that step's treatment."""
            if column.marked:
                missing_before = np.pad(np.isnan(values) & has_row, ((0, 0), (1, 0)))[:, :-1]
                covariates.mark(f"{column.name} (missing before)", missing_before)

        treatments = _InputColumns()
        has_treatments = has_row.copy()
        for column in layout.treatments:
            values = grid(self.values[column.name])
            treatments.add(column, fill_forward(values, column.fill))
            has_treatments &= ~np.isnan(values)
            mark_a_step_later(column, values)

        given_outcomes = grid(self.values[layout.outcome.name])
        if layout.outcome_kind == "event":
            is_last = np.arange(has_row.shape[1]) == lengths[:, None] - 1
            outcomes = 1.0 * ((given_outcomes == 1) & is_last)
        else:
            outcomes = fill_forward(given_outcomes, layout.outcome.fill)
        unmeasured = has_treatments & np.isnan(given_outcomes)
        mark_a_step_later(layout.outcome, given_outcomes)

        if layout.marks_gaps:
            covariates.mark("(gap)", ~has_row)
        if layout.clock and self.timeline.times is not None:
            covariates.names += layout.clock.names(layout.time)
            times = fill_forward(grid(self.timeline.times), 0.0)
            local = None if self.timeline.local is None else fill_forward(grid(self.timeline.local), 0.0)
            covariates.parts.append(layout.clock.inputs(times, local))
        return Panel(
            static=static.take_array(lengths.shape),
            covariates=covariates.take_array(has_row.shape),
            treatments=treatments.take_array(has_row.shape),
            outcomes=outcomes,
            lengths=lengths,
            static_names=tuple(static.names),
            covariate_names=tuple(covariates.names),
            treatment_names=tuple(treatments.names),
            outcome_name=layout.outcome.name,
            recorded=has_treatments & ~unmeasured,
            unmeasured=unmeasured if unmeasured.any() else None,
            outcome_kind=layout.outcome_kind,
            weights=None if self.weights is None else np.nan_to_num(grid(self.weights)),
            outcome_ends_stay=layout.outcome_ends_stay,
            competing=(given_outcomes == COMPETING).any(axis=1) if layout.keeps_competing else None,
        )


class _InputColumns:
    """Collects the columns of one of a panel's arrays, with their names."""

    def __init__(self) -> None:
        self.names: list[str] = []
        self.parts: list[Array] = []

    def add(self, column: Column, values: Array) -> None:
        self.names += column.inputs
        self.parts.append(column.encode(values))

    def mark(self, name: str, where: Array) -> None:
        self.names.append(name)
        self.parts.append(where[..., None])

    def take_array(self, shape: tuple[int, ...]) -> Array:
        """[*shape, columns]. The parts are let go, so that they and the panel's copy are not held at once."""
        array = np.concatenate([np.zeros((*shape, 0)), *self.parts], axis=-1)
        self.parts = []
        return array
