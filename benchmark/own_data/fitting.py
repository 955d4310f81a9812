"""Fit a method to the user's long table."""

import csv
from collections.abc import Sequence
from dataclasses import replace
from numbers import Integral
from typing import Any

import numpy as np
from tabulate import tabulate

from ...datasets.errors import InputError
from ...datasets.panel import Array, Panel
from ...datasets.simulation import HELD_OUT_SHARE
from ...datasets.tables.layout import Layout, Named, learn_layout
from ...datasets.tables.reading import Source, read_table
from ...datasets.tables.table import ReadOptions, quoted
from ...datasets.tables.trajectories import Trajectories
from ...methods import BlipMethod, CrossFitting, Method, Training, Transformer
from ...methods.context import SharedFits
from ...methods.intervals import ResidualFit, mean_blips
from .configured import configured_method
from .defaults import DEFAULT_BACKBONE, DEFAULT_METHOD
from .diagnostics import diagnose
from .model import RESULT_NAMES, Facts, Model, Say
from .plans import Plan, encode_plan, read_plan

MIN_PATIENTS = 10
MAX_CELLS = 400_000_000  # of the padded training arrays
MAX_ATTENDED_STEPS = 2000  # attention's memory grows with the square of a stay
STEPS_AN_EPOCH, MAX_BATCH = 60, 128

Names = str | Sequence[str]  # a list, or one text with commas


