"""`--by`: the group of each prediction. Features are not stored, so they are simulated again."""

import json
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ...datasets.core.errors import InputError
from ..suites.catalog import Catalog

if TYPE_CHECKING:
    from ...datasets import Panel, Simulator

MOST_VALUES = 12  # a feature with more is cut at its quartiles


class Subgroups:
    def __init__(self, feature: str, catalog: Catalog, path: str | None = None) -> None:
        """`path` is that of the user's vitals, if the runs do not name it or it has moved."""
        self.feature, self.catalog, self.path = feature, catalog, path
        self.offered = {"step"}  # every feature that was seen, for the message if none is this one
        self._simulators: dict[str, Simulator] = {}
        self._latest: tuple[tuple[str, float, int], Panel] | None = None

    def values(self, rows: pd.DataFrame, run: pd.Series) -> pd.Series | None:
        """At the step where each row's plan starts. None if the run's data has no such feature."""
        self.offered |= {"plan"} & set(rows)
        if self.feature in ("step", "plan"):
            return rows.get(self.feature)
        panel = self._test_panel(run)
        static, changing = panel.static_names, panel.covariate_names
        self.offered |= {*static, *changing}
        if self.feature in static:
            return pd.Series(panel.static[rows["patient"], static.index(self.feature)], rows.index)
        if self.feature in changing:
            at = rows["patient"], rows["step"], changing.index(self.feature)
            return pd.Series(panel.covariates[at], rows.index)
        return None

    def _test_panel(self, run: pd.Series) -> "Panel":
        key = run["data_id"], run["gamma"], run["seed"]
        if run["data_id"] not in self._simulators:
            self._simulators[run["data_id"]] = self._simulator(run)
        if not self._latest or self._latest[0] != key:
            self._latest = key, self._simulators[run["data_id"]].split(*key[1:]).test.panel
        return self._latest[1]

    def _simulator(self, run: pd.Series) -> "Simulator":
        """Only a class that the catalog names is built: the results may be someone else's."""
        from ...datasets import Harder
        from ..suites.building import build_simulator
        from ..suites.grid import Grid

        stored = json.loads(run["data_settings"]) if isinstance(run["data_settings"], str) else {}
        files = (self.catalog.read("dataset", name) for name in self.catalog.names("dataset"))
        if not (known := [entry for entry in files if entry.get("_target_") == stored.get("_target_", "")]):
            raise InputError(
                f"Cannot simulate {run['dataset']} again, to find {self.feature}. If it is your own dataset, "
                "add its --config-dir. Otherwise run the suite again."
            )
        config = known[0] | {
            key: value for key, value in stored.items() if "_target_" not in json.dumps(value)
        }
        if self.path and "path" in config and config.get("source") != "synthetic":
            config["path"] = self.path
        simulator = build_simulator(config)
        if Grid("", config, simulator, []).data_columns["data_id"] != run["data_id"].partition(";")[0]:
            raise InputError(
                f"Today's {run['dataset']} is not the data of the stored runs ({run['data']}). Give the same "
                "vitals with dataset.path=FOLDER, or run the suite again."
            )
        return simulator.simulator if isinstance(simulator, Harder) else simulator


def group_names(values: pd.Series) -> pd.Series:
    """An ordered category for each value: itself, or the range of its quarter."""
    if not pd.api.types.is_numeric_dtype(values):
        return values.astype(pd.CategoricalDtype(values.unique(), ordered=True))
    distinct = np.unique(values)
    quartiles = np.minimum(np.quantile(values, [0.25, 0.5, 0.75], method="lower"), distinct[-2:][0])
    codes = np.searchsorted(distinct if len(distinct) <= MOST_VALUES else np.unique(quartiles), values)
    ends = values.groupby(codes).agg(["min", "max"]).to_numpy()
    for digits in (3, 6, 17):
        names = [" to ".join(dict.fromkeys(_short(end, digits) for end in pair)) for pair in ends]
        if len(set(names)) == len(names):
            break
    return pd.Series(pd.Categorical.from_codes(codes, names, ordered=True), values.index)


def _short(value: float, digits: int) -> str:
    return np.format_float_positional(value, digits, fractional=False, trim="-")
