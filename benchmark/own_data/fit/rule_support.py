"""Warnings for a rule that asks for what the data seldom or never shows."""

from collections.abc import Iterator

import numpy as np

from ....datasets.core.panel import Array
from ....datasets.tables.table import quoted
from ....methods.population.bands import MAX_DISTINCT
from ....methods.population.follow_up import FollowUp
from ....methods.population.regimes import Regime
from ..diagnostics import FEW_PATIENTS
from ..table.layout import Layout
from .impossible import EXPECTED, impossible_rows

PILED = 0.03  # of the rows, that a rule moves to one and the same dose


def known_values(layout: Layout, follow_up: FollowUp, patients: Array, at: Array) -> tuple[Array, list[str]]:
    """[rows, names]: what a description of a group of rows may use."""
    panel = follow_up.panel
    values = [panel.static[patients], panel.covariates[patients, at], at[:, None]]
    names = [*panel.static_names, *panel.covariate_names, "the step"]
    if layout.outcome_kind == "each":
        values.append(np.where(at > 0, panel.outcomes[patients, at - 1], layout.outcome.fill)[:, None])
        names.append(f"the previous {layout.outcome.name}")
    return np.hstack(values), names


def rule_warnings(
    layout: Layout, follow_up: FollowUp, regime: Regime, followers: int, text: str
) -> list[str]:
    found = list(dict.fromkeys(_unsupported(layout, follow_up, regime)))
    if followers < FEW_PATIENTS:
        count = f"an effective sample of only {followers}" if regime.shifts else f"only {followers}"
        found.append(
            f"was followed through a whole window by {count} patients. Its effect rests on the regressions"
        )
    return [f"The rule '{text}' {warning}." for warning in found]


def _unsupported(layout: Layout, follow_up: FollowUp, regime: Regime) -> Iterator[str]:
    (patients, at), natural = follow_up.rows, follow_up.panel.treatments[follow_up.rows]
    known, names = known_values(layout, follow_up, patients, at)
    known = np.hstack([known, follow_up.panel.treatments[patients, at - 1] * (at > 0)[:, None]])
    names += [f"the previous {name}" for name in layout.treatment_names]
    for planned in {given.tobytes(): given for given in regime.given}.values():
        for name, wanted, given in zip(
            map(quoted, layout.treatment_names), planned.T, natural.T, strict=True
        ):
            for verb, never, on in (("gives", "never", True), ("withholds", "always", False)):
                rows = (wanted != 0) == on
                if rows.sum() >= EXPECTED and not ((given[rows] != 0) == on).any():
                    yield f"{verb} {name} only in rows where it was {never} given. Its effect is extrapolated"
                elif group := impossible_rows(known[rows], names, given[rows] != 0, never)[0]:
                    yield f"{verb} {name} in rows where it was {group}. Its effect there is extrapolated"
            if outside := np.mean((wanted < given.min()) | (wanted > given.max())):
                yield (
                    f"takes {name} outside its range, {given.min():.4g} to {given.max():.4g}, in "
                    f"{outside:.1%} of the rows. Its effect there is extrapolated"
                )
            doses, counts = np.unique(wanted[wanted != given], return_counts=True)
            piled = len(doses) > MAX_DISTINCT and counts.max() > PILED * len(given)
            if regime.shifts and piled and (given == doses[counts.argmax()]).sum() < counts.max() / 10:
                yield (
                    f"piles doses of {name} on {doses[counts.argmax()]:.4g}, so no weight exists for it, "
                    "and its mean rests on the regressions. In place of a cap, leave the highest doses as "
                    "observed"
                )
