"""`benchmark report`: whose results it takes, and where it writes."""

from collections.abc import Callable
from pathlib import Path

from ...datasets.core.errors import InputError, unknown
from ...datasets.core.paths import expand_home
from ..measures.metrics import named_metric
from ..reference.study import REFERENCE, Study, is_study
from ..report.items.questions import Questions
from ..report.summary import summary_table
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
    results: Path,
    out: Path | None,
    reference: bool,
    show: str | None,
    say: Callable[[str], None],
    asked: Questions,
) -> None:
    holder = Study(results) if is_study(results) else Store(results)
    store: Store | None = None
    study: Study | None = None
    if isinstance(holder, Study):
        study = holder
    else:
        store = holder
        if reference:
            study = Study()
        if results != RESULTS:
            store.require_suites()  # a mistyped folder must not give the published figures
    if show is not None and show not in holder.suites():
        raise unknown("suite with results", show, holder.suites())
    own_folder = results if isinstance(holder, Store) else RESULTS
    if out is None and asked.focus:
        out = own_folder / f"report_{asked.focus}"
    elif _would_replace_published(expand_home(out or REPORTS), holder, asked):
        if out is not None:
            raise InputError(f"{out} holds the published report. Give --out another folder for yours.")
        out = own_folder / "report"
        say(f"The folder {REPORTS} holds the published report, so yours goes to {out}.")
    for line in write_report(store, study, asked, out=expand_home(out or REPORTS), brief=show is not None):
        say(line)
    if show is not None:
        for _, runs in holder.table(show).groupby("data_id"):
            say(f"\n{summary_table(runs).plain()}")


def _would_replace_published(out: Path, holder: Store | Study, asked: Questions) -> bool:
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
