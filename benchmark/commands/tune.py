"""`benchmark tune`: run the searches that a suite needs, and print their winners."""

from collections.abc import Sequence
from pathlib import Path

from tabulate import tabulate

from ...datasets.core.errors import InputError
from ..pool.placement import Placement
from ..storage.store import Store
from ..suites.building import Config
from ..suites.catalog import Catalog
from ..suites.suite import Suite, suite_parts
from ..suites.tuned import dataset_name
from ..tuning.agenda import Agenda
from ..tuning.search import Tuner
from ..tuning.space import load_space
from .interruption import resumable
from .options import console


def tune(
    catalog: Catalog,
    suite: str,
    overrides: Sequence[str],
    results: Path,
    placement: Placement,
    *,
    space: str,
    trials: int,
    dry_run: bool,
) -> None:
    store = Store(results)
    parts = _parts_to_tune(suite_parts(catalog, suite, overrides))
    # Every agenda is made, and so checked, before the first one trains.
    agendas = [Agenda(part, load_space(catalog, space), trials) for part in parts]
    for agenda in agendas:
        tuner = Tuner(agenda, store, space, console.print)
        point = agenda.point
        console.print(
            f"Tuning on {placement}: "
            f"{len(agenda.searches)} searches of {agenda.budget} trials in '{space}'.\n"
            f"Data: {agenda.suite.simulator.describe()}; "
            f"gamma {point.gamma:g}, tau {point.tau}, seed {point.seed}."
        )
        if dry_run:
            rows = [(search.method, search.part, ", ".join(search.ranges)) for search in agenda.searches]
            console.print(tabulate(rows, ["method", "part", "keys"]))
        else:
            _search(tuner, placement)


def _parts_to_tune(parts: list[Suite]) -> list[Suite]:
    """A dataset has one file of tuned settings, so only the first of its swept forms is searched."""
    if swept := [key for part in parts for key in part.swept if not key.startswith("dataset.")]:
        raise InputError(
            f"tune takes one value for {swept[0]}. Give one, or put its values in the search space."
        )
    first_forms: dict[str, Config] = {}
    for part in parts:
        first_forms.setdefault(dataset_name(part.simulator), part.config["dataset"])
    return [part for part in parts if part.config["dataset"] == first_forms[dataset_name(part.simulator)]]


def _search(tuner: Tuner, placement: Placement) -> None:
    with resumable():
        verdicts = tuner.run(placement)
    rows = []
    for verdict in verdicts:
        score = None if verdict.best is None else verdict.rows[verdict.best]["score"]
        rows.append((verdict.method, verdict.part, len(verdict.rows), verdict.failed, verdict.best, score))
    console.print(f"\n{tabulate(rows, ['method', 'part', 'trials', 'failed', 'best trial', 'its score'])}\n")
    if failed := [f"{verdict.method} ({verdict.part})" for verdict in verdicts if verdict.best is None]:
        raise InputError(
            f"Every trial failed for {', '.join(failed)}. Their tracebacks are in {tuner.folder}, and the "
            "same command tries them again."
        )
    console.print(f"Settings: {tuner.tuned.file}. 'benchmark run' uses them unless you add tuned=false.")
