"""A grid in a few lines, and roughly how long its runs will take, before any of them starts."""

from collections import defaultdict
from statistics import median
from typing import Any, NamedTuple

from ..reference.study import Study
from ..storage.store import Store
from ..suites.grid import Cell, Grid

REFERENCE_PATIENTS = {"linear": 2000, "tumor": 1000, "mimic": 1000}  # where a row does not say
# For a dataset that nothing has been timed on: the published one whose trajectories are most like its own.
LIKE = {"sepsis": "linear", "dosing": "linear", "tumor_classic": "mimic"}
LIKE |= {"authors_tumor": "tumor", "authors_icu": "tumor"}


class Timing(NamedTuple):
    """An earlier run's seconds for each unit of `_work`."""

    own: bool  # from this store, and not from the reference results
    dataset: str
    backbone: str
    tau: int
    fit: float
    predict: float


class Estimator:
    def __init__(self, store: Store, device: str) -> None:
        self.timings: dict[str, list[Timing]] = defaultdict(list)
        for suite in store.suites():
            for record in store.records(suite):
                if device in ("auto", record["provenance"].get("device")):
                    self._add(record["row"], record["config"]["method"], own=True)
        study = Study()
        for suite in set(study.suites()) - {"quick"}:  # which alone has another number of patients
            for row in study.table(suite).to_dict("records"):
                self._add(row, study.settings.get(row["settings_id"], {}), own=False)

    def _add(self, row: dict[str, Any], settings: dict[str, Any], own: bool) -> None:
        patients = row.get("patients") or (None if own else REFERENCE_PATIENTS.get(row["dataset"]))
        if row["status"] == "ok" and patients:
            fit = row["fit_seconds"] / _work(settings, float(patients))
            place = row["dataset"], row["backbone"], row["tau"]
            self.timings[row["method"]].append(
                Timing(own, *place, fit, row["predict_seconds"] / float(patients))
            )

    def seconds(self, grid: Grid, cells: list[Cell]) -> float:
        """On one worker. A fit that serves several horizons counts once."""
        dataset, patients = grid.data_columns["dataset"], float(grid.data_columns.get("patients", 1000))
        nearest: dict[tuple[Any, ...], tuple[float, float]] = {}
        fits, predictions = {}, 0.0
        for cell in cells:
            if (key := (cell.method, cell.backbone, cell.horizon)) not in nearest:
                nearest[key] = self._nearest(cell, dataset)
            work = _work(cell.settings, patients) * (1 + cell.bootstrap)
            fits[*key, cell.gamma, cell.seed, cell.sweep] = nearest[key][0] * work
            predictions += nearest[key][1] * patients * (cell.tau == cell.horizon)
        return sum(fits.values()) + predictions

    def _nearest(self, cell: Cell, dataset: str) -> tuple[float, float]:
        """From the most similar runs of this method, or else of the one that it follows, or else of any."""
        timings = self.timings.get(cell.method) or self.timings.get(cell.family)
        timings = timings or [timing for some in self.timings.values() for timing in some]

        def distance(t: Timing) -> tuple[int, ...]:
            unlike = t.dataset != dataset, t.dataset != LIKE.get(dataset, "linear")
            return *unlike, t.backbone != cell.backbone, not t.own, abs(t.tau - cell.horizon)

        least = min(map(distance, timings))
        similar = [timing for timing in timings if distance(timing) == least]
        return median(t.fit for t in similar), median(t.predict for t in similar)


def _work(settings: dict[str, Any], patients: float) -> float:
    """A batch costs about the square root of its size, because these networks are small."""
    training = settings.get("training")
    if not isinstance(training, dict):
        return patients
    return patients * training.get("epochs", 1) / training.get("batch_size", 1) ** 0.5


def grid_summary(grid: Grid, pending: list[Cell]) -> str:
    lines = [
        f"  {key}s: {', '.join(dict.fromkeys(_shown(getattr(cell, key)) for cell in grid.cells))}"
        for key in ("method", "backbone", "gamma", "tau", "seed")
    ]
    inapplicable = sum(bool(cell.inapplicable) for cell in grid.cells)
    counts = f"{len(pending)} to run, {len(grid.cells) - len(pending) - inapplicable} finished"
    return "\n".join([*lines, f"  runs: {counts}" + f", {inapplicable} not applicable" * bool(inapplicable)])


def _shown(value: object) -> str:
    return f"{value:g}" if isinstance(value, float) else str(value)


def duration(seconds: float) -> str:
    if seconds < 90:
        return "a minute" if seconds >= 30 else "under a minute"
    return f"{seconds / 60:.0f} minutes" if seconds < 5400 else f"{seconds / 3600:.1f} hours"
