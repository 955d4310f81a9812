"""`benchmark report`: whose results it takes, and where it writes."""

from collections.abc import Callable
from pathlib import Path

from ...datasets.core.errors import InputError, unknown
from ...datasets.core.paths import expand_home
from ..measures.metrics import named_metric
from ..reference.study import REFERENCE, Study, is_study
from ..report.questions import Questions
from ..report.subgroups import Subgroups
from ..report.summary import summary_table
from ..report.write import write_report
from ..storage.store import Store
from ..suites.catalog import Catalog
from .options import RESULTS

REPORTS = Path("reports")
COMMITTED = REFERENCE.parents[1] / REPORTS


def questions(
    focus: str | None, metrics: list[str], by: str | None, overrides: list[str], config_dir: Path | None
) -> Questions:
    catalog, paths = Catalog(config_dir), [text.removeprefix("dataset.path=") for text in overrides]
    if not all(text.startswith("dataset.path=") for text in overrides) or (paths and by is None):
        raise InputError(
            "The only override of report is dataset.path=FOLDER, with --by. Leave out the others."
        )
    named = [named_metric(text) for text in dict.fromkeys(metrics)]
    if len({metric.name for metric in named}) < len(named):
        raise InputError("Two of these metrics have the same name. Rename one of the functions.")
    return Questions(focus, named, None if by is None else Subgroups(by, catalog, *paths[-1:]))


def report(
    results: Path,
    out: Path | None,
    reference: bool,
    show: str | None,
    say: Callable[[str], None],
    asked: Questions | None = None,
) -> None:
    asked = asked or Questions()
    holder = Study(results) if is_study(results) else Store(results)
    store, study = (None, holder) if isinstance(holder, Study) else (holder, Study() if reference else None)
    if store and results != RESULTS:
        store.require_suites()  # a mistyped folder must not give the published figures
    if show is not None and show not in holder.suites():
        raise unknown("suite with results", show, holder.suites())
    if out is None and asked.focus:
        out = (results if store else RESULTS) / f"report_{asked.focus}"
    if out is None:
        out = REPORTS
        is_published = not store.suites() if store else holder.root == REFERENCE
        if out.resolve() == COMMITTED and (asked.metrics or asked.by or not is_published):
            out = (results if store else RESULTS) / "report"
            say(f"The folder {REPORTS} holds the published report, so yours goes to {out}.")
    for line in write_report(store, expand_home(out), study, brief=show is not None, asked=asked):
        say(line)
    if show is not None:
        for _, runs in holder.table(show).groupby("data_id"):
            say(f"\n{summary_table(runs).plain()}")
