"""The options and the console that several commands share."""

import os
from pathlib import Path
from typing import Annotated, Any

import typer
from rich.console import Console

# Names and paths are printed as they are, never read as markup.
console = Console(markup=False, highlight=False, emoji=False, soft_wrap=True)

RESULTS = Path("results")
Results = Annotated[Path, typer.Option(metavar="DIR", help="The result store.")]
SeveralResults = Annotated[
    list[Path] | None,
    typer.Option(
        metavar="DIR", help="A result store or a published bundle; may be repeated. By default results."
    ),
]
ConfigDir = Annotated[
    Path | None,
    typer.Option(
        metavar="DIR", help="A folder with your own method/, dataset/, suite/ or search/ configs and modules."
    ),
]
SuiteName = Annotated[str, typer.Option(metavar="NAME", help="See 'benchmark list'.")]
Overrides = Annotated[
    list[str] | None,
    typer.Argument(
        metavar="[KEY=VALUE]...", help="Such as 'methods=[deepblip,ha]' seeds=0,1 training.epochs=10."
    ),
]
Jobs = Annotated[
    int | None,
    typer.Option(
        min=1, metavar="N", help="Worker processes. By default as many as the cores and the memory allow."
    ),
]
Timeout = Annotated[
    float | None, typer.Option(metavar="SECONDS", help="A run that takes longer fails, and the rest go on.")
]


def _hiding_gpus(device: str) -> str:
    """Hide the GPUs for `--device cpu`. Otherwise Lightning takes memory on a GPU that others may use."""
    if device == "cpu":
        os.environ["CUDA_VISIBLE_DEVICES"] = ""
    return device


_DEVICE: dict[str, Any] = {"metavar": "auto|cpu|cuda", "help": "auto takes a GPU if there is one."}
Device = Annotated[str, typer.Option(**_DEVICE, callback=_hiding_gpus)]
CheckedDevice = Annotated[str, typer.Option(**_DEVICE)]  # for a command that lists the GPUs in any case
Scheduler = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="Work on this Dask cluster, as in tcp://HOST:8786.")
]
DryRun = Annotated[bool, typer.Option("--dry-run", help="Check and list the work, and train nothing.")]
