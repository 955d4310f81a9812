"""Windows followed step by step, with the cross-fitted chances of their treatments and of staying in view.

A window is *followed* until its end, its patient's event, or the first step at which it is *lost*: the next
row or its treatments are missing, or the outcome that is needed is.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np
from scipy.special import expit, logit
from scipy.stats import chi2

from ...datasets.core.panel import Array, Panel, binary_columns
from ..nuisances.design import Design, Standard
from ..nuisances.penalised import (
    FREE,
    MAIN,
    Columns,
    Folded,
    cross_fit,
    held_out_index,
    log_loss,
    logistic_at,
)
from .bands import Bands
from .flexible import Rows, curvature_of

FOLDS = 5
MIN_WINDOW, MAX_WINDOW = 3, 8
MAX_COLUMNS, MAX_LOGISTIC_COLUMNS = 400, 200
MAX_CELLS, MIN_WINDOWS = 8_000_000, 5000  # of one regression. Beyond both, rows are sampled.
MIN_STRETCH = 200
MIN_CHANCE = 0.002
SQUARED_UP_TO = 3.0  # standard deviations, so that an outlier's square does not decide a fit
SIGNIFICANCE = 0.01

Target = Literal["propensities", "outcomes", "losses"]


class LossPoint(NamedTuple):
    """A point at which windows can be lost: at a step's outcome, or between that step and the next."""

    step: int
    rows: Array  # the windows that come this far
    seen: Array  # [rows]: those that are not lost here
    is_treatment: bool


class Sampling(NamedTuple):
    weights: Array | None = None  # [patients, steps]: in the population, with a mean of about 1
    clusters: Array | None = None  # [patients], counted from 0


UNWEIGHTED = Sampling()


