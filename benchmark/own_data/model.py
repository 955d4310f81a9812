"""A method fitted to a table, which predicts for other tables in their own terms."""

import os
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
from pydantic import TypeAdapter

from ...datasets.core.errors import InputError
from ...datasets.core.panel import Array
from ...datasets.core.paths import expand_home
from ...datasets.tables.layout import Layout
from ...datasets.tables.reading import Source, read_table
from ...datasets.tables.table import ReadOptions, is_text, quoted
from ...datasets.tables.trajectories import Trajectories
from ...datasets.tables.values import matches
from ...methods import BlipMethod, Method
from ...methods.core.saving import method_state, restore_method
from ._intake import RESULT_NAMES as RESULT_NAMES
from ._intake import Say as Say
from .best_plans import Planner, Planning
from .diagnostics import Diagnostics
from .model_file import read_model_file, unusable, write_model_file
from .plan_text import Plan, encode_plan, plan_text, read_plan


@dataclass(frozen=True)
class Facts:
    """What a model keeps beside its method."""

    layout: Layout
    ranges: list[tuple[float, float]]  # each treatment's lowest and highest value in training
    plans: list[list[list[float]]]  # of the fit: the default plan, any others, and the default baseline
    diagnostics: Diagnostics


@dataclass(frozen=True, eq=False)
class Model:
    """A method fitted to a table, as `fit` and `load` give it.

    `predict` gives each row's effect for any table with the same columns, and `save` writes one file.
    `mean_blips` and `overlap` describe the fit.
    """

    method: Method
    facts: Facts

    @property
    def layout(self) -> Layout:
        return self.facts.layout

    @property
    def mean_blips(self) -> pd.DataFrame:
        """A row for each step and treatment, with its 95% interval. Empty unless the method has blips."""
        return pd.DataFrame(self.facts.diagnostics.mean_blips)

    @property
    def overlap(self) -> pd.DataFrame:
        """A row for each treatment: how well the history predicts it, and its extreme propensities."""
        return pd.DataFrame(self.facts.diagnostics.overlap)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the model to one file, which `load` opens. It holds no row of the table."""
        tree, arrays = method_state(self.method)
        facts = TypeAdapter(Facts).dump_python(self.facts)
        write_model_file(Path(path), {"facts": facts, "method": tree}, arrays)

    def predict(
        self,
        table: Source,
        plan: Plan | None = None,
        baseline: Plan | None = None,
        *,
        planning: Planning | None = None,
        options: ReadOptions | None = None,
        say: Say = print,
    ) -> pd.DataFrame:
        """A row for each of the table's, by patient and time. Each uses only what was known by then."""
        layout, method = self.layout, self.method
        contrast = self._plan(plan, 0, "The plan", say), self._plan(baseline, -1, "The baseline", say)
        planner = self._planner(planning, say)
        source = read_table(table, layout.names, options)
        data = Trajectories(layout, *layout.read(source))
        for note in source.notes:
            say(f"Note: {note}")

        order, shape = data.timeline.order, contrast[0].shape
        values = np.zeros((len(order), *(shape if planner else ())))
        for patients in data.chunks(extra_width=contrast[0].size):
            panel, (rows, places) = data.panel(patients), data.rows(patients)
            found = method.blips(panel) if isinstance(method, BlipMethod) else method.effect(panel, *contrast)
            values[rows] = found[places]
        if not (finite := np.isfinite(values).reshape(len(order), -1).all(axis=1)).all():
            raise InputError(
                f"{source.name}, row {source.rows[order[finite.argmin()]]}: no finite prediction. Look for "
                "a value far outside the training data in this patient's rows."
            )
        keys = [source.find(name, "a key") for name in (layout.id, layout.time)]
        result = {name: _as_given(source.columns[name]).take(order).to_pandas() for name in keys}
        if isinstance(table, pd.DataFrame):  # with their own types, so that the result merges with the table
            own = {name: table[name].iloc[source.rows[order]] for name in keys if name in table.columns}
            result |= {name: column.reset_index(drop=True) for name, column in own.items()}
        return pd.DataFrame(
            result | (self._from_blips(values, *contrast, planner) if planner else {"effect": values})
        )

    def _from_blips(self, blips: Array, plan: Array, baseline: Array, planner: Planner) -> dict[str, Array]:
        treatments, best = self.layout.treatments, planner(blips)
        columns = {"effect": np.einsum("nkf,kf->n", blips, plan - baseline)}
        for k in range(len(plan)):
            columns |= {
                f"blip_{k}_{name}": blips[:, k, i] for i, name in enumerate(self.layout.treatment_names)
            }
        for k in range(len(plan)):
            for column, chosen in zip(treatments, best[:, k].T, strict=True):
                whole = chosen if column.kind == "continuous" else chosen.astype(int)
                columns[f"best_{k}_{column.name}"] = (
                    np.array(column.levels, object)[whole] if column.levels else whole
                )
        return columns | {
            "best_effect": (blips * (encode_plan(best, treatments) - baseline)).sum(axis=(1, 2))
        }

    def _plan(self, plan: Plan | None, default: int, what: str, say: Say) -> Array:
        treatments, fitted = self.layout.treatments, np.array(self.facts.plans)
        values = fitted[default] if plan is None else read_plan(plan, treatments, self.method.horizon, what)
        if not self.method.supports.new_plans and not (fitted == values).all(axis=(1, 2)).any():
            known = " and ".join(f"'{plan_text(one, treatments)}'" for one in fitted)
            raise InputError(
                f"{self.method.name} trains for each plan, and this model was fitted for {known}. "
                f"Use those, or fit again with --plan '{plan_text(values, treatments)}'."
            )
        say(f"{what}: {plan_text(values, treatments)}")
        for index, steps in enumerate(values.T):
            self._warn_outside(index, steps, what.lower(), say)
        return encode_plan(values, treatments)

    def _planner(self, planning: Planning | None, say: Say) -> Planner | None:
        if not isinstance(self.method, BlipMethod):
            if planning is not None:
                raise InputError(
                    f"{self.method.name} has no blips, so it gives no best plan. Leave out the direction, "
                    "costs, limits and bounds, or fit a blip method."
                )
            return None
        planner = Planner(planning or Planning(), self.layout.treatments, self.facts.ranges)
        say(f"The best plan takes a {planner.planning.better} {self.layout.outcome.name} to be better.")
        for index, options in enumerate(planner.options):
            self._warn_outside(index, options, "the best plan", say)
        return planner

    def _warn_outside(self, index: int, values: Array, what: str, say: Say) -> None:
        column, (low, high) = self.layout.treatments[index], self.facts.ranges[index]
        if values.min() < low or values.max() > high:
            say(
                f"Warning: {quoted(column.name)} was {low:g} to {high:g} in training, so {what} extrapolates."
            )


def _as_given(column: pa.Array) -> pa.Array:
    """Text stays as it was typed, unless all of it is whole numbers that would be written the same."""
    is_whole = is_text(column) and matches(column, r"^(0|-?[1-9]\d{0,14})$").all()
    return column.cast(pa.int64()) if is_whole else column


def load(path: str | os.PathLike[str], device: str = "auto") -> Model:
    """Open a model that `Model.save` or `benchmark fit` wrote, with this release or an earlier one.

    `device` is "cpu", "cuda", or "auto" for a GPU if there is one. Nothing in the file is run as code.
    """
    file = expand_home(Path(path))
    content, arrays = read_model_file(file)
    try:
        facts = TypeAdapter(Facts).validate_python(content["facts"])
        return Model(restore_method(content["method"], arrays, device), facts)
    except InputError:
        raise
    except (ValueError, KeyError, TypeError) as error:
        raise unusable(file, str(error).partition("\n")[0]) from error
