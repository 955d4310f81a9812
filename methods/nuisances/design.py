"""The columns of the classical regressions: recent steps, and their products with the treatments.

A row is a patient at a step s. Its *history* columns are a constant, the time, the *latest* values, and a
block for each earlier step. Its *action* columns are terms of the treatments at s, and the treatments times
the latest values. An earlier step's block repeats that step's changing values and its action columns, so most
of the next step's history is a copy of this step's columns.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from ...datasets.core.panel import Array, Panel, binary_columns
from .penalised import FREE, MAIN, PRODUCT, Columns

KNOTS = (0.2, 0.5, 0.8)  # the quantiles of a dose at which its slope may change
INNER = (0.05, 0.95)  # A planned dose gets a knot only between these quantiles.
MAX_PLANNED_KNOTS = 6
MAX_PAIRED = 4  # with more treatments, their products with each other are left out
CHUNK_CELLS = 2_000_000  # Rows are built in chunks of about this many rows times columns.

# The positions of the first history columns. The time lies between these two.
CONSTANT = 0
FIRST_LATEST = 2
NOT_COPIED = -1  # in `Design.sources`


class Steps(NamedTuple):
    """A panel's standardised values."""

    latest: Array  # [patients, steps, values]: A_{s-1}, A_{s-2}, static, whether s is 0, X_s and Y_{s-1}
    treatments: Array  # [patients, steps, treatments]
    outcomes: Array  # [patients, steps]


class Standard(NamedTuple):
    mean: Array
    deviation: Array

    @classmethod
    def of(cls, rows: Array) -> "Standard":
        constant = (rows == rows[0]).all(axis=0)
        return cls(np.asarray(rows.mean(axis=0)), np.where(constant, 1.0, rows.std(axis=0)))

    def __call__(self, values: Array) -> Array:
        return (values - self.mean) / self.deviation

    def restore(self, standardised: Array) -> Array:
        """The values in their own units."""
        return self.mean + self.deviation * standardised


