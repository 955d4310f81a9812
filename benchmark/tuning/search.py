"""Run the searches: first stages first, skipping finished trials, and write each winner as it is known."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import asdict, dataclass
from typing import Any

from ..pool.dispatch import Pool, dispatch
from ..pool.jobs import Job, Lost
from ..pool.placement import Placement
from ..storage.store import Record, Store, read_finished, read_records
from ..storage.tracking import Logbook, Tracker
from ..suites.config import Flat
from ..suites.tuned import FIRST_STAGE, Tuned
from .agenda import Agenda, Search
from .screening import FEWEST_SCREENED, survivors
from .trials import Trial, run_trial

_PRUNED = "pruned"


class TrialTracker(Tracker):
    """An experiment for each dataset, and a run for each trial."""

    parameters = ("method", "part", "number", "gamma", "tau", "seed")
    metrics = ("score", "fit_seconds")

    def __init__(self, store: Store, dataset: str) -> None:
        super().__init__(store, f"{store.tuning.name}/{dataset}")

    def records(self) -> Iterable[Record]:
        return read_records(self.store.root / self.suite)

    def run_name(self, row: dict[str, Any]) -> str:
        return trial_name(row)


def trial_name(row: dict[str, Any]) -> str:
    name = f"{row['method']} {row['part']} trial {row['number']}"
    return f"{name} (short)" if row.get("screening") else name


@dataclass
class Verdict:
    """The results of one search, with a row for each trial."""

    method: str
    part: str
    rows: list[dict[str, Any]]

    @property
    def failed(self) -> int:
        return sum(row["status"] == "failed" for row in self.rows)

    @property
    def best(self) -> int | None:
        """The position of the lowest score, and the earliest of equal ones."""
        scores = {i: row["score"] for i, row in enumerate(self.rows) if row["status"] == "ok"}
        return min(scores, key=scores.__getitem__, default=None)


class Tuner:
    def __init__(self, agenda: Agenda, store: Store, space_name: str, say: Callable[[str], None]) -> None:
        self.agenda = agenda
        self.store = store
        self.space_name = space_name
        self.say = say
        self.folder = store.tuning / agenda.dataset
        self.tuned = Tuned(store, agenda.dataset)
        self.verdicts: list[Verdict] = []
        self.first_stages: dict[str, Flat] = {}

    def run(self, placement: Placement) -> list[Verdict]:
        self.store.make(self.folder)
        self.logbook = Logbook(lambda: TrialTracker(self.store, self.agenda.dataset), self.say)
        with placement.open(self.say) as pool:
            first_stages = [self.agenda.trials(search, {}) for search in self.agenda.first_stages.values()]
            self._run_searches(first_stages, pool)
            rest = [self.agenda.trials(search, self._frozen(search)) for search in self.agenda.rest.values()]
            self._run_searches(rest, pool)
        return self.verdicts

    def _frozen(self, search: Search) -> Flat:
        """The settings that were chosen for the first stage of this search's method."""
        return self.agenda.suite.gathered(
            search.method, search.backbone, lambda name: self.first_stages.get(name, {})
        )

    def _finished(self, trial: Trial) -> Record | None:
        return read_finished(self.folder / f"{trial.run_id}.json")

    def _run_searches(self, searches: list[list[Trial]], pool: Pool) -> None:
        rows = self._screen(searches, pool)
        search_of = {trial.run_id: search for search in searches for trial in search}
        full = [trial for search in searches for trial in search if trial.run_id not in rows]
        for trial, row in self._rows(full, pool, "trials"):
            rows[trial.run_id] = row
            search = search_of[trial.run_id]
            if all(other.run_id in rows for other in search):
                search_rows = [rows[other.run_id] for other in search]
                self._choose(search, Verdict(trial.method, trial.part, search_rows))

    def _screen(self, searches: list[list[Trial]], pool: Pool) -> dict[str, dict[str, Any]]:
        """Give the trials their short runs. It returns the rows of those that go no further, by run id."""
        short_of = {}
        for search in searches:
            if len(search) >= FEWEST_SCREENED:
                for trial in search:
                    if short := self.agenda.screening(trial):
                        short_of[trial.run_id] = short
        finished = self._rows(list(short_of.values()), pool, "short runs")
        short_rows = {short.run_id: row for short, row in finished}

        stopped = {}
        for search in searches:
            if search[0].run_id not in short_of:
                continue
            rows = [short_rows[short_of[trial.run_id].run_id] for trial in search]
            kept = survivors([row.get("score") for row in rows])
            for i, (trial, row) in enumerate(zip(search, rows, strict=True)):
                if i not in kept:
                    status = _PRUNED if row["status"] == "ok" else row["status"]
                    stopped[trial.run_id] = row | {"status": status}
        return stopped

    def _rows(self, trials: list[Trial], pool: Pool, what: str) -> Iterator[tuple[Trial, dict[str, Any]]]:
        """Each trial's row as it finishes. It is stored and logged first."""
        data_key = "tuning", self.agenda.observed.fingerprint
        jobs = [
            Job(
                function=run_trial,
                item=trial,
                data_key=data_key,
                group=trial.run_id,
                name=f"{trial.method} {trial.part}, trial {trial.run_id}",
            )
            for trial in trials
        ]
        known = {trial.run_id for trial in trials if self._finished(trial)}
        if known:
            self.say(f"{len(known)} of {len(jobs)} {what} are finished already.")
        results = dispatch(jobs, lambda _: self.agenda.observed, pool, self._finished)
        for count, (trial, result) in enumerate(results, start=1):
            if trial.run_id not in known:
                record = trial.record(result.reason) if isinstance(result, Lost) else result
                result = self.store.write(self.folder, record)
                self.logbook.log(result)
                self.say(f"[{count}/{len(jobs)}] {_line(result['row'])}")
            yield trial, result["row"]

    def _choose(self, trials: list[Trial], verdict: Verdict) -> None:
        self.verdicts.append(verdict)
        if verdict.best is None:
            return
        winner = trials[verdict.best]
        if winner.part == FIRST_STAGE:
            self.first_stages[winner.method] = winner.values
        choice: dict[str, Any] = {
            "settings": winner.values,
            "score": verdict.rows[verdict.best]["score"],
            "space": self.space_name,
            "trials": len(trials),
        }
        if len(trials) < self.agenda.budget:  # The space had no more distinct candidates.
            choice["budget"] = self.agenda.budget
        choice |= {
            "failed": verdict.failed,
            "pruned": sum(row["status"] == _PRUNED for row in verdict.rows),
            "horizons": list(winner.scored_at),
            **asdict(self.agenda.point),
            "finished_at": max(row["finished_at"] for row in verdict.rows),
        }
        self.tuned.save(winner.method, winner.part, choice)


def _line(row: dict[str, Any]) -> str:
    if row["error"]:
        return f"{trial_name(row)}: FAILED: {row['error']}"
    return f"{trial_name(row)}: score {row['score']:.5g} ({row['fit_seconds']:.0f} s)"
