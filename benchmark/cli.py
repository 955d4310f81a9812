"""The `benchmark` command. Each subcommand imports what it needs, so that --help does not wait for torch."""

import gc
import shlex
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ..datasets.core.errors import InputError
from .commands.options import (
    RESULTS,
    CheckedDevice,
    ConfigDir,
    Device,
    DryRun,
    Jobs,
    Overrides,
    Results,
    Scheduler,
    SuiteName,
    Timeout,
    console,
)
from .commands.own_data import register
from .commands.reference import publish, verify
from .suites.catalog import Catalog

if TYPE_CHECKING:
    from .pool.choice import Placement
    from .storage.store import Store
    from .tuning.agenda import Plan

app = typer.Typer(
    help="Compare estimators of treatment effects over time.",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)


@app.command("list")
def list_(config_dir: ConfigDir = None) -> None:
    """List the suites, methods, backbones, datasets, ICU sources and search spaces."""
    from .commands.listing import listing

    console.print(listing(Catalog(config_dir)))


@app.command()
def run(
    suite: SuiteName,
    overrides: Overrides = None,
    results: Results = RESULTS,
    jobs: Jobs = None,
    device: Device = "auto",
    config_dir: ConfigDir = None,
    dry_run: DryRun = False,
    scheduler: Scheduler = None,
    timeout: Timeout = None,
) -> None:
    """Run a suite's grid. Finished runs are skipped, so the same command resumes."""
    catalog = _checked_catalog(config_dir, suite)
    from .commands.dry_run import heading, preview
    from .measures import TIMES
    from .pool.choice import Placement
    from .report.summary import printed_summary
    from .running.progress import RunProgress
    from .running.runner import pending_cells, sweep
    from .storage.store import Store
    from .suites.grid import plan_grids

    store = Store(results)
    placement = _warned(Placement(device, jobs, scheduler, catalog.folder, timeout))
    grids = [grid._on(placement._device_name) for grid in plan_grids(catalog, suite, overrides or [], store)]
    if TIMES in grids[0].cells[0].measures:
        console.print("This suite measures times. Leave the machine idle, and do not add workers.")
        placement.jobs = None if scheduler else jobs or 1
    if dry_run:
        for text in preview(grids, store, placement):
            console.print(text)
        return
    rows, pending = [], [cell for grid in grids for cell in pending_cells(grid, store)]
    progress = RunProgress(console, pending, 1)
    if len(grids) > 1:
        console.print(f"{len(grids)} datasets, with {len(pending)} runs to do in all.")
    for grid in grids:
        console.print(heading(grid, placement))
        with _resumable():
            records = sweep(grid, store, placement, console, progress, grid is grids[-1])
        console.print(f"\n{printed_summary(records)}\n")
        rows += [record["row"] for record in records]
    option = "" if results == RESULTS else f" --results {shlex.quote(str(results))}"
    console.print(f"Rows: {results / suite / 'runs.csv'}")
    console.print(f"Compare runs with 'benchmark ui{option}'. Write tables with 'benchmark report{option}'.")
    if failed := sum(row["status"] == "failed" for row in rows):
        raise InputError(
            f"{failed} of {len(rows)} runs failed. Their tracebacks are in {results / suite / 'runs'}, "
            "and the same command tries them again."
        )


@app.command()
def tune(
    suite: SuiteName,
    overrides: Overrides = None,
    trials: Annotated[int, typer.Option(min=1, metavar="N", help="For each estimator and backbone.")] = 20,
    space: Annotated[str, typer.Option(metavar="NAME", help="small, paper, or one of your own.")] = "small",
    results: Results = RESULTS,
    jobs: Jobs = None,
    device: Device = "auto",
    config_dir: ConfigDir = None,
    dry_run: DryRun = False,
    scheduler: Scheduler = None,
    timeout: Timeout = None,
) -> None:
    """Search each estimator's settings on validation patients. 'run' then uses them on this data."""
    catalog = _checked_catalog(config_dir, suite)
    catalog.require("search", space)
    from .pool.choice import Placement
    from .storage.store import Store
    from .suites.suite import suite_parts
    from .suites.tuned import dataset_name
    from .tuning.agenda import Plan
    from .tuning.space import load_space

    store = Store(results)
    placement = _warned(Placement(device, jobs, scheduler, catalog.folder, timeout))
    parts = suite_parts(catalog, suite, overrides or [])
    if swept := [key for part in parts for key in part.swept if not key.startswith("dataset.")]:
        raise InputError(
            f"tune takes one value for {swept[0]}. Give one, or put its values in the search space."
        )
    # A dataset has one file of tuned settings, so only the first of its swept forms is searched.
    first = {dataset_name(p.simulator): p.config["dataset"] for p in reversed(parts)}
    parts = [p for p in parts if p.config["dataset"] == first[dataset_name(p.simulator)]]
    for plan in [Plan(part, load_space(catalog, space), trials) for part in parts]:
        _tune(plan, store, space, placement, dry_run)


def _warned(placement: "Placement") -> "Placement":
    if placement._warning:
        console.print(placement._warning)
    return placement


def _checked_catalog(config_dir: Path | None, suite: str) -> Catalog:
    catalog = Catalog(config_dir)
    catalog.require("suite", suite)
    console.print(f"Loading PyTorch, then checking the settings and the data of {suite}...")
    return catalog


