"""`benchmark report`: whose results it takes, and where it writes."""

from collections.abc import Callable, Sequence
from pathlib import Path

from ...datasets.core.errors import InputError, unknown
from ...datasets.core.paths import expand_home
from ..measures.metrics import named_metric
from ..reference.holders import Holder, open_holders, with_reference
from ..reference.study import REFERENCE, is_study
from ..report.items.questions import Questions
from ..report.summary import summary_table
from ..report.tidy.sources import read_runs
from ..report.tidy.subgroups import Subgroups
from ..report.write import write_report
from ..storage.store import Store
from ..suites.catalog import Catalog
from .options import RESULTS

REPORTS = Path("reports")
_PATH_OVERRIDE = "dataset.path="


def questions(
    focus: str | None, metrics: list[str], by: str | None, overrides: list[str], config_dir: Path | None
) -> Questions:
    catalog = Catalog(config_dir)
    are_all_paths = all(text.startswith(_PATH_OVERRIDE) for text in overrides)
    if overrides and (by is None or not are_all_paths):
        raise InputError(
            "The only override of report is dataset.path=FOLDER, with --by. Leave out the others."
        )
    named = [named_metric(text) for text in dict.fromkeys(metrics)]
    if len({metric.name for metric in named}) < len(named):
        raise InputError("Two of these metrics have the same name. Rename one of the functions.")
    if by is None:
        return Questions(focus, named)
    path = overrides[-1].removeprefix(_PATH_OVERRIDE) if overrides else None
    return Questions(focus, named, by=Subgroups(by, catalog, path))


def report(
    results: Sequence[Path],
    out: Path | None,
    reference: bool,
    show: str | None,
    say: Callable[[str], None],
    asked: Questions,
) -> Path:
    given = open_holders(results)
    for holder in given:
        # A mistyped folder must not give the published figures.
        if isinstance(holder, Store) and not (reference and holder.root == RESULTS.resolve()):
            holder.require_suites()
    holders = with_reference(given) if reference else given
    suites = sorted({suite for holder in given for suite in holder.suites()})
    if show is not None and show not in suites:
        raise unknown("suite with results", show, suites)
    own_folder = results[0] if isinstance(given[0], Store) else RESULTS
    if out is None and asked.focus:
        out = own_folder / f"report_{asked.focus}"
    elif any(_would_replace_published(expand_home(out or REPORTS), holder, asked) for holder in given):
        if out is not None:
            raise InputError(f"{out} holds the published report. Give --out another folder for yours.")
        out = own_folder / "report"
        say(f"The folder {REPORTS} holds the published report, so yours goes to {out}.")
    folder = expand_home(out or REPORTS)
    for line in write_report(holders, asked, out=folder, brief=show is not None):
        say(line)
    for holder in given:
        if show is not None and show in holder.suites():
            for _, runs in read_runs(show, holder).groupby("data_id"):
                say(f"\n{summary_table(runs).plain()}")
    return folder


def _would_replace_published(out: Path, holder: Holder, asked: Questions) -> bool:
    """A clone is known by its published study, since the package may be installed somewhere else."""
    clone = out.resolve().parent
    published = clone.joinpath(*REFERENCE.parts[-2:])
    if out.resolve().name != REPORTS.name or not is_study(published):
        return False
    if asked.focus or asked.metrics or asked.by:
        return True
    if isinstance(holder, Store):
        return bool(holder.suites())
    return holder.root not in (REFERENCE, published.resolve())