@dataclass(frozen=True, eq=False)
class Design:
    static: Standard
    covariates: Standard
    treatments: Standard
    outcome: Standard
    doses: Array  # [knots]: the treatment that each knot belongs to
    knots: Array
    last_step: int
    reads_outcomes: bool  # whether earlier outcomes are part of the history
    window: int  # the steps whose values are read, the current one included
    memory: int  # the steps whose treatments are read
    modifiers: int  # how many of the latest values multiply the treatments

    @classmethod
    def of(
        cls,
        panel: Panel,
        window: int,
        memory: int,
        max_columns: int,
        *,
        products: bool = True,
        planned: Array | None = None,
    ) -> Self:
        """To stay within `max_columns`, it first shortens the window and then drops products.

        A dose's slope may also change at each of the first few `planned` [any, treatments] values.
        """
        usable = panel.usable
        given = panel.treatments[usable]
        last_step = int(np.flatnonzero(usable.any(axis=0))[-1])
        treatments = Standard.of(given)
        doses, knots = _knots(given, treatments, planned)
        design = cls(
            static=Standard.of(panel.static),
            covariates=Standard.of(panel.covariates[usable]),
            treatments=treatments,
            outcome=Standard.of(panel.outcomes[panel.measured]),
            doses=doses,
            knots=knots,
            last_step=last_step,
            reads_outcomes=panel.outcome_kind == "each",
            window=min(window, last_step + 1),
            memory=min(max(window, memory), last_step + 1),
            modifiers=0,
        )
        # The treatments multiply all latest values, or only the two previous treatments, or nothing.
        modifier_counts = [design.latest_width, 2 * design.count, 0] if products else [0]
        for modifiers in modifier_counts:
            for steps in range(design.window, 0, -1):
                smaller = replace(design, window=steps, modifiers=modifiers)
                if smaller.width <= max_columns:
                    return smaller
        return smaller

    def steps(self, panel: Panel) -> Steps:
        given = self.treatments(panel.treatments)
        outcomes = self.outcome(panel.outcomes)
        shape = panel.outcomes.shape
        static = np.broadcast_to(self.static(panel.static)[:, None], (*shape, panel.static.shape[1]))
        is_first_step = np.broadcast_to(np.arange(panel.steps)[:, None] == 0, (*shape, 1))
        previous_outcome = _earlier(outcomes[..., None], 1)
        if panel.initial_outcomes is not None:
            previous_outcome[:, 0, 0] = self.outcome(panel.initial_outcomes)
        latest = [
            _earlier(given, 1),
            _earlier(given, 2),
            static,
            is_first_step,
            self.covariates(panel.covariates),
        ]
        if self.reads_outcomes:
            latest.append(previous_outcome)
        return Steps(latest=np.concatenate(latest, axis=-1), treatments=given, outcomes=outcomes)

    def terms(self, given: Array) -> Array:
        """[rows, terms]: standardised treatments, a dose's excess over each knot, and products of pairs."""
        paired = self.count if self.count <= MAX_PAIRED else 0
        first, second = np.triu_indices(paired, k=1)
        excess = np.maximum(given[:, self.doses] - self.knots, 0.0)
        return np.hstack([given, excess, given[:, first] * given[:, second]])

    def action(self, latest: Array, given: Array) -> Array:
        """[rows, action columns], from the `latest` values and the standardised treatments `given`."""
        products = given[:, :, None] * latest[:, None, : self.modifiers]
        return np.hstack([self.terms(given), products.reshape(len(given), self.count * self.modifiers)])

    def time(self, at: Array) -> Array:
        """The steps `at`, scaled to run from -1 to 1. Steps after the last in training count as that one."""
        return 2 * np.minimum(at, self.last_step) / max(1, self.last_step) - 1

    def history(self, steps: Steps, patients: Array, at: Array) -> Array:
        """[rows, history columns], for these `patients` at the steps `at`."""
        parts = [np.ones((len(at), 1)), self.time(at)[:, None], steps.latest[patients, at]]
        for lag in range(1, self.memory):
            then = patients, np.maximum(at - lag, 0)
            if lag < self.window:
                latest = steps.latest[then]
                block = [latest[:, self.changing :], self.action(latest, steps.treatments[then])]
            else:
                block = [self.terms(steps.treatments[then])]
            for part in block:
                part[at < lag] = 0.0
            parts += block
        return np.hstack(parts)

    def rows(self, steps: Steps, patients: Array, at: Array, given: Array | None = None) -> Array:
        """The history and the action columns, under the standardised treatments `given` or the observed."""
        given = steps.treatments[patients, at] if given is None else given
        return np.hstack([self.history(steps, patients, at), self.action(steps.latest[patients, at], given)])

    def chunks(self, rows: int) -> Iterator[slice]:
        size = max(256, CHUNK_CELLS // self.width)
        return (slice(start, start + size) for start in range(0, rows, size))

    @property
    def count(self) -> int:
        """The number of treatments."""
        return len(self.treatments.mean)

    @property
    def changing(self) -> int:
        """Where the latest values begin that are neither treatments nor static."""
        return 2 * self.count + len(self.static.mean)

    @property
    def latest_width(self) -> int:
        return self.changing + 1 + len(self.covariates.mean) + self.reads_outcomes

    @property
    def term_width(self) -> int:
        return self.terms(np.zeros((1, self.count))).shape[1]

    @property
    def width(self) -> int:
        return len(self.columns.groups)

    @property
    def action_columns(self) -> Columns:
        products = self.term_width - self.count + self.count * self.modifiers
        return Columns.of(FREE, self.count) + Columns.of(PRODUCT, products)

    @property
    def history_columns(self) -> Columns:
        columns = Columns.of(FREE, 1) + Columns.of(MAIN, 1 + self.latest_width)
        for lag in range(1, self.memory):
            # Effects are what is estimated, so an earlier treatment's own column is not shrunk for its age.
            treatments = Columns.of(MAIN, self.count)
            products = self.term_width - self.count
            if lag < self.window:
                values = self.latest_width - self.changing - 1
                columns += Columns.of(MAIN, 1) + Columns.of(MAIN, values, lag)
                products += self.count * self.modifiers
            columns += treatments + Columns.of(PRODUCT, products, lag - 1)
        return columns

    @property
    def columns(self) -> Columns:
        return self.history_columns + self.action_columns

    def sources(self) -> Array:
        """For each history column of the next step: the column of this step that it copies, or NOT_COPIED."""
        latest = FIRST_LATEST + np.arange(self.latest_width)
        action = np.arange(len(self.history_columns.groups), self.width)
        treatments = action[: self.count]
        previous_treatments = latest[: self.count]
        static = latest[2 * self.count : self.changing]
        changing = latest[self.changing :]
        parts = [
            np.array([CONSTANT, NOT_COPIED]),  # the constant and the time
            treatments,
            previous_treatments,
            static,
            np.full(len(changing), NOT_COPIED),
        ]
        # The next step's block at lag 1 copies this step's own columns, and each older block the one before.
        block = np.concatenate([changing, action])
        start = FIRST_LATEST + self.latest_width
        for lag in range(1, self.memory):
            if lag == self.window:  # From here on, a block holds only the treatments' terms.
                block = block[len(changing) : len(changing) + self.term_width]
            parts.append(block)
            block = start + np.arange(len(block))
            start += len(block)
        return np.concatenate(parts)


def _knots(given: Array, scale: Standard, planned: Array | None) -> tuple[Array, Array]:
    """[knots]: the treatment that each belongs to, and its standardised dose."""
    standardised = scale(given)
    owners: list[int] = []
    knots: list[float] = []
    for i in np.flatnonzero(~binary_columns(given)).tolist():
        own = np.quantile(standardised[:, i], KNOTS).tolist()
        if planned is not None:
            low, high = np.quantile(standardised[:, i], INNER)
            wanted = np.unique(scale(planned)[:, i])
            own += np.setdiff1d(wanted[(wanted > low) & (wanted < high)], own)[:MAX_PLANNED_KNOTS].tolist()
        owners += [i] * len(own)
        knots += own
    return np.array(owners, dtype=np.int64), np.array(knots, dtype=float)


def _earlier(values: Array, lag: int) -> Array:
    """[patients, steps, ...] as it was `lag` steps before, and zero before the first."""
    return np.pad(values, ((0, 0), (lag, 0), (0, 0)))[:, : values.shape[1]]
