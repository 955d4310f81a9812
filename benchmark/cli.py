"""The `benchmark` command. Each subcommand imports what it needs, so that --help does not wait for torch."""

import shlex
import sys
from pathlib import Path
from typing import Annotated

import typer
from rich.console import Console
from tabulate import tabulate

from ..datasets.errors import InputError
from ..datasets.paths import expand_home
from .own_data.commands import register

app = typer.Typer(
    help="Compare estimators of treatment effects over time.",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
# Names and paths are printed as they are, never read as markup.
console = Console(markup=False, highlight=False, emoji=False, soft_wrap=True)

RESULTS = Path("results")
Results = Annotated[Path, typer.Option(metavar="DIR", help="The result store.")]
ConfigDir = Annotated[
    Path | None,
    typer.Option(metavar="DIR", help="A folder with your own method/ or suite/ configs and modules."),
]


@app.command("list")
def list_(config_dir: ConfigDir = None) -> None:
    """List the suites, methods, backbones and ICU sources."""
    from .catalog import Catalog
    from .listing import listing

    console.print(listing(Catalog(config_dir)))


@app.command()
def run(
    suite: Annotated[str, typer.Option(metavar="NAME", help="See 'benchmark list'.")],
    overrides: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="[KEY=VALUE]...", help="Such as 'methods=[deepblip,ha]' seeds=0,1 training.epochs=10."
        ),
    ] = None,
    results: Results = RESULTS,
    jobs: Annotated[int, typer.Option(min=1, metavar="N", help="Simulated datasets to work on at once.")] = 1,
    device: Annotated[
        str, typer.Option(metavar="auto|cpu|cuda", help="auto takes a GPU if there is one.")
    ] = "auto",
    config_dir: ConfigDir = None,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Check and list the grid, and train nothing.")
    ] = False,
) -> None:
    """Run a suite's grid. Finished runs are skipped, so the same command resumes."""
    from ..methods.training import resolve_device
    from .catalog import Catalog
    from .grid import plan_grid
    from .report.summary import summary_table
    from .runner import finished_runs, run_grid
    from .store import Store, as_table

    device, store = resolve_device(device).type, Store(results)
    grid = plan_grid(Catalog(config_dir), suite, overrides or [])
    console.print(f"Suite {suite}: {len(grid.cells)} runs on {device}.\nData: {grid.data_columns['data']}.")
    if dry_run:
        done = finished_runs(grid, store)
        rows = [
            (c.method, c.backbone, c.gamma, c.tau, c.seed, "finished" if c.run_id in done else "to run")
            for c in grid.cells
        ]
        console.print(tabulate(rows, ["method", "backbone", "gamma", "tau", "seed", "state"]))
        return
    try:
        table = as_table([record["row"] for record in run_grid(grid, store, device, jobs, console)])
    except KeyboardInterrupt:
        console.print("Interrupted. Finished runs are stored, and the same command resumes.")
        raise
    option = "" if results == RESULTS else f" --results {shlex.quote(str(results))}"
    console.print(f"\n{summary_table(table).plain()}\n\nRows: {results / suite / 'runs.csv'}")
    console.print(f"Compare runs with 'benchmark ui{option}'. Write tables with 'benchmark report{option}'.")
    if failed := int((table["status"] == "failed").sum()):
        raise InputError(
            f"{failed} of {len(table)} runs failed. Their tracebacks are in {results / suite / 'runs'}, "
            "and the same command tries them again."
        )


@app.command()
def report(
    results: Results = RESULTS,
    out: Annotated[Path, typer.Option(metavar="DIR", help="Where to write.")] = Path("reports"),
) -> None:
    """Write the paper's tables and figures, and a summary of each suite, from the runs that exist."""
    from .report.write import write_report
    from .store import Store

    for line in write_report(Store(results), expand_home(out)):
        console.print(line)


@app.command()
def ui(
    results: Results = RESULTS,
    port: Annotated[int, typer.Option(min=1, max=65535, metavar="N")] = 5000,
) -> None:
    """Serve the MLflow UI on this machine alone."""
    from .store import Store
    from .ui import serve

    serve(Store(results), port, console.print)


register(app)


def main() -> None:
    try:
        app(prog_name="benchmark")
    except InputError as error:
        sys.exit(f"Error: {error}")
    except OSError as error:
        sys.exit(
            f"Error: Cannot use {error.filename or 'a file'}: {error.strerror or error}. "
            "Check the path, its permissions and the free space."
        )
