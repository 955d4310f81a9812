"""Warnings for a rule that asks for what the data seldom or never shows."""

from collections.abc import Iterator

import numpy as np

from ....datasets.core.panel import Array
from ....datasets.core.rules import Rule
from ....datasets.tables.table import quoted
from ....methods.population.bands import MAX_DISTINCT
from ....methods.population.follow_up import FollowUp
from ....methods.population.regimes import Regime, reached_rows
from ..diagnostics import FEW_PATIENTS
from ..plan_text import names_of
from ..table.layout import Layout
from ..table.privacy import inner_range
from .impossible import MIN_EXPECTED, impossible_rows, known_values

PILED = 0.03  # A rule piles doses up if it moves more than this share of the rows to one dose.


def rule_warnings(
    layout: Layout, follow_up: FollowUp, rule: Rule, regime: Regime, followers: int
) -> list[str]:
    reads_observed = "observed" in rule.reads(names_of(layout), follow_up.horizon)
    found = list(dict.fromkeys(_unsupported(layout, follow_up, regime, reads_observed)))
    if followers < FEW_PATIENTS:
        count = f"an effective sample of only {followers}" if regime.shifts else f"only {followers}"
        found.append(
            f"was followed through a whole window by {count} patients. Its effect rests on the regressions"
        )
    return [f"The rule '{rule}' {warning}." for warning in found]


def _unsupported(layout: Layout, follow_up: FollowUp, regime: Regime, reads_observed: bool) -> Iterator[str]:
    patients, at = follow_up.rows
    treatments = follow_up.panel.treatments
    observed = treatments[patients, at]
    previous = treatments[patients, at - 1] * (at > 0)[:, None]
    known, names = known_values(layout, follow_up, patients, at)
    known = np.hstack([known, previous])
    names += [f"the previous {quoted(name)}" for name in layout.treatment_names]
    # Most rules give the same at every step of a window, and are then checked once.
    distinct: dict[bytes, tuple[Array, Array]] = {}
    for planned, reached in zip(regime.given, reached_rows(follow_up, regime), strict=True):
        _, earlier = distinct.get(planned.tobytes(), (planned, reached))
        distinct[planned.tobytes()] = planned, earlier | reached
    for planned, rows in distinct.values():
        for i, name in enumerate(map(quoted, layout.treatment_names)):
            wanted, given = planned[:, i], observed[:, i]
            yield from _unseen_choices(name, wanted[rows], given[rows], known[rows], names, reads_observed)
            if outside := np.mean((wanted < given.min()) | (wanted > given.max())):
                low, high = inner_range(given, patients)
                yield (
                    f"takes {name} outside its range, about {low:.4g} to {high:.4g}, in "
                    f"{outside:.1%} of the rows. Its effect there is extrapolated"
                )
            if regime.shifts:
                yield from _piled_doses(name, wanted, given)


def _unseen_choices(
    name: str, wanted: Array, given: Array, known: Array, names: list[str], reads_observed: bool
) -> Iterator[str]:
    """Where the rule gives a treatment that such histories never had, or withholds one that they always had.

    A rule that reads the observed treatment picks its rows by that, so it is judged on all rows.
    """
    for verb, how_often, is_on in (("gives", "never", True), ("withholds", "always", False)):
        chosen = (wanted != 0) == is_on
        rows = np.ones(len(given), dtype=bool) if reads_observed else chosen
        was_on = given[rows] != 0
        if chosen.sum() >= MIN_EXPECTED and not (was_on == is_on).any():
            yield f"{verb} {name} only in rows where it was {how_often} given. Its effect is extrapolated"
            continue
        group = impossible_rows(known[rows], names, was_on, only=how_often)
        if (group.rows & chosen[rows]).sum() >= MIN_EXPECTED:
            yield f"{verb} {name} in rows where it was {group.description}. Its effect there is extrapolated"


def _piled_doses(name: str, wanted: Array, given: Array) -> Iterator[str]:
    """Where the rule moves many doses to one value that was seldom given, as a cap does."""
    doses, counts = np.unique(wanted[wanted != given], return_counts=True)
    if len(doses) <= MAX_DISTINCT or counts.max() <= PILED * len(given):
        return
    commonest = doses[counts.argmax()]
    if (given == commonest).sum() < counts.max() / 10:
        yield (
            f"piles doses of {name} on {commonest:.4g}, so no weight exists for it, and its mean rests on "
            "the regressions. In place of a cap, leave the highest doses as observed"
        )
