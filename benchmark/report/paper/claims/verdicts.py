"""The `claims` item: a verdict on each claim, and the rule and the figures of each part."""

from collections import Counter
from collections.abc import Iterator, Set
from string import ascii_lowercase
from typing import Any, NamedTuple

import pandas as pd

from ...render.item import Item
from ...render.notes import caveats, data_name
from ...render.report_table import Bold, ReportTable, sentences
from ...tidy.sources import Sources
from .criteria import CLAIMS, Claim
from .evidence import Evidence
from .explanations import figures, reason
from .grids import BY_AUTHORS, RETESTS, WITH_PATH, Retest
from .judging import ONE_SIDED, RULE, JudgedPart, judge

_RETESTS_NOTE = (
    "The last two columns apply the same rules to other suites. In tumor_direct_path and mimic_direct_path, "
    "every network that predicts outcomes has the direct path. authors_tumor and authors_icu have the data "
    "of the DeepBlip authors' code in its repaired form, and untuned LSTMs. A claim is not tested there if "
    "those suites do not measure what it is about."
)


class _Judgement(NamedTuple):
    """Of one claim, on its own suites or on those of a retest."""

    claim: Claim
    retest: Retest | None
    verdict: str
    parts: dict[str, JudgedPart]  # by their letters
    used: dict[tuple[str, str], pd.DataFrame]  # the runs, by suite and dataset
    lacking: set[str]  # the suites that it needs, and that have no full grid


def claims_item(sources: Sources) -> Item:
    judgements = list(_judgements(sources.judged or sources))
    used = {key: runs for judgement in judgements for key, runs in judgement.used.items()}
    verdicts = ReportTable(
        caption=f"The paper's claims, judged on {_whose(used)}.",
        header=["", "claim", "verdict", "reason", *(retest.heading for retest in RETESTS)],
        rows=[_verdict_row(claim, judgements, sources.runs.keys()) for claim in CLAIMS],
        notes=[_RETESTS_NOTE, *sources.verdict_notes, *_data_notes(list(used.values()))],
        prose={1: 0.2, 3: 0.28, 4: 0.11, 5: 0.11},
    )
    details = ReportTable(
        caption=f"Each part's rule, and its figures with {ONE_SIDED:.0%} intervals. The baselines are the "
        "paper's seven.",
        header=["", "rule", "verdict", "figures"],
        rows=[row for judgement in judgements for row in _detail_rows(judgement)],
        notes=[RULE],
        prose={1: 0.42, 3: 0.3},
    )
    numbers = pd.DataFrame([row for judgement in judgements for row in _numbers(judgement)])
    rows = [
        [f"{number}. {claim}", verdict, sentences(why)[0]]
        for number, claim, verdict, why, *_ in verdicts.rows
    ]
    digest = ReportTable(verdicts.caption, ["claim", "verdict", "reason"], rows, prose={0: 0.3, 2: 0.5})
    return Item(numbers, [verdicts, details], digest=digest, finding=_finding(verdicts))


def _finding(verdicts: ReportTable) -> str:
    counts = Counter(verdict for _, _, verdict, *_ in verdicts.rows)
    listed = ", ".join(f"{count} {verdict}" for verdict, count in counts.most_common())
    return f"The paper's claims get {counts.total()} verdicts: {listed}."


def _judgements(sources: Sources) -> Iterator[_Judgement]:
    """Each claim on its own suites, and then on each of its retests that has runs."""
    letters_used: Counter[tuple[int, str]] = Counter()  # claims that share a number share its letters
    for claim in CLAIMS:
        for retest in (None, *(retest for retest in RETESTS if claim.number in retest.claims)):
            evidence = Evidence(sources, retest)
            verdict, parts = judge(claim.parts(evidence))
            if retest and not evidence.used:
                continue
            key = (claim.number, retest.heading if retest else "")
            lettered = dict(zip(ascii_lowercase[letters_used[key] :], parts, strict=False))
            letters_used[key] += len(parts)
            yield _Judgement(
                claim, retest, verdict, parts=lettered, used=evidence.used, lacking=evidence.lacking
            )


def _verdict_row(claim: Claim, judgements: list[_Judgement], suites_run: Set[str]) -> list[str]:
    main, *retested = (judgement for judgement in judgements if judgement.claim is claim)
    why = reason(main.verdict, list(main.parts.values()), main.lacking)
    if claim.caveat and not main.lacking:
        why += f" {claim.caveat}"
    row = [str(claim.number), claim.text, Bold(main.verdict), why]
    for retest in RETESTS:
        if claim.number in retest.claims:
            verdicts = (judgement.verdict for judgement in retested if judgement.retest is retest)
            is_begun = not suites_run.isdisjoint(retest.suites.values())
            row.append(next(verdicts, "not run in full" if is_begun else "not run"))
        else:
            row.append("not tested")
    return row


def _detail_rows(judgement: _Judgement) -> list[list[str]]:
    start = f"{judgement.retest.heading.capitalize()}. " if judgement.retest else ""
    return [
        [f"{judgement.claim.number}{letter}", start + judged.part.rule, judged.verdict, figures(judged)]
        for letter, judged in judgement.parts.items()
    ]


def _numbers(judgement: _Judgement) -> Iterator[dict[str, Any]]:
    """A row for each check."""
    for letter, judged in judgement.parts.items():
        for check, state in zip(judged.part.checks, judged.states, strict=True):
            widened = check.interval(judged.widened)
            yield {
                "claim": judgement.claim.number,
                "verdict": judgement.verdict,
                "part": letter,
                "part_verdict": judged.verdict,
                "check": check.name,
                "state": state,
                **check.interval(ONE_SIDED)._asdict(),
                "widened_level": judged.widened,
                "widened_low": widened.low,
                "widened_high": widened.high,
                "lower_bound": check.low,
                "upper_bound": check.high,
                "direct_path_suite": judgement.retest is WITH_PATH,
                "authors_suite": judgement.retest is BY_AUTHORS,
            }


def _whose(used: dict[tuple[str, str], pd.DataFrame]) -> str:
    suites: dict[str, set[str]] = {}  # by whose results they are
    for (suite, _), runs in used.items():
        whose = runs["whose"].iloc[0] if "whose" in runs else "these results"
        suites.setdefault(whose, set()).add(suite)
    if not suites:
        return "no results, because no suite has a full grid"
    if len(suites) == 1:
        return next(iter(suites))
    return " and on ".join(f"{whose} of {', '.join(sorted(own))}" for whose, own in suites.items())


def _data_notes(used: list[pd.DataFrame]) -> list[str]:
    by_data: dict[str, list[str]] = {}
    for runs in used:
        notes = [note for note in caveats(runs) if not note.startswith("Seeds")]
        by_data.setdefault(data_name(runs), []).extend(notes)
    return [note for name, notes in by_data.items() for note in (f"Data: {name}.", *notes)]
