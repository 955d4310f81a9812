"""`benchmark report`: whose results it takes, and where it writes."""

from collections.abc import Callable
from pathlib import Path

from ...datasets.core.errors import unknown
from ...datasets.core.paths import expand_home
from ..reference.study import REFERENCE, Study, is_study
from ..report.summary import summary_table
from ..report.write import write_report
from ..storage.store import Store
from .options import RESULTS

REPORTS = Path("reports")
COMMITTED = REFERENCE.parents[1] / REPORTS


def report(
    results: Path, out: Path | None, reference: bool, show: str | None, say: Callable[[str], None]
) -> None:
    holder = Study(results) if is_study(results) else Store(results)
    store, study = (None, holder) if isinstance(holder, Study) else (holder, Study() if reference else None)
    if store and results != RESULTS:
        store.require_suites()  # a mistyped folder must not give the published figures
    if show is not None and show not in holder.suites():
        raise unknown("suite with results", show, holder.suites())
    if out is None:
        out = REPORTS
        is_published = not store.suites() if store else holder.root == REFERENCE
        if out.resolve() == COMMITTED and not is_published:
            out = (results if store else RESULTS) / "report"
            say(f"{REPORTS} holds the published report, so yours goes to {out}.")
    for line in write_report(store, expand_home(out), study, brief=show is not None):
        say(line)
    if show is not None:
        for _, runs in holder.table(show).groupby("data_id"):
            say(f"\n{summary_table(runs).plain()}")
