"""A verdict in words: the reason for a claim's, and the figures behind a part's."""

import math
from collections.abc import Collection

from .judging import (
    INCONCLUSIVE,
    MIN_SEEDS,
    NOT_REPRODUCED,
    ONE_SIDED,
    OPEN,
    STATES,
    WITHIN,
    Check,
    JudgedPart,
)


def reason(verdict: str, parts: list[JudgedPart], lacking_suites: Collection[str] = ()) -> str:
    """One sentence, from the check that decided the verdict. If none did, it says what is lacking."""
    for judged in parts:
        if judged.verdict != verdict or judged.furthest is None:
            continue
        state, check = judged.furthest
        found = check.interval()
        need = _need(check, wants_beyond=judged.part.wants_beyond)
        fact = judged.part.finding.format(name=check.label, value=_short(found.mean))
        if verdict == NOT_REPRODUCED:
            return f"{fact}, where the claim needs {need}."
        if verdict != INCONCLUSIVE:
            return f"{fact}, and every check of the claim holds."
        if state == OPEN:
            return f"{fact}, and {found.seeds} seeds do not settle whether that is {need}."
    if lacking_suites:
        return (
            f"It needs all the runs of {' and '.join(sorted(lacking_suites))}, and some or all are missing."
        )
    return f"Some of the runs that it needs are missing, or have fewer than {MIN_SEEDS} seeds."


def _need(check: Check, *, wants_beyond: bool) -> str:
    if math.isinf(check.low):
        return f"less than {check.high:g}"
    if math.isinf(check.high):
        return f"more than {check.low:g}"
    return f"{'more' if wants_beyond else 'less'} than {check.high:g} in either direction"


def figures(judged: JudgedPart) -> str:
    """How many checks are in each state, and the intervals of the one that is furthest out."""
    if judged.furthest is None:
        return f"Missing, or fewer than {MIN_SEEDS} seeds."
    state, check = judged.furthest
    found = check.interval(ONE_SIDED)
    text = f"{check.label}: {_short(found.mean)} [{_short(found.low)}, {_short(found.high)}]"
    if state != WITHIN and judged.widened > ONE_SIDED:
        widened = check.interval(judged.widened)
        text += f", widened [{_short(widened.low)}, {_short(widened.high)}]"
    if found.seeds < len(check.values):
        text += f", from {found.seeds} of {len(check.values)} seeds"
    states = judged.states
    if len(states) == 1:
        return f"The check is {text}."
    if len(set(states)) == 1:
        return f"The {len(states)} checks are all {state}. The one that is furthest out is {text}."
    counts = ", ".join(f"{states.count(name)} {name}" for name in STATES if name in states)
    return f"The {len(states)} checks are {counts}. The one that is furthest out is {text}."


def _short(number: float) -> str:
    return f"{number:,.0f}" if abs(number) >= 100 else f"{number:.3g}"
