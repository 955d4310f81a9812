"""The numbers that the rules ask for, seed by seed. What failed or was not run is NaN."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from ..entries import on_every_backbone
from ..sources import Sources
from .grids import JUDGED_METHODS, Retest

# What the paper holds fixed on each dataset, and the axis that it sweeps.
FIXED = {"tumor": {"tau": 2}, "mimic": {"gamma": 1}}
AXIS = {"tumor": "gamma", "mimic": "tau"}
SIMULATORS = {"tumor": ("tumor", "authors_tumor"), "mimic": ("mimic", "authors_icu")}
BLIP_SETTING = {"tumor": (5, 2), "mimic": (1, 4)}


class Evidence:
    """It notes the runs that it has been asked about in `used`."""

    def __init__(self, sources: Sources, retest: Retest | None = None) -> None:
        self.sources, self.retest = sources, retest
        self.used: dict[tuple[str, str], pd.DataFrame] = {}

    def runs(self, suite: str, dataset: str) -> pd.DataFrame | None:
        """The successful ones. Data is never pooled: real vitals are judged first, then the most runs."""
        suite = self._actual(suite)
        if (suite, dataset) not in self.used:
            runs = self.sources.runs.get(suite)
            if runs is None:
                return None
            runs = runs[runs["dataset"].isin(SIMULATORS[dataset]) & runs["method"].isin(JUDGED_METHODS)]
            for key, value in FIXED[dataset].items():
                runs = runs[runs[key] == value]
            if runs.empty:
                return None
            merits = runs.assign(real=runs["source"] != "synthetic", ok=runs["status"] == "ok")
            ranked = merits.groupby("data_id").agg({"real": "all", "ok": "sum"})
            self.used[suite, dataset] = runs[runs["data_id"] == ranked.nlargest(1, ["real", "ok"]).index[0]]
        return self.used[suite, dataset].query("status == 'ok'")

    def by_seed(
        self,
        suite: str,
        method: str,
        places: Iterable[int],
        value: str = "rmse",
        backbone: str = "transformer",
    ) -> pd.DataFrame:
        """[seeds, places], along the suite's axis."""
        dataset, places = "tumor" if suite.startswith("tumor") else "mimic", list(places)
        runs = self.runs(suite, dataset)
        if runs is None or value not in runs:
            return pd.DataFrame(np.zeros((0, len(places))), columns=places)
        runs, backbone = on_every_backbone(runs), (self.retest and self.retest.backbone) or backbone
        own = runs[(runs["method"] == method) & (runs["backbone"] == backbone)]
        table = own.pivot(index="seed", columns=AXIS[dataset], values=value)
        return table.reindex(index=self._seeds(suite, dataset), columns=places).astype(float)

    def _actual(self, suite: str) -> str:
        return self.retest.suites[suite] if self.retest else suite

    def _seeds(self, suite: str, dataset: str) -> list[int]:
        return sorted(self.used[self._actual(suite), dataset]["seed"].unique())

    def blips(self, dataset: str, method: str, value: str) -> pd.DataFrame:
        """[seeds, (k, treatment)], on the transformer at the paper's setting. It may have no columns."""
        runs, (gamma, tau) = self.runs("blip_errors", dataset), BLIP_SETTING[dataset]
        if runs is None:
            return pd.DataFrame()
        own = runs[(runs["method"] == method) & (runs["backbone"] == "transformer")]
        own = own[(own["gamma"] == gamma) & (own["tau"] == tau)]
        blips = self.sources.blips[self.sources.blips["run_id"].isin(own["run_id"])].dropna(subset="k")
        if blips.empty:
            return pd.DataFrame()
        return (
            blips.astype({"k": int})
            .pivot(index="seed", columns=["k", "treatment"], values=value)
            .reindex(self._seeds("blip_errors", dataset))
            .astype(float)
        )
