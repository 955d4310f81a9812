"""Windows followed step by step, with the cross-fitted chances of their treatments and of staying in view.

A window is *followed* until its end, its patient's event, or the first step at which it is *lost*: the next
row is missing, or its treatments are, or an outcome that the window needs was not measured.
"""

from collections.abc import Collection, Iterator, Sequence
from functools import cached_property
from typing import Literal, NamedTuple, get_args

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
    fit_without_each_fold,
    held_out_index,
    log_loss,
    logistic_at,
)
from .bands import Bands
from .flexible import FlexibleRows, nonlinear_part

FOLDS = 5
# The regressions read as many of the latest steps as a window has, within these limits.
MIN_STEPS_READ = 3
MAX_STEPS_READ = 8
MAX_COLUMNS = 400
MAX_LOGISTIC_COLUMNS = 200
# Rows are sampled if a regression would have more than MAX_CELLS, but about MIN_WINDOWS windows are kept.
MAX_CELLS = 8_000_000
MIN_WINDOWS = 5000
MIN_STRETCH = 200  # A long stay is sampled in stretches of at least this many steps.
MIN_CHANCE = 0.002
# Covariates are clipped at this many standard deviations, so that no outlier's square decides a fit.
SQUARED_UP_TO = 3.0
SIGNIFICANCE = 0.01

Target = Literal["propensities", "outcomes", "losses"]
TARGETS: tuple[Target, ...] = get_args(Target)


class LossPoint(NamedTuple):
    """A point at which windows can be lost: at a step's outcome, or between that step and the next."""

    step: int
    rows: Array  # the windows that come this far, as positions in `FollowUp.patients` and `FollowUp.at`
    seen: Array  # [rows]: those that are not lost here
    at_outcome: bool  # True at a step's treatments and outcome, and false between two steps.


class _Model(NamedTuple):
    """A model on which the flexible learner is tried."""

    target: Target
    values: Array  # [patients, steps]: what it predicts
    known: Array  # [patients, steps]: where those values are known


class Sampling(NamedTuple):
    weights: Array | None = None  # [patients, steps]: in the population, with a mean of about 1
    clusters: Array | None = None  # [patients], counted from 0


UNWEIGHTED = Sampling()


