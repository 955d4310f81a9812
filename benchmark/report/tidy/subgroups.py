"""`--by`: the group of each prediction. Features are not stored, so they are simulated again."""

import json
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ....datasets.core.errors import InputError
from ...suites.catalog import Catalog

if TYPE_CHECKING:
    from ....datasets import Panel, Simulator

MOST_VALUES = 12  # a feature with more is cut at its quartiles


class Subgroups:
    def __init__(self, feature: str, catalog: Catalog, path: str | None = None) -> None:
        """`path` is the folder of the user's vitals, for runs that do not name it or if it has moved."""
        self.feature = feature
        self.catalog = catalog
        self.path = path
        self.offered = {"step"}  # every feature seen so far, to suggest if `feature` is none of them
        self._simulators: dict[str, Simulator] = {}
        self._latest_panel: dict[tuple[str, float, int], Panel] = {}  # only one, because panels are large

    def values(self, rows: pd.DataFrame, run: pd.Series) -> pd.Series | None:
        """The feature at the step where each row's plan starts. None if the run's data lacks the feature."""
        if "plan" in rows:
            self.offered.add("plan")
        if self.feature in ("step", "plan"):
            return rows.get(self.feature)
        panel = self._test_panel(run)
        self.offered |= {*panel.static_names, *panel.covariate_names}
        if self.feature in panel.static_names:
            column = panel.static_names.index(self.feature)
            return pd.Series(panel.static[rows["patient"], column], rows.index)
        if self.feature in panel.covariate_names:
            column = panel.covariate_names.index(self.feature)
            return pd.Series(panel.covariates[rows["patient"], rows["step"], column], rows.index)
        return None

    def _test_panel(self, run: pd.Series) -> "Panel":
        data_id = run["data_id"]
        if data_id not in self._simulators:
            self._simulators[data_id] = self._simulator(run)
        key = (data_id, run["gamma"], run["seed"])
        if key not in self._latest_panel:
            split = self._simulators[data_id].split(run["gamma"], run["seed"])
            self._latest_panel = {key: split.test.panel}
        return self._latest_panel[key]

    def _simulator(self, run: pd.Series) -> "Simulator":
        """Only a class that the catalog names is built, because the results may be someone else's."""
        from ....datasets import Harder
        from ...suites.building import build_simulator
        from ...suites.grid import Grid

        stored = json.loads(run["data_settings"]) if isinstance(run["data_settings"], str) else {}
        files = (self.catalog.read("dataset", name) for name in self.catalog.names("dataset"))
        known = [entry for entry in files if entry.get("_target_") == stored.get("_target_", "")]
        if not known:
            raise InputError(
                f"Cannot simulate {run['dataset']} again, to find {self.feature}. If it is your own dataset, "
                "add its --config-dir. Otherwise run the suite again."
            )
        values = {key: value for key, value in stored.items() if "_target_" not in json.dumps(value)}
        config = known[0] | values
        if self.path and "path" in config and config.get("source") != "synthetic":
            config["path"] = self.path
        simulator = build_simulator(config)
        grid = Grid(suite="", dataset=config, simulator=simulator, cells=[])
        stored_id = run["data_id"].partition(";")[0]  # without the device of a timed run
        if grid.data_columns["data_id"] != stored_id:
            raise InputError(
                f"Today's {run['dataset']} is not the data of the stored runs ({run['data']}). Give the same "
                "vitals with dataset.path=FOLDER, or run the suite again."
            )
        return simulator.simulator if isinstance(simulator, Harder) else simulator


def group_names(values: pd.Series) -> pd.Series:
    """An ordered category for each value: the value itself, or the range of its quarter."""
    if not pd.api.types.is_numeric_dtype(values):
        return values.astype(pd.CategoricalDtype(values.unique(), ordered=True))
    cuts = np.unique(values)
    if len(cuts) > MOST_VALUES:
        quartiles = np.quantile(values, [0.25, 0.5, 0.75], method="lower")
        # No cut is above the second largest value, so that there are always at least two groups.
        cuts = np.unique(np.minimum(quartiles, cuts[-2]))
    codes = np.searchsorted(cuts, values)
    ranges = values.groupby(codes).agg(["min", "max"]).to_numpy()
    for digits in (3, 6, 17):  # as few as tell the groups apart
        names = [_range_name(low, high, digits) for low, high in ranges]
        if len(set(names)) == len(names):
            break
    return pd.Series(pd.Categorical.from_codes(codes, names, ordered=True), values.index)


def _range_name(low: float, high: float, digits: int) -> str:
    first, last = (np.format_float_positional(end, digits, fractional=False, trim="-") for end in (low, high))
    return first if first == last else f"{first} to {last}"
