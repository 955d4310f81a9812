"""How often each rule finds a true gap of 20%, and how often it errs, at the published runs' spread.

python examples/claim_power.py --draws 2000
"""

import argparse
from dataclasses import replace

import numpy as np
from tabulate import tabulate

from deepblip.benchmark.reference.study import Study
from deepblip.benchmark.report.claims.evidence import Evidence
from deepblip.benchmark.report.claims.judging import NOT_REPRODUCED, REPRODUCED, Check, Part, judge
from deepblip.benchmark.report.claims.rules import CLAIMS, TIMED_TAUS
from deepblip.benchmark.report.sources import gather
from deepblip.datasets.core.panel import Array

SEEDS = {1: 10, 2: 10, 3: 10}  # by claim, as `make reproduce` runs them. The others have five.
GAP = -np.log(0.8)
FAR = 1e3  # so far inside its bound that a check always holds
CERTAIN = Part("", [Check("", np.array([-1.0, -1.01, -0.99]), high=0)])


def gap(check: Check) -> float:
    """20% in the check's own terms, or NaN for a slope of squared errors, which has no such scale."""
    if check.ratio:
        return float(GAP)
    if check.name == "the power":  # of the growth in time from the shortest horizon to the longest
        return float(GAP / np.log((TIMED_TAUS[-1] + 1) / (TIMED_TAUS[0] + 1)))
    return 0.2 if np.isfinite(check.low) else np.nan


def share(part: Part, parts: int, inside: Array, noise: Array, verdict: str) -> float:
    """Of the draws that get this verdict, if each check's true mean is so far `inside` its bound."""
    found = 0
    for draw in noise:
        checks = []
        for check, distance, own in zip(part.checks, inside, draw.T, strict=True):
            bound, inwards = (check.high, -1) if np.isfinite(check.high) else (check.low, 1)
            shift = (
                inwards * min(distance, (check.high - check.low) / 2, FAR if not check.ratio else 50) + own
            )
            checks.append(replace(check, values=bound * np.exp(shift) if check.ratio else bound + shift))
        found += judge([replace(part, checks=checks), *[CERTAIN] * (parts - 1)])[0] == verdict
    return found / len(noise)


def rates(part: Part, parts: int, seeds: int, draws: int, rng: np.random.Generator) -> list[float]:
    """The closest check decides. The others are as much further inside as they were observed to be."""
    values = np.array([np.log(c.values) if c.ratio else c.values for c in part.checks])
    if np.isnan(values).any():  # the study lacks seeds, so their spread is unknown
        return [np.nan] * 4
    noise = rng.multivariate_normal(np.zeros(len(values)), np.atleast_2d(np.cov(values)), (draws, seeds))
    upwards = np.array([np.isfinite(check.high) for check in part.checks])
    observed = np.where(upwards, 1, -1) * values.mean(axis=1)
    behind, size = observed.max() - observed, gap(part.checks[0])
    closest = np.arange(len(values)) == behind.argmin()
    holds, fails = (NOT_REPRODUCED, REPRODUCED) if part.denied else (REPRODUCED, NOT_REPRODUCED)
    return [
        share(part, parts, size + behind, noise, holds) if np.isfinite(size) else np.nan,
        share(part, parts, np.where(closest, -size, size + behind), noise, fails)
        if np.isfinite(size)
        else np.nan,
        # The worst cases: one check on its bound and the others certain, and every check on its bound.
        share(part, parts, np.where(closest, 0, FAR), noise, holds),
        share(part, parts, np.zeros(len(values)), noise, fails),
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=2000)
    draws, evidence, rng = (
        parser.parse_args().draws,
        Evidence(gather(None, Study())),
        np.random.default_rng(0),
    )
    rows = []
    for number, claim in enumerate(CLAIMS, start=1):
        parts, seeds = claim.parts(evidence), SEEDS.get(number, 5)
        for letter, part in zip("abcd", parts, strict=False):
            rows.append([f"{number}{letter}", seeds, *rates(part, len(parts), seeds, draws, rng)])
    header = ["part", "seeds", "found inside", "found beyond", "falsely inside", "falsely beyond"]
    print(tabulate(rows, header, "github", floatfmt=".1%"))


if __name__ == "__main__":
    main()
