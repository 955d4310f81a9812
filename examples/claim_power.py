"""How often each rule finds a true gap of 20%, and how often it errs, at the published runs' spread.

python examples/claim_power.py --draws 2000
"""

import argparse
from collections import Counter
from dataclasses import replace
from string import ascii_lowercase

import numpy as np
from tabulate import tabulate

from deepblip.benchmark.reference.study import Study
from deepblip.benchmark.report.gathering import gather
from deepblip.benchmark.report.paper.claims.criteria import CLAIMS
from deepblip.benchmark.report.paper.claims.evidence import Evidence
from deepblip.benchmark.report.paper.claims.judging import NOT_REPRODUCED, REPRODUCED, Check, Part, judge
from deepblip.datasets.core.panel import Array

SEEDS = {1: 10, 2: 10, 3: 10}  # by claim, as `make reproduce` runs them
USUAL_SEEDS = 5
FAR = 1e3  # a check that is this far inside its bound always holds
FAR_FOR_RATIOS = 50  # the same in logarithms, where `FAR` would overflow
CERTAIN = Part("", [Check("", np.array([-1.0, -1.01, -0.99]), high=0)])  # a part that is always reproduced
RATES = ["found inside", "found beyond", "falsely inside", "falsely beyond"]


def gap(check: Check) -> float:
    """20% in the check's own terms. It is NaN for a difference with no lower bound, which has no scale."""
    if check.ratio:
        return float(-np.log(0.8))
    return 0.2 if np.isfinite(check.low) else np.nan


def simulated(check: Check, inside: float, noise: Array) -> Check:
    """The check with new values: `noise` around a true mean that is so far `inside` its bound."""
    inside = min(inside, (check.high - check.low) / 2, FAR_FOR_RATIOS if check.ratio else FAR)
    if np.isfinite(check.high):
        bound = check.high
        shift = noise - inside
    else:
        bound = check.low
        shift = noise + inside
    return replace(check, values=bound * np.exp(shift) if check.ratio else bound + shift)


def rates(part: Part, *, parts: int, seeds: int, draws: int, rng: np.random.Generator) -> list[float]:
    """The `RATES` of one of a claim's `parts`, if the claim's other parts are certain.

    The check that is closest to its bound decides. The others are as much further inside as was observed.
    """
    values = np.array([np.log(check.values) if check.ratio else check.values for check in part.checks])
    if values.size == 0 or np.isnan(values).any():  # the study lacks seeds, so their spread is unknown
        return [np.nan] * len(RATES)
    covariance = np.atleast_2d(np.cov(values))
    noise = rng.multivariate_normal(np.zeros(len(values)), covariance, (draws, seeds))

    def share(verdict: str, inside: Array) -> float:
        """The share of the draws that get this verdict, if each check is so far `inside` its bound."""
        count = 0
        for draw in noise:
            checks = list(map(simulated, part.checks, inside, draw.T))
            found, _ = judge([replace(part, checks=checks), *[CERTAIN] * (parts - 1)])
            if found == verdict:
                count += 1
        return count / draws

    has_upper_bound = np.array([np.isfinite(check.high) for check in part.checks])
    outwards = np.where(has_upper_bound, 1, -1) * values.mean(axis=1)
    further_inside = outwards.max() - outwards
    is_closest = np.arange(len(values)) == further_inside.argmin()
    if_inside = NOT_REPRODUCED if part.wants_beyond else REPRODUCED
    if_beyond = REPRODUCED if part.wants_beyond else NOT_REPRODUCED

    size = gap(part.checks[0])
    power = [np.nan, np.nan]
    if np.isfinite(size):
        inside = size + further_inside
        power = [share(if_inside, inside), share(if_beyond, np.where(is_closest, -size, inside))]
    # The worst cases: one check on its bound and the others certain, and every check on its bound.
    errors = [share(if_inside, np.where(is_closest, 0, FAR)), share(if_beyond, np.zeros(len(values)))]
    return power + errors


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=2000)
    draws = parser.parse_args().draws
    evidence = Evidence(gather(Study()))
    rng = np.random.default_rng(0)
    letters_used: Counter[int] = Counter()
    rows = []
    for claim in CLAIMS:
        parts = claim.parts(evidence)
        seeds = SEEDS.get(claim.number, USUAL_SEEDS)
        for part in parts:
            name = f"{claim.number}{ascii_lowercase[letters_used[claim.number]]}"
            letters_used[claim.number] += 1
            shares = rates(part, parts=len(parts), seeds=seeds, draws=draws, rng=rng)
            rows.append([name, seeds, *(None if np.isnan(share) else share for share in shares)])
    print(tabulate(rows, ["part", "seeds", *RATES], "github", floatfmt=".1%", missingval="n/a"))


if __name__ == "__main__":
    main()