def fit(
    table: Source,
    *,
    id: str,
    time: str,
    outcome: str,
    treatments: Names,
    horizon: int,
    method: str | Method = DEFAULT_METHOD,
    covariates: Names | None = None,
    static: Names | None = None,
    categorical: Names = (),
    ignore: Names = (),
    plans: Sequence[Plan] = (),
    baseline: Plan = "off",
    max_steps: int | None = None,
    backbone: str = DEFAULT_BACKBONE,
    seed: int = 0,
    device: str = "auto",
    overrides: Sequence[str] = (),
    options: ReadOptions | None = None,
    say: Say = print,
) -> Model:
    """`table` is a data frame or a file. A `method` given as an object keeps its own settings and seed."""
    for what, value, least in (
        ("horizon", horizon, 0),
        ("max_steps", 1 if max_steps is None else max_steps, 1),
    ):
        if not isinstance(value, Integral) or value < least:
            raise InputError(f"The {what} must be a whole number, {least} or more, not {value!r}.")

    def estimator(*defaults: str) -> Method:
        if isinstance(method, Method):
            return replace(method)  # a copy, so that a second fit does not change this model
        return configured_method(method, backbone, seed, device, [*defaults, *overrides])

    _check_method(estimator())  # before a large table is read
    chosen = [None if names is None else _names(names) for names in (covariates, static)]
    named = Named(
        str(id),
        str(time),
        str(outcome),
        _names(treatments),
        chosen[0],
        chosen[1],
        _names(categorical),
        _names(ignore),
    )
    data = _read(table, named, options, max_steps, say)
    layout, windows = data.layout, _count_windows(data, horizon, say)
    wanted = [plans] if isinstance(plans, str | dict) else list(plans) or ["on"]
    values = [read_plan(plan, layout.treatments, horizon) for plan in wanted]
    values.append(read_plan(baseline, layout.treatments, horizon, "The baseline"))

    # Small batches give a small cohort enough updates, and would only slow a large one down.
    batch = int(np.clip(np.count_nonzero(windows) // STEPS_AN_EPOCH, Training().batch_size, MAX_BATCH))
    fitted = estimator(f"training.batch_size={batch}")
    _check_size(data, horizon, fitted)
    panels = [data.panel(patients) for patients in _split(windows, fitted.seed)]
    first, shared = _first_stage(fitted), SharedFits()
    for each in (fitted, first):
        each.check(panels[0], panels[1], horizon)
    _check_treatments(layout, panels[0], horizon)
    say(f"Training {fitted.name} on {len(panels[0]):,} patients, with {len(panels[1]):,} held out...")
    try:
        fitted.fit(
            panels[0], panels[1], horizon, encode_plan(np.array(values), layout.treatments), shared=shared
        )
        first.fit(panels[0], panels[1], horizon, shared=shared)
    except FloatingPointError as error:
        raise InputError(f"{error} Also look for extreme values in the table.") from error

    means = None
    if isinstance(fitted, BlipMethod):
        means = mean_blips(
            first.windows, np.concatenate([fitted.blips(p)[p.windows(horizon)] for p in panels])
        )
    diagnostics = diagnose(layout, first.windows, means)
    say(f"\n{diagnostics.text(layout.outcome.name)}")
    given = [data.values[column.name] for column in layout.treatments]
    ranges = [(float(np.nanmin(column)), float(np.nanmax(column))) for column in given]
    return Model(fitted, Facts(layout, ranges, np.array(values).tolist(), diagnostics))


def _names(names: Names) -> list[str]:
    """In one text, a name with a comma stands in double quotes."""
    if isinstance(names, str):
        names = next(csv.reader([" ".join(names.splitlines())], skipinitialspace=True), [])
    return [str(name) for name in names if str(name).strip()]


def _read(
    source: Source, named: Named, options: ReadOptions | None, cut: int | None, say: Say
) -> Trajectories:
    table = read_table(source, named.required, options)
    data = Trajectories(*learn_layout(table, named, cut))
    layout, lengths = data.layout, data.timeline.lengths
    for name in (layout.id, layout.time):
        if RESULT_NAMES.fullmatch(name):
            raise InputError(f"Predictions have a column {quoted(name)} of their own. Rename the table's.")
    rows: list[tuple[Any, ...]] = [
        (layout.id, "id", f"{len(data):,} patients", ""),
        (
            layout.time,
            "time",
            f"steps of {layout.step or 1}; stays of {lengths.min()} to {lengths.max()}",
            "",
        ),
    ]
    for part, column in layout.parts:
        values = data.values[column.name]
        known = values[~np.isnan(values)]
        holds: str = column.kind
        if column.levels:
            holds += f": {', '.join(map(quoted, column.levels[1:9])) + ', ...' * (len(column.levels) > 9)}"
            holds += f" against {quoted(column.levels[0])}"
        elif column.kind == "continuous":
            holds += f": {known.min():.4g} to {known.max():.4g}"
        rows.append((column.name, part, holds, f"{len(values) - len(known):,}"))
    say(tabulate(rows, ("column", "taken for", "holds", "missing"), disable_numparse=True) + "\n")
    for note in table.notes:
        say(f"Note: {note}")
    return data


def _count_windows(data: Trajectories, horizon: int, say: Say) -> Array:
    lengths = data.timeline.lengths
    windows = data.windows(horizon) if horizon < lengths.max() else np.zeros_like(lengths)
    if (patients := np.count_nonzero(windows)) < MIN_PATIENTS:
        raise InputError(
            f"Horizon {horizon} needs {MIN_PATIENTS} or more patients with the treatments and the outcome "
            f"known at {horizon + 1} steps in a row, and there are {patients} (the longest stay has "
            f"{lengths.max()} steps). Choose a shorter horizon, or give more data."
        )
    removed = (lengths - horizon).clip(min=0).sum() - windows.sum()
    say(
        f"{windows.sum():,} windows of {horizon + 1} steps, from {patients:,} patients. {removed:,} windows "
        "are removed for a missing outcome or treatment, or a gap in time."
    )
    return windows


def _split(windows: Array, seed: int) -> tuple[Array, Array]:
    """The training and the validation patients, among those who have a window."""
    patients = np.random.default_rng(seed).permutation(np.flatnonzero(windows))
    held_out = round(HELD_OUT_SHARE * len(patients))
    return patients[held_out:], patients[:held_out]


def _first_stage(method: Method) -> ResidualFit:
    """With the method's own stage-1 settings if it has them, so that one fit serves both."""
    nuisance = getattr(method, "nuisance", None)
    if not isinstance(nuisance, CrossFitting):
        nuisance = CrossFitting(training=getattr(method, "training", Training()))
    return ResidualFit(nuisance=nuisance, seed=method.seed, device=method.device)


def _check_method(method: Method) -> None:
    if method.role == "reference":
        raise InputError(
            f"{method.name} is a reference row for simulations. Choose an estimator: see 'benchmark list'."
        )
    if getattr(method, "feature_map", "identity") != "identity":
        raise InputError(
            "A fit to a table takes no feature map. Combine the treatments into one categorical column."
        )


def _check_size(data: Trajectories, horizon: int, method: Method) -> None:
    layout, longest = data.layout, int(data.timeline.lengths.max())
    if isinstance(getattr(method, "backbone", None), Transformer) and longest > MAX_ATTENDED_STEPS:
        raise InputError(
            f"The longest stay has {longest:,} steps, and the transformer takes {MAX_ATTENDED_STEPS:,}. "
            f"Use --backbone lstm, or --max-steps {MAX_ATTENDED_STEPS}."
        )
    per_step = len(data) * (layout.width + (horizon + 1) ** 2 * len(layout.treatment_names))
    if per_step * longest > MAX_CELLS:
        fits = MAX_CELLS // per_step
        remedy = f"Keep each stay's start with --max-steps {fits}, or use" if fits > horizon else "Use"
        raise InputError(
            f"{len(data):,} patients padded to {longest:,} steps need {per_step * longest:,} numbers at "
            f"horizon {horizon}, and the limit is {MAX_CELLS:,}. {remedy} fewer patients or columns, or a "
            "shorter horizon."
        )


def _check_treatments(layout: Layout, train: Panel, horizon: int) -> None:
    """Each must vary, apart from the others, at every step of the windows that are trained on."""
    patients, origins = np.nonzero(train.windows(horizon))
    for k in range(horizon + 1):
        given = train.treatments[patients, origins + k]
        standard = (given - given.mean(axis=0)) / np.where(
            np.ptp(given, axis=0) > 0, given.std(axis=0), np.inf
        )
        products = standard.T @ standard / len(given)
        for i, name in enumerate(layout.treatment_names):
            if np.linalg.eigvalsh(products[: i + 1, : i + 1])[0] < 1e-9:
                cause = "follows from the other treatments" if products[i, i] else "never varies"
                raise InputError(
                    f"{quoted(name)} {cause} at step {k} of the complete training windows, so its effect "
                    "cannot be learned. Drop it, merge it with another, or choose a shorter horizon."
                )
