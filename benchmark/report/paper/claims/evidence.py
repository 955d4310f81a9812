"""The numbers that the claims' checks ask for, seed by seed. What failed or was not run is NaN."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from ...tidy.entries import on_every_backbone
from ...tidy.places import other_axis
from ...tidy.sources import Sources
from .grids import JUDGED_METHODS, Retest


class Experiment(NamedTuple):
    """The paper's experiment on one dataset."""

    simulators: tuple[str, ...]
    axis: str  # gamma or tau, whichever it varies
    fixed_at: int  # the value of the other axis
    blips_at: int  # the value of `axis` at which it shows the blips' errors


EXPERIMENTS = {
    "tumor": Experiment(("tumor", "authors_tumor"), axis="gamma", fixed_at=2, blips_at=5),
    "mimic": Experiment(("mimic", "authors_icu"), axis="tau", fixed_at=1, blips_at=4),
}


def dataset_of(suite: str) -> str:
    return "tumor" if suite.startswith("tumor") else "mimic"


class Evidence:
    """Only methods at their default settings count.

    `used` collects the runs that it has been asked about, and `lacking` the suites of which it had none.
    """

    def __init__(self, sources: Sources, retest: Retest | None = None) -> None:
        self.sources = sources
        self.retest = retest
        self.used: dict[tuple[str, str], pd.DataFrame] = {}  # by suite and dataset
        self.lacking: set[str] = set()

    def by_seed(
        self,
        suite: str,
        method: str,
        places: Sequence[int],
        *,
        score: str = "rmse",
        backbone: str = "transformer",
    ) -> pd.DataFrame:
        """[seeds, places], where the places are values of the experiment's axis."""
        dataset = dataset_of(suite)
        runs = self._runs(suite, dataset)
        if runs is None or score not in runs:
            return pd.DataFrame(np.zeros((0, len(places))), columns=list(places))
        if self.retest and self.retest.backbone:
            backbone = self.retest.backbone
        finished = on_every_backbone(runs[runs["status"] == "ok"])
        own = finished[(finished["method"] == method) & (finished["backbone"] == backbone)]
        table = own.pivot(index="seed", columns=EXPERIMENTS[dataset].axis, values=score)
        return table.reindex(index=sorted(runs["seed"].unique()), columns=list(places)).astype(float)

    def blips(self, dataset: str, method: str, score: str) -> pd.DataFrame:
        """[seeds, (k, treatment)], on the transformer at the paper's setting. It may have no columns."""
        runs = self._runs("blip_errors", dataset)
        if runs is None:
            return pd.DataFrame()
        experiment = EXPERIMENTS[dataset]
        own = runs[(runs["status"] == "ok") & (runs["method"] == method)]
        own = own[(own["backbone"] == "transformer") & (own[experiment.axis] == experiment.blips_at)]
        blips = self.sources.blips[self.sources.blips["run_id"].isin(own["run_id"])].dropna(subset="k")
        if blips.empty:
            return pd.DataFrame()
        table = blips.astype({"k": int}).pivot(index="seed", columns=["k", "treatment"], values=score)
        return table.reindex(sorted(runs["seed"].unique())).astype(float)

    def _runs(self, suite: str, dataset: str) -> pd.DataFrame | None:
        """The experiment's runs on one version of the data, failed ones included. None if there are none."""
        if self.retest:
            suite = self.retest.suites[suite]
        if (suite, dataset) in self.used:
            return self.used[suite, dataset]
        runs = self.sources.runs.get(suite)
        if runs is None:
            self.lacking.add(suite)
            return None
        experiment = EXPERIMENTS[dataset]
        runs = runs[runs["dataset"].isin(experiment.simulators) & runs["method"].isin(JUDGED_METHODS)]
        runs = runs[runs[other_axis(experiment.axis)] == experiment.fixed_at]
        if runs.empty:
            return None
        self.used[suite, dataset] = runs[runs["data_id"] == _preferred_data(runs)]
        return self.used[suite, dataset]


def _preferred_data(runs: pd.DataFrame) -> str:
    """Data is never pooled. Real vitals are preferred, and then the data with the most finished runs."""
    merits = runs.assign(real=runs["source"] != "synthetic", finished=runs["status"] == "ok")
    by_data = merits.groupby("data_id").agg({"real": "all", "finished": "sum"})
    return by_data.nlargest(1, ["real", "finished"]).index[0]
