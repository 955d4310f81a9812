"""The `claims` item: a verdict on each claim, and the rule and the figures of each part."""

from collections import Counter
from collections.abc import Iterator
from typing import Any

import pandas as pd

from ..item import Item
from ..sources import Sources
from ..summary import caveats, data_name
from ..table import Bold, Table
from .evidence import Evidence
from .grids import BY_AUTHORS, RETESTS, WITH_PATH, Retest
from .judging import ONE_SIDED, RULE, Finding, judge
from .reasons import reason
from .rules import CLAIMS

_LETTERS = "abcdefgh"
_RETESTS_NOTE = (
    "The last two columns apply the same rules to other suites. In tumor_direct_path and mimic_direct_path, "
    "every network that predicts outcomes has the direct path. authors_tumor and authors_icu have the data "
    "of the DeepBlip authors' code in its repaired form, and untuned LSTMs. A claim is not tested there if "
    "those suites do not measure what it is about."
)


def claims_item(sources: Sources) -> Item:
    judged, verdicts, details = sources.judged or sources, [], []
    numbers: list[dict[str, Any]] = []
    used: dict[tuple[str, str], pd.DataFrame] = {}
    parts_so_far: Counter[tuple[int, str]] = Counter()  # by claim and comparison
    for claim in CLAIMS:
        row = [str(claim.number), claim.text]
        for retest in (None, *RETESTS):
            if retest and claim.number not in retest.claims:
                row.append("not tested")
                continue
            evidence = Evidence(judged, retest)
            verdict, findings = judge(claim.parts(evidence))
            if retest and not evidence.used:
                row.append("not run")
                continue
            if retest:
                row.append(verdict)
            else:
                row += [Bold(verdict), f"{reason(verdict, findings)} {claim.caveat}".strip()]
            start = f"{retest.heading.capitalize()}. " if retest else ""
            lettered = dict(zip(_LETTERS[parts_so_far[claim.number, start] :], findings, strict=False))
            parts_so_far[claim.number, start] += len(findings)
            details += _details(claim.number, lettered, start)
            numbers += _numbers(claim.number, verdict, lettered, retest)
            used |= evidence.used
        verdicts.append(row)
    return Item(
        pd.DataFrame(numbers),
        [
            Table(
                f"The paper's claims, judged on {_whose(used)}.",
                ["", "claim", "verdict", "reason", *(retest.heading for retest in RETESTS)],
                verdicts,
                [_RETESTS_NOTE, *sources.verdict_notes, *_data_notes(list(used.values()))],
                {1: 0.2, 3: 0.28, 4: 0.11, 5: 0.11},
            ),
            Table(
                f"Each part's rule, and its figures with {ONE_SIDED:.0%} intervals. The baselines are the "
                "paper's seven.",
                ["", "rule", "verdict", "figures"],
                details,
                [RULE],
                {1: 0.42, 3: 0.3},
            ),
        ],
    )


def _whose(used: dict[tuple[str, str], pd.DataFrame]) -> str:
    suites: dict[str, set[str]] = {}
    for (suite, _), runs in used.items():
        suites.setdefault(runs["whose"].iloc[0] if "whose" in runs else "these results", set()).add(suite)
    named = [name + f" of {', '.join(sorted(own))}" * (len(suites) > 1) for name, own in suites.items()]
    return " and on ".join(named) or "no results, because no suite has a full grid"


def _details(number: int, findings: dict[str, Finding], start: str) -> list[list[str]]:
    return [
        [f"{number}{letter}", start + finding.part.rule, finding.verdict, finding.figures]
        for letter, finding in findings.items()
    ]


def _numbers(
    number: int, verdict: str, findings: dict[str, Finding], retest: Retest | None
) -> Iterator[dict[str, Any]]:
    """A row for each check."""
    for letter, finding in findings.items():
        for check, state in zip(finding.part.checks, finding.states, strict=True):
            wide = check.interval(finding.widened)
            yield (
                {"claim": number, "verdict": verdict, "part": letter, "part_verdict": finding.verdict}
                | {"check": check.name, "state": state, **check.interval(ONE_SIDED)._asdict()}
                | {"widened_level": finding.widened, "widened_low": wide.low, "widened_high": wide.high}
                | {"lower_bound": check.low, "upper_bound": check.high}
                | {"direct_path_suite": retest is WITH_PATH, "authors_suite": retest is BY_AUTHORS}
            )


def _data_notes(judged: list[pd.DataFrame]) -> list[str]:
    data: dict[str, list[str]] = {}
    for runs in judged:
        notes = [note for note in caveats(runs) if not note.startswith("Seeds")]
        data.setdefault(data_name(runs), []).extend(notes)
    return [note for name, own in data.items() for note in (f"Data: {name}.", *own)]
