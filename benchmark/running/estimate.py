"""A grid in a few lines, and roughly how long its runs will take, before any of them starts."""

from collections import defaultdict
from statistics import median
from typing import Any, NamedTuple

from ..reference.study import Study
from ..storage.runs_table import CELL_KEYS
from ..storage.store import Store
from ..suites.grid import Cell, Grid

REFERENCE_PATIENTS = {"linear": 2000, "tumor": 1000, "mimic": 1000}  # for published rows that do not say
# If nothing has been timed on a dataset, the published dataset with the most similar trajectories stands in.
SIMILAR_DATASET = {
    "sepsis": "linear",
    "dosing": "linear",
    "tumor_classic": "mimic",
    "authors_tumor": "tumor",
    "authors_icu": "tumor",
}
_TIMED = [*CELL_KEYS, "dataset", "patients", "status", "settings_id", "fit_seconds", "predict_seconds"]


class Rates(NamedTuple):
    fit: float  # seconds for each unit of `_work`
    predict: float  # seconds for each patient


class Timing(NamedTuple):
    """How fast an earlier run was."""

    own: bool  # from this store, and not from the reference results
    dataset: str
    backbone: str
    tau: int
    rates: Rates


class TimeEstimator:
    """Scales the times of earlier runs, the user's and the published ones, to the cells of a grid."""

    def __init__(self, store: Store, device: str) -> None:
        self.timings: dict[str, list[Timing]] = defaultdict(list)  # by method
        for suite in store.suites():
            for record in store.records(suite):
                if device in ("auto", record["provenance"].get("device")):
                    self._add(record["row"], record["config"]["method"], own=True)
        study = Study()
        for suite in set(study.suites()) - {"quick"}:  # its number of patients is not `REFERENCE_PATIENTS`
            table = study.table(suite)
            for row in table[table.columns.intersection(_TIMED)].to_dict("records"):
                self._add(row, study.settings.get(row["settings_id"], {}), own=False)

    def _add(self, row: dict[str, Any], settings: dict[str, Any], own: bool) -> None:
        patients = row.get("patients")
        if not patients and not own:
            patients = REFERENCE_PATIENTS.get(row["dataset"])
        if row["status"] != "ok" or not patients:
            return
        rates = Rates(
            fit=row["fit_seconds"] / _work(settings, float(patients)),
            predict=row["predict_seconds"] / float(patients),
        )
        timing = Timing(
            own=own, dataset=row["dataset"], backbone=row["backbone"], tau=row["tau"], rates=rates
        )
        self.timings[row["method"]].append(timing)

    def seconds(self, grid: Grid, cells: list[Cell]) -> float:
        """The time for these cells on one worker. A fit that serves several horizons counts once."""
        patients = float(grid.data_columns.get("patients", 1000))
        rates: dict[tuple[Any, ...], Rates] = {}
        fit_seconds = {}
        predict_seconds = 0.0
        for cell in cells:
            kind = (cell.method, cell.backbone, cell.horizon)
            if kind not in rates:
                rates[kind] = self._rates(cell, grid.data_columns["dataset"])
            work = _work(cell.settings, patients) * (1 + cell.bootstrap)
            fit_seconds[kind, cell.gamma, cell.seed, cell.sweep] = rates[kind].fit * work
            if cell.tau == cell.horizon:
                predict_seconds += rates[kind].predict * patients
        return sum(fit_seconds.values()) + predict_seconds

    def _rates(self, cell: Cell, dataset: str) -> Rates:
        """The median of the most similar runs of this method, or else of its leader, or else of all."""
        timings = self.timings.get(cell.method) or self.timings.get(cell.family)
        if not timings:
            timings = [timing for of_method in self.timings.values() for timing in of_method]

        def distance(timing: Timing) -> tuple[int, ...]:
            return (
                timing.dataset != dataset,
                timing.dataset != SIMILAR_DATASET.get(dataset, "linear"),
                timing.backbone != cell.backbone,
                not timing.own,
                abs(timing.tau - cell.horizon),
            )

        least = min(map(distance, timings))
        nearest = [timing.rates for timing in timings if distance(timing) == least]
        return Rates(
            fit=median(rates.fit for rates in nearest), predict=median(rates.predict for rates in nearest)
        )


def _work(settings: dict[str, Any], patients: float) -> float:
    """A batch costs about the square root of its size, because these networks are small."""
    training = settings.get("training")
    if not isinstance(training, dict):
        return patients
    return patients * training.get("epochs", 1) / training.get("batch_size", 1) ** 0.5


def grid_summary(grid: Grid, pending: list[Cell]) -> str:
    lines = []
    for key in CELL_KEYS:
        values = dict.fromkeys(_short(getattr(cell, key)) for cell in grid.cells)
        lines.append(f"  {key}s: {', '.join(values)}")
    inapplicable = sum(bool(cell.inapplicable) for cell in grid.cells)
    counts = f"{len(pending)} to run, {len(grid.cells) - len(pending) - inapplicable} finished"
    if inapplicable:
        counts += f", {inapplicable} not applicable"
    return "\n".join([*lines, f"  runs: {counts}"])


def _short(value: object) -> str:
    return f"{value:g}" if isinstance(value, float) else str(value)


def duration(seconds: float) -> str:
    if seconds < 30:
        return "under a minute"
    if seconds < 90:
        return "a minute"
    if seconds < 90 * 60:
        return f"{seconds / 60:.0f} minutes"
    return f"{seconds / 3600:.1f} hours"
