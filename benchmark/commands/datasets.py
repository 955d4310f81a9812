"""The subcommands that write or fetch a dataset. Each imports what it needs, so that --help is quick."""

import shlex
from itertools import islice
from pathlib import Path
from typing import Annotated

import typer

from ...datasets.core.errors import InputError, unknown
from ...datasets.core.paths import download_folder, expand_home
from ..own_data.defaults import PHYSIONET_2019
from ..storage.files import writable
from ..suites.catalog import Catalog
from .options import ConfigDir, console


def export(
    dataset: Annotated[str, typer.Argument(metavar="DATASET", help="See 'benchmark list'.")],
    out: Annotated[Path, typer.Option(metavar="DIR", help="Gets the files data and truth.")],
    overrides: Annotated[
        list[str] | None, typer.Argument(metavar="[KEY=VALUE]...", help="Such as dataset.patients=500.")
    ] = None,
    gamma: Annotated[float, typer.Option(metavar="X", help="The strength of confounding.", min=0)] = 1.0,
    horizon: Annotated[int, typer.Option(metavar="N", help="Of the true effects.", min=0, max=100)] = 2,
    seed: Annotated[int, typer.Option(min=0, metavar="N")] = 0,
    format: Annotated[str, typer.Option(metavar="csv|tsv|parquet|xlsx")] = "csv",
    force: Annotated[bool, typer.Option("--force", help="Replace files that exist.")] = False,
    config_dir: ConfigDir = None,
) -> None:
    """Write a simulated dataset and its true effects as long tables."""
    Catalog(config_dir).require("dataset", dataset)
    console.print(f"Simulating {dataset}...")
    from ..own_data.output import FORMATS, write_table
    from ..suites.configured import configured_simulator
    from .export import simulated_tables

    if format not in FORMATS:
        raise unknown("format", format, FORMATS)
    simulator = configured_simulator(dataset, overrides or [], config_dir)
    simulator.check_gamma(gamma)
    unwrapped = getattr(simulator, "simulator", simulator)  # `Harder` wraps another simulator
    vitals = getattr(unwrapped, "path", None)
    inputs = [vitals] if vitals else []
    paths = [writable(out / f"{name}.{format}", *inputs) for name in ("data", "truth")]
    for path in paths:
        if path.exists() and not force:
            raise InputError(f"{path} exists. Choose another folder, or replace it with --force.")
    console.print(f"Data: {simulator.describe()}.")
    for path, frame in zip(paths, simulated_tables(simulator, gamma, seed, horizon), strict=True):
        write_table(frame, path)
        console.print(f"{path}: {len(frame):,} rows of {', '.join(frame.columns)}")


def download(
    source: Annotated[str, typer.Argument(metavar="physionet2019")],
    folder: Annotated[
        Path | None, typer.Argument(metavar="[DIR]", help="By default your cache folder.")
    ] = None,
    patients: Annotated[
        int, typer.Option(metavar="N", help="The first N stays of the cohort.", min=1, max=1000)
    ] = 1000,
    url: Annotated[
        str, typer.Option(metavar="ADDRESS", help="The folder on PhysioNet, or a mirror of it.")
    ] = PHYSIONET_2019,
) -> None:
    """Fetch the open ICU cohort's files. The same command resumes."""
    from . import download as fetching

    if source != "physionet2019":
        raise unknown("download", source, ["physionet2019"])
    console.print(fetching.TERMS)
    checksums = dict(islice(fetching.cohort_checksums().items(), patients))
    fetching.download(checksums, url, expand_home(folder or download_folder(source)), console)
    keys = ["dataset.source=physionet2019"]
    if folder:
        keys.append(f"dataset.path={folder}")
    keys.append(f"dataset.patients={patients}")
    console.print(
        f"Every checksum is right. Next: benchmark run --suite mimic_long_horizon {shlex.join(keys)}"
    )
