"""The `selection` item: how good the estimator is that each score picks without the truth."""

import numpy as np
import pandas as pd

from ...own_data.defaults import DEFAULT_METHOD
from ..render.item import Item
from ..render.notes import caveats
from ..render.report_table import Bold, ReportTable
from ..tidy.means import finished_scores, has_score, seeds_run
from ..tidy.places import in_order, place_names

CHOICES = {
    "calibration_slope": "slope nearest to 1",
    "dr_loss": "lowest doubly robust loss",
    "weighted_rmse": "lowest weighted error",
    "default": "always the default",
    "mean": "the candidates' mean",
}
CAPTION = (
    "The true error of the estimator that each choice picks, divided by that of the best candidate. So 1 is "
    "a perfect choice. Entries are geometric means over {seeds}."
)
NOTE = (
    "The scores use only the validation patients' observed data. The default is that of 'fit'. Followers are "
    "the effective number of validation patients who followed the rarer of the two plans."
)


def selection_item(runs: pd.DataFrame) -> Item | None:
    if not has_score(runs, "dr_loss"):
        return None
    placed = in_order(runs).assign(place=place_names(runs))
    candidates = placed[(placed["status"] == "ok") & (placed["role"] != "reference")]
    groups = candidates.groupby(["place", "seed"], sort=False)
    numbers = pd.DataFrame([{"place": place, "seed": seed, **_ratios(own)} for (place, seed), own in groups])
    rows = [
        [str(place), f"{own['followers'].mean():.0f}", *_cells(_geometric_means(own))]
        for place, own in numbers.groupby("place", sort=False)
    ]
    rows.append(["all", "", *_cells(_geometric_means(numbers))])
    rows.append(["worst seed and dataset", "", *_cells(numbers[list(CHOICES)].max())])
    caption = CAPTION.format(seeds=seeds_run(runs))
    table = ReportTable(caption, ["data", "followers", *CHOICES.values()], rows, [NOTE, *caveats(runs)])
    return Item(numbers, [table])


def _ratios(runs: pd.DataFrame) -> dict[str, float]:
    """For the candidates of one dataset and seed. A score that none of them has picks nothing."""
    scores = runs.reindex(columns=["status", "followers", *CHOICES])
    errors = runs["rmse"] / runs["rmse"].min()
    losses = {name: finished_scores(scores, name).dropna() for name in ("dr_loss", "weighted_rmse")}
    losses["calibration_slope"] = (finished_scores(scores, "calibration_slope").dropna() - 1).abs()
    ratios = {name: errors[loss.idxmin()] if len(loss) else np.nan for name, loss in losses.items()}
    ratios["default"] = errors[runs["method"] == DEFAULT_METHOD].mean()
    ratios["mean"] = errors.mean()
    return {"followers": finished_scores(scores, "followers").mean(), **ratios}


def _geometric_means(numbers: pd.DataFrame) -> pd.Series:
    return numbers[list(CHOICES)].map(np.log).mean().map(np.exp)


def _cells(ratios: pd.Series) -> list[str]:
    texts = ["" if pd.isna(ratio) else f"{ratio:.2f}" for ratio in ratios]
    return [Bold(text) if text == f"{ratios.min():.2f}" else text for text in texts]
