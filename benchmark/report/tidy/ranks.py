"""The leaderboard's ranks, and how far they move when its datasets and seeds are drawn again."""

import numpy as np
import pandas as pd

from ....datasets.core.panel import Array
from .means import finished_scores
from .statistics import LEVEL

DRAWS = 1000


def rank_intervals(runs: pd.DataFrame, rows: pd.MultiIndex, score: str) -> pd.DataFrame:
    """`rows` holds the methods and backbones that have every `place` of the runs, the best first.

    A dataset is drawn with all its sizes, and every method gets the same weights for the seeds.
    """
    columns = ["rank", "best_rank", "worst_rank"]
    if rows.empty:
        return pd.DataFrame(index=rows, columns=columns, dtype=float)
    rng = np.random.default_rng(0)
    by_dataset = []
    for _, own in runs.assign(score=finished_scores(runs, score)).groupby("dataset"):
        ratios = [_drawn_ratios(place, rows, rng) for _, place in own.groupby("place")]
        by_dataset.append(np.max(ratios, axis=0))
    drawn = rng.integers(len(by_dataset), size=(len(by_dataset), DRAWS))
    worst = np.array(by_dataset)[drawn, np.arange(DRAWS)].max(axis=0)
    ranks = 1 + (worst[:, None, :] < worst[:, :, None]).sum(axis=2)
    ends = np.quantile(ranks, [(1 - LEVEL) / 2, (1 + LEVEL) / 2], axis=0, method="nearest")
    return pd.DataFrame(np.column_stack([np.arange(len(rows)) + 1, *ends]), rows, columns)


def _drawn_ratios(place: pd.DataFrame, rows: pd.MultiIndex, rng: np.random.Generator) -> Array:
    """[draws, rows]. The weights are never zero, because a method may lack some of the seeds."""
    scores = place.pivot_table("score", index="seed", columns=list(rows.names)).reindex(columns=rows)
    weights = rng.exponential(size=(DRAWS, len(scores)))
    means = (weights @ scores.fillna(0).to_numpy()) / (weights @ scores.notna().to_numpy())
    return np.asarray(means / means.min(axis=1, keepdims=True))