class FollowUp:
    """The windows that begin at `origins` [patients, steps], and the `rows` that regressions learn from.

    Of a very large table, both are from random stretches of the stays.
    """

    def __init__(
        self, panel: Panel, origins: Array, horizon: int, seed: int, sampling: Sampling = UNWEIGHTED
    ) -> None:
        self.panel, self.horizon, self.rng = panel, horizon, np.random.default_rng(seed)
        self.event = panel.outcome_kind == "event"
        self.measured, self.continues = panel.measured, panel.continues
        self.binary = bool(binary_columns(panel.outcomes[self.measured]))
        window = int(np.clip(horizon + 1, MIN_WINDOW, MAX_WINDOW))
        most = MAX_LOGISTIC_COLUMNS if self.binary else MAX_COLUMNS
        self.design = Design.of(panel, window, horizon + 1, most)
        self.steps = self.design.steps(panel)
        self.seed, self.ended = seed, panel.ended
        self.weights = np.ones(origins.shape) if sampling.weights is None else sampling.weights
        self.clusters = np.arange(len(panel)) if sampling.clusters is None else sampling.clusters
        self.patient_folds = (self.rng.permutation(self.clusters.max() + 1) % FOLDS)[self.clusters]
        kept, self.room = self._stretches(origins)
        self.rows = np.nonzero(kept & panel.usable)
        self.patients, self.at = np.nonzero(origins & kept & (self.room >= horizon))
        self.bands = Bands.of(panel.treatments[panel.usable])
        self.given = self.bands(panel.treatments)
        self._curved = (
            self.design.changing + 1 + np.flatnonzero(~binary_columns(panel.covariates[panel.usable]))
        )
        self._chances: dict[tuple[int, int], tuple[Array, Array]] = {}

    def __len__(self) -> int:
        return len(self.at)

    def loss_points(self, end: int) -> Iterator[LossPoint]:
        """From the origin to the outcome `end` steps later."""
        rows = np.arange(len(self))
        for step in range(end + 1):
            where = self.patients[rows], self.at[rows] + step
            seen = self.measured[where] if self.event or step == end else np.ones(len(rows), dtype=bool)
            yield LossPoint(step, rows, seen, True)
            rows = rows[seen & ~self.ended[where]]
            stays = self.continues[self.patients[rows], self.at[rows] + step]
            if step < end and not stays.all():
                yield LossPoint(step, rows, stays, False)
            rows = rows[stays]

    def place(self, point: LossPoint) -> tuple[Array, Array]:
        """The patient and the step of each of the point's rows."""
        return self.patients[point.rows], self.at[point.rows] + point.step

    def squares(self, patients: Array, at: Array) -> Array:
        """Of the latest covariates that are not binary."""
        values = self.steps.latest[patients, at][:, self._curved]
        return (values.clip(-SQUARED_UP_TO, SQUARED_UP_TO) ** 2 - 1) / 2

    def history(self, patients: Array, at: Array) -> Array:
        """The linear learner's columns, and what the flexible one found at this step and the one before."""
        before = self.curves[patients, at - 1] * (at > 0)[:, None]
        return np.hstack([self._linear(patients, at), self.curves[patients, at], before])

    @property
    def history_columns(self) -> Columns:
        count = self.curves.shape[-1]
        return self._linear_columns + Columns.of(FREE, count) + Columns.of(MAIN, count)

    def _linear(self, patients: Array, at: Array) -> Array:
        return np.hstack([self.design.history(self.steps, patients, at), self.squares(patients, at)])

    @property
    def _linear_columns(self) -> Columns:
        return self.design.history_columns + Columns.of(MAIN, len(self._curved), age=1)

    @property
    def flexible(self) -> set[Target]:
        """The models for which cross-validation chose the flexible learner."""
        return {target for target, _ in self._curves}

    @cached_property
    def curves(self) -> Array:
        """[patients, steps, curves]: what the flexible learner adds to each model that it improves."""
        found = np.zeros((*self.measured.shape, len(self._curves)))
        for i, (_, curve) in enumerate(self._curves):
            found[..., i][self.rows] = Standard.of(curve)(curve)
        return found

    @cached_property
    def _curves(self) -> list[tuple[Target, Array]]:
        (patients, at), latest = self.rows, self.steps.latest
        before = latest[patients, at - 1, self.design.changing + 1 :] * (at > 0)[:, None]
        values = np.column_stack([latest[self.rows], self.design.time(at), before])
        rows = Rows(values, self.patient_folds[patients], patients, self.weights[self.rows])
        history, found = self._linear(patients, at), []
        action = self.design.action(latest[self.rows], self.steps.treatments[self.rows])
        for target, grid, where in self._targets():
            inputs, columns, known = history, self._linear_columns, where[self.rows]
            if target != "propensities":
                inputs, columns = np.hstack([history, action]), columns + self.design.action_columns
            if known.any() and np.ptp(given := grid[self.rows][known]):
                binary = bool(binary_columns(given))
                fitted = self._held_out(inputs[known], columns, given, binary, where & self._reached)
                if (curve := curvature_of(rows, known, given - fitted, self.seed)) is not None:
                    found.append((target, curve))
        return found

    def _targets(self) -> Iterator[tuple[Target, Array, Array]]:
        """What the flexible learner is tried on, with its values and where they are known."""
        for i, binary in enumerate(self.panel.binary):
            yield (
                "propensities",
                (self.panel.treatments if binary else self.steps.treatments)[..., i],
                self._reached,
            )
        outcomes = self.panel.outcomes if self.binary else self.steps.outcomes
        for ahead in sorted({0, min(1, self.horizon), self.horizon}):
            later = (np.pad(grid, ((0, 0), (0, ahead)))[:, ahead:] for grid in (outcomes, self.measured))
            yield "outcomes", next(later), next(later)
        for is_treatment, kept in ((True, self.measured), (False, self.continues)):
            yield "losses", 1.0 * kept, self._losing(is_treatment)

    @cached_property
    def propensities(self) -> Array:
        """[patients, steps, treatments]: each one's expectation given the history, at the `rows`."""
        given, found = self.panel.treatments, []
        for i, binary in enumerate(self.panel.binary):
            target = given[..., i] if binary else self.steps.treatments[..., i]
            fitted = self._predicted(self._reached, self.history, self.history_columns, target, binary)
            scale = self.design.treatments
            found.append(fitted if binary else scale.mean[i] + scale.deviation[i] * fitted)
        return np.stack(found, axis=-1)

    def chance(self, given: Array, inputs: Sequence[int] | None = None) -> Array:
        """[rows]: that the treatments, or these `inputs`, lie in the bands of `given` [rows, treatments]."""
        given = np.broadcast_to(given, (len(self.rows[0]), self.design.count))
        bands, standard, found = self.bands(given), self.design.treatments(given), np.ones(len(given))
        for i in range(self.design.count) if inputs is None else inputs:
            for band in np.unique(bands[:, i]).tolist():
                own = bands[:, i] == band
                found[own] *= self._chance(i, band, standard[:, :i])[own] if band >= 0 else 0.0
        return np.maximum(found, MIN_CHANCE)

    def following(self, planned: Array, inputs: Sequence[int] | None = None) -> Array:
        """[rows]: one over the chance of the `planned` treatments for those who had them, or else 0."""
        follows = (self.given[self.rows] == self.bands(planned))[:, slice(None) if inputs is None else inputs]
        if not follows.all(axis=1).any():
            return np.zeros(len(follows))
        return np.asarray(follows.all(axis=1) / self.chance(planned, inputs))

    @cached_property
    def measurement_weights(self) -> Array:
        """[rows]: one over the chance that the outcome is measured, where some window needs it, or else 1."""
        return self._weights_of_keeping(self.measured, True)

    @cached_property
    def staying_weights(self) -> Array:
        """[rows]: the same for the chance of staying until the next step."""
        return self._weights_of_keeping(self.continues, False)

    @cached_property
    def loss_depends_on_history(self) -> bool:
        """By a likelihood-ratio test of the latest values, treatments and outcome against time alone."""
        for is_treatment, kept in ((True, self.measured), (False, self.continues)):
            if (where := self._losing(is_treatment)).any():
                patients, at = np.nonzero(where)
                target, null = 1.0 * kept[patients, at], _rates(where, kept)[at]
                values = [self.steps.latest[patients, at], self._step_values(patients, at, is_treatment)]
                rows = np.column_stack([np.ones(len(at)), null, *values])
                slopes = logistic_at(rows, target, np.full(rows.shape[1], 0.1))
                gain = log_loss(null, target).sum() - log_loss(rows @ slopes, target).sum()
                if chi2.sf(2 * gain, max(1, np.count_nonzero(np.ptp(rows[:, 2:], axis=0)))) < SIGNIFICANCE:
                    return True
        return False

    @cached_property
    def _reached(self) -> Array:
        where = np.zeros(self.measured.shape, dtype=bool)
        where[self.rows] = True
        return where

    def _losing(self, is_treatment: bool) -> Array:
        """[patients, steps]: the rows of those loss points of this sort at which some window is lost."""
        where = np.zeros(self.measured.shape, dtype=bool)
        for point in self.loss_points(self.horizon):
            if point.is_treatment == is_treatment and not point.seen.all():
                where[self.place(point)] = True
        return where

    def _step_values(self, patients: Array, at: Array, before_outcome: bool) -> Array:
        given = self.steps.treatments[patients, at]
        if before_outcome or not self.design.reads_outcomes:
            return given
        return np.column_stack([given, self.steps.outcomes[patients, at]])

    def _weights_of_keeping(self, kept: Array, is_treatment: bool) -> Array:
        if not (where := self._losing(is_treatment)).any():
            return np.ones(len(self.rows[0]))
        rates = _rates(where, kept)

        def rows(patients: Array, at: Array) -> Array:
            values = self._step_values(patients, at, is_treatment)
            return np.column_stack([self.history(patients, at), rates[at], values])

        width = self.design.count + (not is_treatment and self.design.reads_outcomes)
        columns = self.history_columns + Columns.of(FREE, 1) + Columns.of(MAIN, width)
        chances = np.where(where, self._predicted(where, rows, columns, 1.0 * kept, True), 1.0)
        return 1 / np.maximum(chances[self.rows], MIN_CHANCE)

    def _chance(self, index: int, band: int, earlier: Array) -> Array:
        """[rows]: of a treatment's band, given the history and the standardised `earlier` treatments."""
        if self.panel.binary[index] and not band:
            return 1 - self._chance(index, 1, earlier)
        if self.panel.binary[index] and not index:
            return self.propensities[self.rows][:, 0]
        if (index, band) not in self._chances:
            history, folds = self.history(*self.rows), self.patient_folds[self.rows[0]]
            inputs = np.hstack([history, self.steps.treatments[self.rows][:, :index]])
            columns, target = (
                self.history_columns + Columns.of(MAIN, index),
                self.given[self.rows][:, index] == band,
            )
            slopes = self._slopes(inputs, columns, 1.0 * target, True, self._reached)
            own, others = np.split(slopes, [history.shape[1]], axis=1)
            self._chances[index, band] = held_out_index(own, history, folds), others[folds, :, 0]
        level, slopes = self._chances[index, band]
        return np.asarray(expit(level + (slopes * earlier).sum(axis=1)))

    def _predicted(
        self,
        where: Array,
        rows: Callable[[Array, Array], Array],
        columns: Columns,
        target: Array,
        binary: bool,
    ) -> Array:
        """[patients, steps]: `target` at `where`, each from a regression without that patient's fold."""
        found = np.zeros(where.shape)
        found[where] = self._held_out(rows(*np.nonzero(where)), columns, target[where], binary, where)
        return found

    def _held_out(self, inputs: Array, columns: Columns, target: Array, binary: bool, where: Array) -> Array:
        slopes = self._slopes(inputs, columns, target, binary, where)
        index = held_out_index(slopes, inputs, self.patient_folds[np.nonzero(where)[0]])
        return expit(index) if binary else index

    def _slopes(self, inputs: Array, columns: Columns, target: Array, binary: bool, where: Array) -> Array:
        folds, targets = self.patient_folds[np.nonzero(where)[0]], np.tile(target[:, None], (FOLDS, 1, 1))
        return cross_fit(Folded(inputs, folds, targets, self.weights[where]), columns, binary).slopes

    def _stretches(self, origins: Array) -> tuple[Array, Array]:
        """[patients, steps]: which steps are kept, and how many of the same stretch follow each."""
        (patients, steps), length = origins.shape, max(MIN_STRETCH, 8 * self.horizon)
        share = max(MAX_CELLS / (self.design.width * self.panel.usable.sum()), MIN_WINDOWS / origins.sum())
        if share >= 1 or steps <= length:
            kept = np.broadcast_to(self.rng.random((patients, 1)) < share, origins.shape)
            return kept, np.broadcast_to(steps - 1 - np.arange(steps), origins.shape)
        # Stretches start anywhere, so that every step is as likely to begin a window that fits into one.
        stretches, places = np.divmod(
            np.arange(steps) + self.rng.integers(length, size=(patients, 1)), length
        )
        kept = np.take_along_axis(self.rng.random((patients, stretches.max() + 1)) < share, stretches, axis=1)
        return kept, np.minimum(length - 1 - places, steps - 1 - np.arange(steps))


def _rates(where: Array, kept: Array) -> Array:
    """[steps]: the log odds of being kept, among the rows at `where`."""
    return logit(((where & kept).sum(axis=0) + 0.5) / (where.sum(axis=0) + 1))
