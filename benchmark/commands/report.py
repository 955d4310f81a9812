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
COMMITTED = REFERENCE.parents[1] / REPORTS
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
    if out is None:
        out = _default_folder(results, holder, asked, say)
    for line in write_report(store, study, asked, out=expand_home(out), brief=show is not None):
        say(line)
    if show is not None:
        for _, runs in holder.table(show).groupby("data_id"):
            say(f"\n{summary_table(runs).plain()}")


def _default_folder(
    results: Path, holder: Store | Study, asked: Questions, say: Callable[[str], None]
) -> Path:
    """In a clone, nothing but the published report is written to the folder that holds it."""
    if isinstance(holder, Store):
        own_folder = results
        is_published = not holder.suites()
    else:
        own_folder = RESULTS
        is_published = holder.root == REFERENCE
    if asked.focus:
        return own_folder / f"report_{asked.focus}"
    if REPORTS.resolve() == COMMITTED and (asked.metrics or asked.by or not is_published):
        out = own_folder / "report"
        say(f"The folder {REPORTS} holds the published report, so yours goes to {out}.")
        return out
    return REPORTS
