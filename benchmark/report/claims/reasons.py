"""The reason for a verdict in one sentence, from the check that decided it."""

import math

from .judging import INCONCLUSIVE, MIN_SEEDS, NOT_REPRODUCED, OPEN, Check, Finding, short


def reason(verdict: str, findings: list[Finding]) -> str:
    for finding in findings:
        if finding.verdict != verdict or finding.furthest is None:
            continue
        state, check = finding.furthest
        found, need = check.interval(), _need(check, denied=finding.part.denied)
        fact = finding.part.finds.format(name=check.shown, value=short(found.mean))
        if verdict == NOT_REPRODUCED:
            return f"{fact}, where the claim needs {need}."
        if verdict != INCONCLUSIVE:
            return f"{fact}, and every check of the claim holds."
        if state == OPEN:
            return f"{fact}, and {found.seeds} seeds do not settle whether that is {need}."
    return f"Some of the runs that it needs are missing, or have fewer than {MIN_SEEDS} seeds."


def _need(check: Check, *, denied: bool) -> str:
    if math.isinf(check.low):
        return f"less than {check.high:g}"
    if math.isinf(check.high):
        return f"more than {check.low:g}"
    return f"{'more' if denied else 'less'} than {check.high:g} in either direction"
