"""The `claims` item: a verdict on each claim, and the rule and the figures of each part."""

import pandas as pd

from ..item import Item
from ..sources import Sources
from ..summary import _data_name, caveats
from ..table import Bold, Table
from .evidence import Evidence
from .judging import _ONE_SIDED, REPRODUCED, RULE, judge
from .rules import CLAIMS


def claims_item(sources: Sources) -> Item:
    evidence, verdicts, details, numbers = Evidence(sources), [], [], []
    for number, claim in enumerate(CLAIMS, start=1):
        verdict, findings = judge(claim.parts(evidence))
        held = sum(finding.verdict == REPRODUCED for finding in findings)
        verdicts.append([str(number), claim.text, Bold(verdict), f"{held} of {len(findings)}"])
        for letter, finding in zip("abcdefgh", findings, strict=False):
            details.append([f"{number}{letter}", finding.part.rule, finding.verdict, finding.figures])
            numbers += [
                {"claim": number, "verdict": verdict, "part": letter, "part_verdict": finding.verdict}
                | {"check": check.name, "state": state, **check.interval(_ONE_SIDED)._asdict()}
                | {"widened_level": finding.widened}
                | dict(
                    zip(("widened_low", "widened_high"), check.interval(finding.widened)[1:3], strict=True)
                )
                | {"lower_bound": check.low, "upper_bound": check.high}
                for check, state in zip(finding.part.checks, finding.states, strict=True)
            ]
    data: dict[str, list[str]] = {}
    for runs in evidence.used.values():
        notes = [note for note in caveats(runs) if not note.startswith("Seeds")]
        data.setdefault(_data_name(runs), []).extend(notes)
    notes = [note for name, own in data.items() for note in (f"Data: {name}.", *own)]
    return Item(
        pd.DataFrame(numbers),
        [
            Table(
                "The paper's claims, judged on these results.",
                ["", "claim", "verdict", "parts that hold"],
                verdicts,
                notes,
                {1: 0.55},
            ),
            Table(
                f"Each part's rule, and its figures with {_ONE_SIDED:.0%} intervals. The baselines are the "
                "paper's seven.",
                ["", "rule", "verdict", "figures"],
                details,
                [RULE],
                {1: 0.4, 3: 0.28},
            ),
        ],
    )
