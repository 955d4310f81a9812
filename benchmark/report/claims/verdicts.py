"""The `claims` item: a verdict on each claim, and the rule and the figures of each part."""

from collections.abc import Iterator
from typing import Any

import pandas as pd

from ..item import Item
from ..sources import Sources
from ..summary import caveats, data_name
from ..table import Bold, Table
from .evidence import Evidence
from .judging import ONE_SIDED, REPRODUCED, RULE, Finding, judge
from .rules import CLAIMS, REJUDGED

_LETTERS = "abcdefgh"
_PATH_NOTE = (
    "The last column judges claims 1 to 3 by the same rules on tumor_direct_path and mimic_direct_path, "
    "where every network that predicts outcomes has the direct path."
)


def claims_item(sources: Sources) -> Item:
    evidence, verdicts, details = Evidence(sources.judged or sources), [], []
    numbers: list[dict[str, Any]] = []
    used: dict[tuple[str, str], pd.DataFrame] = {}
    for number, claim in enumerate(CLAIMS, start=1):
        verdict, findings = judge(claim.parts(evidence))
        held = sum(finding.verdict == REPRODUCED for finding in findings)
        details += _details(number, findings)
        numbers += _numbers(number, verdict, findings, direct_path=False)
        other, with_path = evidence._with_path(), ""
        if number in REJUDGED:
            with_path, parts = "not run", claim.parts(other)
            if other.used:
                with_path, again = judge(parts)
                details += _details(number, again, "With the direct path. ")
                numbers += _numbers(number, with_path, again, direct_path=True)
                used |= other.used
        verdicts.append([str(number), claim.text, Bold(verdict), f"{held} of {len(findings)}", with_path])
    return Item(
        pd.DataFrame(numbers),
        [
            Table(
                f"The paper's claims, judged on {_whose(evidence.used | used)}.",
                ["", "claim", "verdict", "parts that hold", "with the direct path"],
                verdicts,
                [_PATH_NOTE, *sources.verdict_notes, *_data_notes([*evidence.used.values(), *used.values()])],
                {1: 0.45},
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


def _details(number: int, findings: list[Finding], start: str = "") -> list[list[str]]:
    return [
        [f"{number}{letter}", start + finding.part.rule, finding.verdict, finding.figures]
        for letter, finding in zip(_LETTERS, findings, strict=False)
    ]


def _numbers(
    number: int, verdict: str, findings: list[Finding], *, direct_path: bool
) -> Iterator[dict[str, Any]]:
    """A row for each check."""
    for letter, finding in zip(_LETTERS, findings, strict=False):
        for check, state in zip(finding.part.checks, finding.states, strict=True):
            wide = check.interval(finding.widened)
            yield (
                {"claim": number, "verdict": verdict, "part": letter, "part_verdict": finding.verdict}
                | {"check": check.name, "state": state, **check.interval(ONE_SIDED)._asdict()}
                | {"widened_level": finding.widened, "widened_low": wide.low, "widened_high": wide.high}
                | {"lower_bound": check.low, "upper_bound": check.high, "direct_path_suite": direct_path}
            )


def _data_notes(judged: list[pd.DataFrame]) -> list[str]:
    data: dict[str, list[str]] = {}
    for runs in judged:
        notes = [note for note in caveats(runs) if not note.startswith("Seeds")]
        data.setdefault(data_name(runs), []).extend(notes)
    return [note for name, own in data.items() for note in (f"Data: {name}.", *own)]
