"""`benchmark verify` and `benchmark publish`."""

import math
from pathlib import Path
from typing import Annotated

import typer

from ...datasets.core.errors import InputError
from ...datasets.core.paths import expand_home
from .options import RESULTS, ConfigDir, SeveralResults, console

TOLERANCE = 0.15


def verify(
    overrides: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="[KEY=VALUE]...",
            help="Such as methods=gt,ha to select, and dataset.path=FOLDER for the runs on real vitals.",
        ),
    ] = None,
    suite: Annotated[str | None, typer.Option(metavar="NAME", help="By default, any.")] = None,
    cells: Annotated[int, typer.Option(min=1, metavar="N", help="How many to compute.")] = 6,
    seed: Annotated[int, typer.Option(min=0, metavar="N", help="Draws the sample.")] = 0,
    max_seconds: Annotated[
        float, typer.Option(min=0, metavar="S", help="Leave out the cells that took longer.")
    ] = math.inf,
    tolerance: Annotated[
        float, typer.Option(min=0, metavar="SHARE", help="Of the published RMSE. The bias gets twice that.")
    ] = TOLERANCE,
    against: Annotated[
        Path | None, typer.Option(metavar="DIR", help="A published study. By default the reference.")
    ] = None,
    config_dir: ConfigDir = None,
) -> None:
    """Compute a sample of the reference's cells again, and compare the scores. Nothing is stored."""
    console.print("Loading PyTorch, then choosing the cells to compute...")
    from ..reference.revisions import has_revised_data
    from ..reference.study import REFERENCE, Study
    from ..running.verify import candidates, changed_since, compare, require_known_classes, sample
    from ..suites.catalog import Catalog

    study = Study(against or REFERENCE)
    catalog = Catalog(config_dir)
    runs = candidates(study, suite, overrides or [], max_seconds)
    require_known_classes(runs, study, catalog)
    method_changed = changed_since(runs, study)
    data_changed = has_revised_data(runs)
    changed = method_changed | data_changed
    if changed.any():
        names = ", ".join(sorted({*runs.loc[method_changed, "method"], *runs.loc[data_changed, "dataset"]}))
        note = f"These methods or simulators have changed since their runs in {study.name}: {names}."
        if changed.all():
            raise InputError(f"{note} Choose others, or install the version in {study.root / 'study.json'}.")
        console.print(f"{note} Their {changed.sum()} cells are left out.")
    runs = runs[~changed]
    rows = sample(runs, cells, seed)
    seconds = sum(row["fit_seconds"] + row["predict_seconds"] for row in rows)
    console.print(
        f"Computing {len(rows)} of {len(runs)} cells of {study.name}, which took {seconds:.0f} s. "
        f"Sources: {', '.join(sorted(set(runs['source'])))}."
    )
    differing = 0
    for row in rows:
        comparison = compare(row, overrides or [], catalog, tolerance, study.settings[row["settings_id"]])
        console.print(str(comparison))
        if not comparison.agrees:
            differing += 1
    if differing:
        raise InputError(
            f"{differing} of {len(rows)} cells differ from {study.name}. Check your packages against the "
            f"versions in {study.root / 'study.json'}. If a method has changed, run and publish it anew."
        )
    console.print(f"All {len(rows)} agree within the tolerance of {tolerance:.0%}.")


def publish(
    out: Annotated[Path, typer.Option(metavar="DIR", help="A new folder, or a study to add to.")],
    results: SeveralResults = None,
    suite: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="May be repeated. By default, all.")
    ] = None,
) -> None:
    """Write results as a bundle: a folder with scores, settings, your methods' code and the hardware."""
    folders = results or [RESULTS]
    console.print(f"Reading the results in {', '.join(map(str, folders))}...")
    from ..reference.holders import open_holders
    from ..reference.publish import publish as write_study

    for line in write_study(open_holders(folders), expand_home(out), suite or []):
        console.print(line)
