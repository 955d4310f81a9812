"""Which results a report shows, and on which of them the paper's claims are judged."""

from collections.abc import Sequence

import pandas as pd

from ..measures import BLIP_ERRORS
from ..reference.revisions import has_revised_data, revised_methods
from ..reference.study import Study
from .paper.claims.grids import JUDGED_SUITES, full_grid
from .tidy.sources import Holder, Sources, holder_name, read_runs, suite_sources


def gather(*all_holders: Holder) -> Sources:
    """Each holder adds the suites and methods that those before it lack."""
    judged = Sources({})
    sources = Sources({}, holders=list(all_holders), judged=judged)
    for suite, holders in sorted(_holders_by_suite(all_holders).items()):
        _add(sources, suite, holders)
        if suite not in JUDGED_SUITES:
            continue
        for holder in holders:  # the first one that has the full grid is judged
            data_ids, lack = full_grid(suite, read_runs(suite, holder))
            if not lack:
                _add(judged, suite, [holder])
                runs = judged.runs[suite]
                judged.runs[suite] = runs[runs["data_id"].isin(data_ids)]
                break
            sources.verdict_notes.append(f"No verdict uses {holder_name(holder)} of {suite}, because {lack}.")
    return sources


def _holders_by_suite(holders: Sequence[Holder]) -> dict[str, list[Holder]]:
    found: dict[str, list[Holder]] = {}
    for holder in holders:
        for suite in holder.suites():
            if len(holder.table(suite)):
                found.setdefault(suite, []).append(holder)
    return found


def _add(sources: Sources, suite: str, holders: list[Holder]) -> None:
    own = suite_sources(suite, holders)
    if isinstance(holders[-1], Study):
        note = _revision_note(own.runs[suite], suite, holders[-1])
        for table in (own.runs[suite], own.blips):
            if "origin" in table:
                table["origin"] += note
    sources.runs |= own.runs
    if suite == BLIP_ERRORS:
        sources.blips = own.blips


def _revision_note(runs: pd.DataFrame, suite: str, study: Study) -> str:
    published = study.table(suite)
    shown = published[published["run_id"].isin(runs["run_id"])]
    simulators = sorted(set(shown.loc[has_revised_data(shown), "dataset"]))
    revised = [*revised_methods(shown, study), *(f"the simulator {name}" for name in simulators)]
    return f" Revised since their published runs: {', '.join(revised)}." if revised else ""