def _tune(plan: "Plan", store: "Store", space: str, placement: "Placement", dry_run: bool) -> None:
    from tabulate import tabulate

    from .tuning.search import Tuner

    tuner, point = Tuner(plan, store, space, console.print), plan.point
    console.print(
        f"Tuning on {placement}: {len(plan.searches)} searches of {plan.budget} trials in '{space}'.\n"
        f"Data: {plan.suite.simulator.describe()}; gamma {point.gamma:g}, tau {point.tau}, seed {point.seed}."
    )
    if dry_run:
        console.print(
            tabulate(
                [(s.method, s.part, ", ".join(s.ranges)) for s in plan.searches], ["method", "part", "keys"]
            )
        )
        return
    with _resumable():
        verdicts = tuner.run(placement)
    rows = [
        (v.method, v.part, len(v.rows), v.failed, v.best, None if v.best is None else v.rows[v.best]["score"])
        for v in verdicts
    ]
    console.print(f"\n{tabulate(rows, ['method', 'part', 'trials', 'failed', 'best trial', 'its score'])}\n")
    if empty := [f"{v.method} ({v.part})" for v in verdicts if v.best is None]:
        raise InputError(
            f"Every trial failed for {', '.join(empty)}. Their tracebacks are in {tuner.folder}, and the "
            "same command tries them again."
        )
    console.print(f"Settings: {tuner.tuned.file}. 'benchmark run' uses them unless you add tuned=false.")


@contextmanager
def _resumable() -> Iterator[None]:
    try:
        yield
    except KeyboardInterrupt:
        console.print("Interrupted. Finished runs are stored, and the same command resumes.")
        raise


@app.command()
def report(
    results: Results = RESULTS,
    out: Annotated[
        Path | None,
        typer.Option(
            metavar="DIR",
            help="By default reports, or RESULTS/report if that would replace the committed one.",
        ),
    ] = None,
    reference: Annotated[
        bool, typer.Option(help="Add the published results of the suites and methods that you have not run.")
    ] = True,
    show: Annotated[str | None, typer.Option(metavar="SUITE", help="Print this suite's table last.")] = None,
    focus: Annotated[
        str | None,
        typer.Option(metavar="METHOD", help="Report on this method, to RESULTS/report_METHOD by default."),
    ] = None,
    metric: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME",
            help="Score the stored predictions by rmse, mae, wrong_sign, rank_correlation or "
            "FILE.py:FUNCTION. It can be repeated.",
        ),
    ] = None,
    by: Annotated[
        str | None, typer.Option(metavar="FEATURE", help="Split the scores by a feature, 'step' or 'plan'.")
    ] = None,
    overrides: Annotated[
        list[str] | None, typer.Argument(metavar="[dataset.path=FOLDER]", help="Your vitals, for --by.")
    ] = None,
    config_dir: ConfigDir = None,
) -> None:
    """Write the paper's tables and figures, the verdict on its claims, and a summary of each suite."""
    console.print("Reading the results...")
    from .commands import report

    asked = report.questions(focus, metric or [], by, overrides or [], config_dir)
    report.report(results, out, reference, show, console.print, asked)


@app.command()
def ui(
    results: Results = RESULTS,
    port: Annotated[int, typer.Option(min=1, max=65535, metavar="N")] = 5000,
    reference: Annotated[
        bool, typer.Option("--reference", help="Show the reference results too, as before your first run.")
    ] = False,
) -> None:
    """Serve the MLflow UI on this machine alone."""
    console.print("Loading MLflow...")
    from .commands.ui import is_new, serve
    from .reference.study import Study, is_study
    from .storage.store import Store

    store, study = (Store(RESULTS), Study(results)) if is_study(results) else (Store(results), None)
    if not study and (reference or (results == RESULTS and is_new(store))):
        study = Study()
    serve(store, port, console.print, study)


@app.command()
def doctor(overrides: Overrides = None, device: CheckedDevice = "auto", config_dir: ConfigDir = None) -> None:
    """Check the installation, the GPU and each method, and recommend --device and --jobs."""
    catalog = Catalog(config_dir)
    console.print("Loading PyTorch...")
    from .commands import doctor

    doctor.doctor(catalog, device, overrides or [], console.print)


app.command()(verify)
app.command()(publish)
register(app)


@contextmanager
def _quiet_interruption() -> Iterator[None]:
    """A library that Ctrl-C stops in the middle of its import may raise any error in its place."""
    is_main = threading.current_thread() is threading.main_thread()
    if not is_main or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        yield
        return
    presses = []

    def interrupt(*_: object) -> None:
        presses.append(True)
        raise KeyboardInterrupt

    signal.signal(signal.SIGINT, interrupt)
    try:
        yield
    except (Exception, KeyboardInterrupt):
        if presses:
            sys.exit(130)
        raise
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)


def main() -> None:
    gc.set_threshold(50_000)  # by default, collecting takes a fifth of the time of PyTorch's import
    try:
        with _quiet_interruption():
            app(prog_name="benchmark")
    except InputError as error:
        sys.exit(f"Error: {error}")
    except OSError as error:
        sys.exit(
            f"Error: Cannot use {error.filename or 'a file'}: {error.strerror or error}. "
            "Check the path, its permissions and the free space."
        )
