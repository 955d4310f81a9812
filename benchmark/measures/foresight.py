"""The check that a method's estimates use nothing that is unknown at their origin.

Each of a few patients gets a random origin. What is unknown there is replaced by other patients' values, and
the estimates up to that origin must stay as they were.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from ...datasets.core.panel import Array, Panel

Estimator = Callable[[Panel], Array]  # gives [patients, steps, ...], in the outcome's units

COVARIATES = "later covariates"
TREATMENTS = "the step's own or later treatments"
OUTCOMES = "the step's own or later outcomes"
LENGTH = "how long the stay goes on"
VALUES = (COVARIATES, TREATMENTS, OUTCOMES)
UNKNOWNS = (*VALUES, LENGTH)

SCREENED_PATIENTS = 6
CONFIRMING_PATIENTS = 32
DONORS = 8  # rows drawn for each step, of which the one that differs most replaces it
ROUNDING = 1e-3  # times the outcome's standard deviation
NOISE_MULTIPLE = 3  # a method that draws at random may move by this multiple of its own noise


class ReadsTheFuture(Exception):
    """A method's estimates depend on something that is unknown at their origin."""


def require_no_foresight(estimate: Estimator, test: Panel, name: str) -> None:
    """Raises `ReadsTheFuture`, which names what the method `name` read.

    An honest method costs two predictions for a few patients. A suspect is tried again on more, because
    rounding can change one simulated draw, and some methods never give the same estimate twice.
    """
    rng = np.random.default_rng(0)
    rounding = ROUNDING * float(test.outcomes[test.observed].std())
    if _Probe(estimate, test, SCREENED_PATIENTS, rng).change(UNKNOWNS) <= rounding:
        return
    probe = _Probe(estimate, test, CONFIRMING_PATIENTS, rng)
    allowed = max(rounding, NOISE_MULTIPLE * probe.noise())
    read = [unknown for unknown in VALUES if probe.change([unknown]) > allowed]
    # Another length changes the later values too, so it is blamed only if they are not.
    if not read and probe.change([LENGTH]) > allowed:
        read = [LENGTH]
    if read or probe.change(UNKNOWNS) > allowed:
        raise ReadsTheFuture(
            f"{name} reads what is unknown at the origin: {'; '.join(read) or 'several later values'}. An "
            "estimate at step t may use the covariates up to t, and the treatments and outcomes up to t - 1. "
            "Check the steps that its prediction reads."
        )


class _Probe:
    """Some of the test patients, each with an origin, and their estimates up to it."""

    def __init__(self, estimate: Estimator, test: Panel, patients: int, rng: np.random.Generator) -> None:
        self.estimate = estimate
        self.test = test
        self.rng = rng
        self.panel = test.select(rng.permutation(len(test))[:patients])
        self.origins = rng.integers(np.maximum(1, self.panel.lengths - 1))
        self.expected = estimate(self.panel)

    def change(self, unknowns: Sequence[str]) -> float:
        """The largest change in an estimate when these are replaced."""
        return self._distance(self.estimate(self._replaced(unknowns)))

    def noise(self) -> float:
        """The largest change when only the patients' order differs."""
        backwards = slice(None, None, -1)
        return self._distance(self.estimate(self.panel.select(backwards))[backwards])

    def _distance(self, found: Array) -> float:
        known = np.arange(self.panel.steps) <= self.origins[:, None]
        same = (found == self.expected) | (np.isnan(found) & np.isnan(self.expected))
        gaps = np.nan_to_num(np.abs(found - self.expected), nan=np.inf)
        return float(np.where(same, 0.0, gaps)[known].max())

    def _replaced(self, unknowns: Sequence[str]) -> Panel:
        panel = self.panel
        lengths = self._other_lengths() if LENGTH in unknowns else panel.lengths
        covariates = panel.covariates
        treatments = panel.treatments
        outcomes = panel.outcomes
        if COVARIATES in unknowns:
            covariates = self._borrowed(covariates, self.test.covariates, self.origins + 1)
        if TREATMENTS in unknowns:
            treatments = self._borrowed(treatments, self.test.treatments, self.origins)
        if panel.outcome_kind == "event":
            outcomes = self._events(lengths, reverse=OUTCOMES in unknowns)
        elif OUTCOMES in unknowns:
            borrowed = self._borrowed(outcomes[..., None], self.test.outcomes[..., None], self.origins)
            outcomes = borrowed[..., 0]
        return replace(
            panel, covariates=covariates, treatments=treatments, outcomes=outcomes, lengths=lengths
        )

    def _other_lengths(self) -> Array:
        """Every other stay ends at its origin. The rest go on to the panel's last step, where they can."""
        is_extended = (np.arange(len(self.panel)) % 2 == 1) & (self.panel.lengths < self.panel.steps)
        return np.where(is_extended, self.panel.steps, self.origins + 1)

    def _borrowed(self, own: Array, source: Array, first: Array) -> Array:
        """`own` [patients, steps, columns], with observed rows of `source` from each patient's `first` on."""
        rows = source[self.test.observed]
        donors = rows[self.rng.integers(len(rows), size=(DONORS, *own.shape[:2]))]
        best = (donors != own).sum(axis=-1).argmax(axis=0)
        chosen = np.take_along_axis(donors, best[None, ..., None], axis=0)[0]
        is_replaced = np.arange(own.shape[1]) >= first[:, None]
        return np.where(is_replaced[..., None], chosen, own)

    def _events(self, lengths: Array, *, reverse: bool) -> Array:
        """An event can only be on a stay's last step. With `reverse`, those who had none have one."""
        has_event = self.panel.outcomes.any(axis=1) != reverse
        is_last = np.arange(self.panel.steps) == lengths[:, None] - 1
        return 1.0 * (is_last & has_event[:, None])
