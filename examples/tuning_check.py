"""What tuning did to the true error: the chosen trial against the defaults and the other full trials.

Run it after `benchmark tune`, with that command's suite, results folder and overrides:

python examples/tuning_check.py --suite mimic_long_horizon backbones=lstm taus=3,10 seeds=100,101,102

The other trials are run on the first seed alone. Nothing that it finds changes a setting.
"""

import argparse
from dataclasses import replace
from pathlib import Path

import pandas as pd
from rich.console import Console

from deepblip.benchmark.pool.placement import Placement
from deepblip.benchmark.running.runner import complete_grid
from deepblip.benchmark.storage.names import digest
from deepblip.benchmark.storage.store import Store, read_records
from deepblip.benchmark.suites.catalog import Catalog
from deepblip.benchmark.suites.grid import Cell, Grid, plan_grid
from deepblip.benchmark.suites.suite import suite_parts
from deepblip.benchmark.suites.tuned import NO_BACKBONE, tuned_name


def other_trials(grid: Grid, trials: Path) -> list[Cell]:
    """Each trial that was trained in full and not chosen, as a method named `NAME-NUMBER`."""
    return [
        replace(
            cell,
            method=f"{cell.method}-{row['number']}",
            settings=settings,
            run_id=digest([cell.run_id, settings]),
        )
        for record in read_records(trials)
        for row, settings in [(record["row"], record["config"]["method"])]
        if row["status"] == "ok" and not row.get("screening")
        for cell in grid.cells
        if (cell.method, cell.seed) == (row["method"], grid.cells[0].seed)
        and row["part"] in (cell.backbone, NO_BACKBONE)
        and digest(settings) != digest(cell.settings)
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--suite", required=True)
    parser.add_argument("--results", type=Path, default=Path("results"))
    parser.add_argument("--jobs", type=int, default=1)
    parser.add_argument("overrides", nargs="*")
    arguments = parser.parse_args()
    store = Store(arguments.results)
    tuned, untuned = (
        plan_grid(Catalog(), arguments.suite, [*arguments.overrides, f"tuned={value}"], store)
        for value in ("true", "false")
    )
    trials = store.tuning / tuned_name(suite_parts(Catalog(), arguments.suite, arguments.overrides)[0])
    grids = {"tuned": tuned, "untuned": untuned, "trials": replace(tuned, cells=other_trials(tuned, trials))}
    placement = Placement("cpu", arguments.jobs)
    runs = pd.DataFrame(
        record["row"]
        | {
            "kind": kind,
            "method": record["row"]["method"].partition("-")[0],
            "trial": record["row"]["method"],
        }
        for kind, grid in grids.items()
        for record in complete_grid(replace(grid, suite=f"check_{kind}"), store, placement, Console())
    )
    place = ["method", "backbone"]
    means = runs[runs["kind"] != "trials"].pivot_table("rmse", place, ["tau", "kind"])
    first = runs[(runs["seed"] == tuned.cells[0].seed) & (runs["kind"] != "untuned")]
    by_trial = first.groupby([*place, "trial"])["rmse"].mean()
    chosen = first[first["kind"] == "tuned"].groupby(place)["rmse"].mean()
    means["", "full trials"] = by_trial.groupby(place).size()
    means["", "chosen over best"] = chosen / by_trial.groupby(place).min()
    print(means.round(2).to_string())


if __name__ == "__main__":
    main()