class FollowUp:
    """The windows that begin at `origins` [patients, steps], and the `rows` that regressions learn from.

    Window i starts at step `at[i]` of patient `patients[i]`. If the table is very large, the windows and the
    rows are both sampled, in random stretches of the stays.
    """

    def __init__(
        self,
        panel: Panel,
        origins: Array,
        horizon: int,
        seed: int,
        sampling: Sampling = UNWEIGHTED,
        planned: Array | None = None,
        tried: Collection[Target] = TARGETS,
    ) -> None:
        """`planned` [any, treatments] holds the doses whose means are wanted. Each gets a knot and a band.

        The flexible learner is `tried` on the models of these targets.
        """
        self.tried = tried
        self._origins = origins
        self._planned = planned
        self.panel = panel
        self.horizon = horizon
        self.seed = seed
        self.event = panel.outcome_kind == "event"
        self.measured = panel.measured
        self.continues = panel.continues
        self.ended = panel.ended
        self.binary = bool(binary_columns(panel.outcomes[self.measured]))

        self.design = Design.of(
            panel,
            window=int(np.clip(horizon + 1, MIN_STEPS_READ, MAX_STEPS_READ)),
            memory=horizon + 1,
            max_columns=MAX_LOGISTIC_COLUMNS if self.binary else MAX_COLUMNS,
            planned=planned,
        )
        self.steps = self.design.steps(panel)
        self._first_covariate = self.design.changing + 1  # among the latest values
        continuous = np.flatnonzero(~binary_columns(panel.covariates[panel.usable]))
        self._squared_columns = self._first_covariate + continuous

        rng = np.random.default_rng(seed)
        self.weights = np.ones(origins.shape) if sampling.weights is None else sampling.weights
        self.clusters = np.arange(len(panel)) if sampling.clusters is None else sampling.clusters
        cluster_folds = rng.permutation(self.clusters.max() + 1) % FOLDS
        self.patient_folds = cluster_folds[self.clusters]
        kept, self.steps_left = self._stretches(origins, rng)
        self.rows = np.nonzero(kept & panel.usable)
        self.row_patients, self.row_steps = self.rows
        self.row_folds = self.patient_folds[self.row_patients]
        self.is_origin = origins & kept & (self.steps_left >= horizon)
        self.patients, self.at = np.nonzero(self.is_origin)

        self.bands = Bands.of(panel.treatments[panel.usable], planned, windows=len(self), steps=horizon + 1)
        self._given_bands = self.bands(panel.treatments)[self.rows]
        self._band_models: dict[tuple[int, int], tuple[Array, Array]] = {}

    def __len__(self) -> int:
        return len(self.at)

    @property
    def rarer_outcomes(self) -> float:
        """How often the rarer value of a binary outcome was measured."""
        outcomes = self.panel.outcomes[self.measured]
        return float(min(outcomes.sum(), (1 - outcomes).sum()))

    def on(self, panel: Panel, patients: Array) -> "FollowUp":
        """The windows of these patients, in a panel of theirs.

        What was linear here stays so, to save time.
        """
        steps = slice(panel.steps)
        _, clusters = np.unique(self.clusters[patients], return_inverse=True)
        sampling = Sampling(self.weights[patients, steps], clusters)
        return FollowUp(
            panel,
            self._origins[patients, steps],
            self.horizon,
            self.seed,
            sampling,
            self._planned,
            self.flexible,
        )

    def loss_points(self, end: int) -> Iterator[LossPoint]:
        """The points at which windows can be lost, from the origin to the outcome `end` steps later."""
        rows = np.arange(len(self))
        for step in range(end + 1):
            where = self.patients[rows], self.at[rows] + step
            seen = self.measured[where] if self.event or step == end else np.ones(len(rows), dtype=bool)
            yield LossPoint(step, rows, seen, at_outcome=True)
            rows = rows[seen & ~self.ended[where]]
            stays = self.continues[self.patients[rows], self.at[rows] + step]
            if step < end and not stays.all():
                yield LossPoint(step, rows, stays, at_outcome=False)
            rows = rows[stays]

    def place(self, point: LossPoint) -> tuple[Array, Array]:
        """The patient and the step of each of the point's rows."""
        return self.patients[point.rows], self.at[point.rows] + point.step

    def squares(self, patients: Array, at: Array) -> Array:
        """[rows, covariates]: the centred squares of the latest covariates that are not binary."""
        values = self.steps.latest[patients, at][:, self._squared_columns]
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
        return self.design.history_columns + Columns.of(MAIN, len(self._squared_columns), age=1)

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
        """Each model that the flexible learner improves, with what it adds at the `rows`."""
        patients, at = self.rows
        latest = self.steps.latest[self.rows]
        before = self.steps.latest[patients, at - 1, self._first_covariate :] * (at > 0)[:, None]
        values = np.column_stack([latest, self.design.time(at), before])
        rows = FlexibleRows(values, folds=self.row_folds, patients=patients, weights=self.weights[self.rows])
        history = self._linear(patients, at)
        action = self.design.action(latest, self.steps.treatments[self.rows])
        curves = []
        for model in self._models():
            known = model.known[self.rows]
            target = model.values[self.rows][known]
            if model.target not in self.tried or not known.any() or not np.ptp(target):
                continue
            inputs = history
            columns = self._linear_columns
            if model.target != "propensities":
                inputs = np.hstack([history, action])
                columns += self.design.action_columns
            binary = bool(binary_columns(target))
            fitted = self._held_out(inputs[known], columns, target, model.known & self._is_row, binary=binary)
            curve = nonlinear_part(rows, known, target - fitted, self.seed)
            if curve is not None:
                curves.append((model.target, curve))
        return curves

    def _models(self) -> Iterator[_Model]:
        for i in range(self.design.count):
            yield _Model("propensities", self._treatment_target(i), known=self._is_row)
        outcomes = self.panel.outcomes if self.binary else self.steps.outcomes
        for ahead in sorted({0, min(1, self.horizon), self.horizon}):
            yield _Model("outcomes", _later(outcomes, ahead), known=_later(self.measured, ahead))
        for at_outcome in (True, False):
            yield _Model("losses", 1.0 * self._kept(at_outcome), known=self._losing(at_outcome))

    def _treatment_target(self, index: int) -> Array:
        """[patients, steps]: a binary treatment as 0 and 1, or a standardised dose."""
        treatments = self.panel.treatments if self.panel.binary[index] else self.steps.treatments
        return treatments[..., index]

    def _kept(self, at_outcome: bool) -> Array:
        """[patients, steps]: where a window is not lost at this sort of loss point."""
        return self.measured if at_outcome else self.continues

    @cached_property
    def propensities(self) -> Array:
        """[patients, steps, treatments]: each one's expectation given the history, at the `rows`."""
        # The first treatment is often decided in another way than the later ones, as at a randomisation.
        values = np.hstack([self.steps.latest[self.rows][:, 2 * self.design.count :], self.curves[self.rows]])
        at_first_step = values * (self.row_steps == 0)[:, None]
        history = np.hstack([self.history(*self.rows), at_first_step])
        columns = self.history_columns + Columns.of(MAIN, at_first_step.shape[1], age=1)
        scale = self.design.treatments
        found = []
        for i, binary in enumerate(self.panel.binary):
            target = self._treatment_target(i)
            fitted = self._predicted(history, columns, target, self._is_row, binary=binary)
            found.append(fitted if binary else scale.mean[i] + scale.deviation[i] * fitted)
        return np.stack(found, axis=-1)

    def chance(self, given: Array, among: Sequence[int] | None = None) -> Array:
        """[rows]: the chance that the treatments lie in the bands of `given` [rows, treatments].

        `among` holds the positions of the treatments that count, which by default are all.
        """
        given = np.broadcast_to(given, (len(self.row_patients), self.design.count))
        bands = self.bands(given)
        standardised = self.design.treatments(given)
        if among is None:
            among = range(self.design.count)
        chances = np.ones(len(given))
        for i in among:
            for band in np.unique(bands[:, i]).tolist():
                in_band = bands[:, i] == band
                if band < 0:  # The value lies outside the range of the data.
                    chances[in_band] = 0.0
                else:
                    chances[in_band] *= self._band_chance(i, band, standardised[:, :i])[in_band]
        return np.maximum(chances, MIN_CHANCE)

    def follower_weights(self, planned: Array, among: Sequence[int] | None = None) -> Array:
        """[rows]: one over the `chance` of the `planned` treatments for those who had them, or else 0."""
        matches = self._given_bands == self.bands(planned)
        if among is not None:
            matches = matches[:, among]
        follows = matches.all(axis=1)
        if not follows.any():
            return np.zeros(len(follows))
        return np.asarray(follows / self.chance(planned, among))

    @cached_property
    def measurement_weights(self) -> Array:
        """[rows]: one over the chance that the outcome is measured, where some window needs it, or else 1."""
        return self._weights_of_keeping(at_outcome=True)

    @cached_property
    def staying_weights(self) -> Array:
        """[rows]: the same for the chance of staying until the next step."""
        return self._weights_of_keeping(at_outcome=False)

    @cached_property
    def loss_depends_on_history(self) -> bool:
        return any(self._loss_p_value(at_outcome) < SIGNIFICANCE for at_outcome in (True, False))

    def _loss_p_value(self, at_outcome: bool) -> float:
        """The p-value of a likelihood-ratio test of whether being lost depends on time alone.

        The larger model also reads the latest values, the treatments and, if it is known, the outcome.
        """
        where = self._losing(at_outcome)
        if not where.any():
            return 1.0
        kept = self._kept(at_outcome)
        patients, at = np.nonzero(where)
        target = 1.0 * kept[patients, at]
        by_time = _log_odds_by_step(where, kept)[at]
        values = np.hstack([self.steps.latest[patients, at], self._step_values(patients, at, at_outcome)])
        rows = np.column_stack([np.ones(len(at)), by_time, values])
        slopes = logistic_at(rows, target, penalties=np.full(rows.shape[1], 0.1))
        gain = log_loss(by_time, target).sum() - log_loss(rows @ slopes, target).sum()
        freedom = max(1, np.count_nonzero(np.ptp(values, axis=0)))
        return float(chi2.sf(2 * gain, freedom))

    @cached_property
    def _is_row(self) -> Array:
        """[patients, steps]: true at the `rows`."""
        where = np.zeros(self.measured.shape, dtype=bool)
        where[self.rows] = True
        return where

    def _losing(self, at_outcome: bool) -> Array:
        """[patients, steps]: the rows that are at risk of being lost, at the outcome or else between steps.

        A loss point at which no window is lost puts no row at risk.
        """
        where = np.zeros(self.measured.shape, dtype=bool)
        for point in self.loss_points(self.horizon):
            if point.at_outcome == at_outcome and not point.seen.all():
                where[self.place(point)] = True
        return where

    def _step_values(self, patients: Array, at: Array, at_outcome: bool) -> Array:
        """[rows, values]: the step's treatments, and its outcome if that is known and part of the history."""
        given = self.steps.treatments[patients, at]
        if at_outcome or not self.design.reads_outcomes:
            return given
        return np.column_stack([given, self.steps.outcomes[patients, at]])

    def _weights_of_keeping(self, at_outcome: bool) -> Array:
        where = self._losing(at_outcome)
        if not where.any():
            return np.ones(len(self.row_patients))
        kept = self._kept(at_outcome)
        patients, at = np.nonzero(where)
        values = self._step_values(patients, at, at_outcome)
        inputs = np.column_stack([self.history(patients, at), _log_odds_by_step(where, kept)[at], values])
        columns = self.history_columns + Columns.of(FREE, 1) + Columns.of(MAIN, values.shape[1])
        chances = np.where(where, self._predicted(inputs, columns, 1.0 * kept, where, binary=True), 1.0)
        return 1 / np.maximum(chances[self.rows], MIN_CHANCE)

    def _band_chance(self, index: int, band: int, earlier: Array) -> Array:
        """[rows]: the chance of a band, given the history and the standardised `earlier` treatments."""
        if self.panel.binary[index] and band == 0:
            return 1 - self._band_chance(index, 1, earlier)
        if self.panel.binary[index] and index == 0:
            return self.propensities[self.rows][:, 0]
        if (index, band) not in self._band_models:
            self._band_models[index, band] = self._fit_band(index, band)
        level, slopes = self._band_models[index, band]
        return np.asarray(expit(level + (slopes * earlier).sum(axis=1)))

    def _fit_band(self, index: int, band: int) -> tuple[Array, Array]:
        """A band's held-out log odds: the history's part [rows], and the earlier treatments' slopes."""
        history = self.history(*self.rows)
        inputs = np.hstack([history, self.steps.treatments[self.rows][:, :index]])
        columns = self.history_columns + Columns.of(MAIN, index)
        target = 1.0 * (self._given_bands[:, index] == band)
        slopes = self._slopes(inputs, columns, target, self._is_row, binary=True)
        history_slopes, treatment_slopes = np.split(slopes, [history.shape[1]], axis=1)
        return held_out_index(history_slopes, history, self.row_folds), treatment_slopes[self.row_folds, :, 0]

    def _predicted(
        self, inputs: Array, columns: Columns, target: Array, where: Array, *, binary: bool
    ) -> Array:
        """[patients, steps]: `_held_out` predictions of `target` [patients, steps], and zero elsewhere."""
        found = np.zeros(where.shape)
        found[where] = self._held_out(inputs, columns, target[where], where, binary=binary)
        return found

    def _held_out(
        self, inputs: Array, columns: Columns, target: Array, where: Array, *, binary: bool
    ) -> Array:
        """A prediction for each row at `where`, from a regression without that patient's fold."""
        slopes = self._slopes(inputs, columns, target, where, binary=binary)
        index = held_out_index(slopes, inputs, self._folds_at(where))
        return expit(index) if binary else index

    def _slopes(self, inputs: Array, columns: Columns, target: Array, where: Array, *, binary: bool) -> Array:
        """[folds, columns, 1]: a regression without each fold. `inputs` and `target` are those at `where`."""
        targets = np.tile(target[:, None], (FOLDS, 1, 1))
        data = Folded(inputs, self._folds_at(where), self.weights[where], FOLDS)
        return fit_without_each_fold(data, targets, columns, binary=binary).slopes

    def _folds_at(self, where: Array) -> Array:
        patients, _ = np.nonzero(where)
        return self.patient_folds[patients]

    def _stretches(self, origins: Array, rng: np.random.Generator) -> tuple[Array, Array]:
        """[patients, steps]: which steps are kept, and how many of the same stretch follow each."""
        patients, steps = origins.shape
        length = max(MIN_STRETCH, 8 * self.horizon)
        cells = self.design.width * self.panel.usable.sum()
        share = max(MAX_CELLS / cells, MIN_WINDOWS / origins.sum())
        steps_left = steps - 1 - np.arange(steps)
        if share >= 1 or steps <= length:  # Each stay is a single stretch.
            kept = rng.random((patients, 1)) < share
            return np.broadcast_to(kept, origins.shape), np.broadcast_to(steps_left, origins.shape)
        # Stretches start anywhere, so that every step is as likely to begin a window that fits into one.
        offsets = rng.integers(length, size=(patients, 1))
        stretches, places = np.divmod(np.arange(steps) + offsets, length)
        kept_stretches = rng.random((patients, stretches.max() + 1)) < share
        kept = np.take_along_axis(kept_stretches, stretches, axis=1)
        return kept, np.minimum(length - 1 - places, steps_left)


def _later(values: Array, ahead: int) -> Array:
    """[patients, steps]: the values `ahead` steps later, and zero after the last step."""
    return np.pad(values, ((0, 0), (0, ahead)))[:, ahead:]


def _log_odds_by_step(where: Array, kept: Array) -> Array:
    """[steps]: the log odds of being kept, among the rows at `where`."""
    return logit(((where & kept).sum(axis=0) + 0.5) / (where.sum(axis=0) + 1))
