"""The `benchmark` command. Each subcommand imports what it needs, so that --help does not wait for torch."""

import gc
import sys
from pathlib import Path
from typing import Annotated

import typer

from ..datasets.core.errors import InputError
from .api import report as write_report, run as run_suite, tune as tune_suite
from .commands.interruption import quiet_interruption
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
    SeveralResults,
    SuiteName,
    Timeout,
    console,
)
from .commands.own_data import register
from .commands.reference import publish, verify
from .suites.catalog import Catalog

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
    rows = run_suite(
        suite,
        overrides or [],
        results,
        jobs=jobs,
        device=device,
        config_dir=config_dir,
        scheduler=scheduler,
        timeout=timeout,
        dry_run=dry_run,
    )
    if failed := (rows["status"] == "failed").sum():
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
    tune_suite(
        suite,
        overrides or [],
        results,
        trials=trials,
        space=space,
        jobs=jobs,
        device=device,
        config_dir=config_dir,
        scheduler=scheduler,
        timeout=timeout,
        dry_run=dry_run,
    )


@app.command()
def report(
    results: SeveralResults = None,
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
    write_report(
        results or RESULTS,
        out,
        reference=reference,
        show=show,
        focus=focus,
        metrics=metric or [],
        by=by,
        overrides=overrides or [],
        config_dir=config_dir,
    )


@app.command()
def ui(
    results: SeveralResults = None,
    port: Annotated[int, typer.Option(min=1, max=65535, metavar="N")] = 5000,
    reference: Annotated[
        bool, typer.Option("--reference", help="Show the reference results too, as before your first run.")
    ] = False,
) -> None:
    """Serve the MLflow UI on this machine alone."""
    console.print("Loading MLflow...")
    from .commands import ui

    ui.ui(results or [RESULTS], port, reference, console.print)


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


def main() -> None:
    gc.set_threshold(50_000)  # at the default, garbage collection takes a fifth of PyTorch's import time
    try:
        with quiet_interruption():
            app(prog_name="benchmark")
    except InputError as error:
        sys.exit(f"Error: {error}")
    except OSError as error:
        sys.exit(
            f"Error: Cannot use {error.filename or 'a file'}: {error.strerror or error}. "
            "Check the path, its permissions and the free space."
        )
