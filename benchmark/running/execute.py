"""Fit and score one cell."""

import re
import time
import traceback
import warnings
from collections.abc import Iterator
from dataclasses import asdict, dataclass, field
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import torch

from ...datasets import Rule, Simulator, Split
from ...datasets.core.panel import Array
from ...methods import BlipMethod, Bootstrap, Method, NeuralMethod
from ...methods.core.oracle import Oracle
from ..measures import BLIP_ERRORS, INTERVALS, PLANS, TIMES
from ..measures.blip_errors import binned_errors
from ..measures.foresight import Estimator, require_no_foresight
from ..measures.intervals import interval_ends, score_intervals
from ..measures.plans import further_rows, predict_plans, score_plans, scored_plans
from ..measures.rules import rule_rows, score_rules
from ..measures.scoring import (
    contrast,
    effect_rows,
    protocol_plans,
    score_blips,
    score_effect,
    score_protocol,
)
from ..measures.times import measure_times
from ..pool.devices import device_name
from ..pool.jobs import Bench, Job, Workspace
from ..storage.rows import readable, sound
from ..suites.grid import Cell
from ..suites.identity import data_digest, digest, method_digest, provenance
from .shared_data import unchanged


@dataclass
class Outcome:
    cell: Cell
    seconds: float = 0.0  # spent on this cell, whatever it reused
    threads: int = field(default_factory=torch.get_num_threads)
    metrics: dict[str, float] = field(default_factory=dict)
    diagnostics: dict[str, float] = field(default_factory=dict)
    stages: dict[str, dict[str, Any]] = field(default_factory=dict)
    error: str = ""
    traceback: str = ""
    machine: dict[str, Any] = field(default_factory=dict)  # the worker's versions, hardware and device
    blip_errors: list[dict[str, Any]] = field(default_factory=list)
    _signs: list[str] = field(default_factory=list)  # of a degenerate fit
    predictions: pd.DataFrame | None = None


def execute(simulator: Simulator, cells: list[Cell], device: str) -> Iterator[Outcome]:
    """Each cell's outcome, in order. The cells have one gamma and seed, and one's failure stops no other."""
    bench, split = Bench(), simulator.split(cells[0].gamma, cells[0].seed)
    return (bench.perform(Job(run_cell, cell, "split", None, None), split, device) for cell in cells)


def run_cell(cell: Cell, workspace: Workspace, device: str) -> Outcome:
    """`workspace` holds the cell's split. A reused fit's time still counts."""
    if cell.inapplicable:
        return Outcome(cell)
    started = time.perf_counter()
    try:
        require_planned_code(cell.identity, data_digest(workspace.data), cell.settings)
        with unchanged([part.panel for part in workspace.data], workspace, cell.label):
            outcome = _evaluate(cell, workspace, device)
    except (Exception, SystemExit) as error:
        outcome = Outcome(cell, error=one_line(error), traceback=traceback.format_exc())
    outcome.seconds = time.perf_counter() - started
    outcome.machine |= {key: provenance()[key] for key in ("versions", "hardware")}
    return outcome


def require_planned_code(identity: dict[str, str], data: str, settings: dict[str, Any]) -> None:
    """A worker imports the code anew, perhaps hours after the grid was planned or on another machine."""
    if identity != {"data_fingerprint": data, "code_fingerprint": method_digest(settings)}:
        raise RuntimeError(
            "The code changed while the command ran, or a worker has other code. Run it again, and on a "
            "cluster restart the workers with the same version."
        )


def one_line(error: BaseException) -> str:
    return readable(" ".join(f"{type(error).__name__}: {error}".split()))


def _evaluate(cell: Cell, workspace: Workspace, device: str) -> Outcome:
    split, key = workspace.data, digest([cell.settings, cell.seed, cell.horizon, cell.measures, device])
    method, fit_seconds = workspace.kept.get(key) or _fit(cell.build(device), cell, workspace)
    if method.supports.all_horizons:
        workspace.kept[key] = method, fit_seconds
    if method.supports.effect_paths:
        path, predict_seconds = workspace.kept.get((key, "path")) or _predict(method, split, cell.horizon)
        workspace.kept[key, "path"], estimate = (path, predict_seconds), path[..., cell.tau]
    else:
        estimate, predict_seconds = _predict(method, split, cell.tau)
    metrics = score_effect(estimate, split, cell.tau)
    metrics |= {"fit_seconds": fit_seconds, "predict_seconds": predict_seconds}
    metrics |= score_protocol(method, split, cell.tau)
    with_intervals = None
    rows = effect_rows(estimate[split.test.origins(cell.tau)], split, contrast(split, cell.tau)[0])
    if INTERVALS in cell.measures and (with_intervals := _with_intervals(method, cell, workspace, key)):
        rows = rows.join(interval_ends(with_intervals, split, cell.tau))
        metrics |= score_intervals(rows)
    if PLANS in cell.measures:
        values = predict_plans(method, split, cell.tau)
        metrics |= score_plans(method, split, cell.tau, values)
        rows = pd.concat(
            [rows.assign(plan="all_on"), *further_rows(values, split, cell.tau)], ignore_index=True
        )
    if cell.rules:
        metrics |= score_rules(by_rule := rule_rows(method, split, cell.tau, cell.rules))
        rows = pd.concat([rows.assign(plan=rows.get("plan", "all_on")), by_rule], ignore_index=True)
    errors = []
    if isinstance(method, BlipMethod) and split.test.truth.additive:
        blips = method.at_horizon(cell.tau).blips(split.test.panel)
        metrics |= score_blips(blips, split, cell.tau)
        errors = binned_errors(blips, split, cell.tau) if BLIP_ERRORS in cell.measures else []
    if TIMES in cell.measures:
        metrics |= measure_times(method.at_horizon(cell.tau), split.test.panel, fit_seconds, predict_seconds)
    if error := sound(metrics | {"status": "ok"}).get("error"):
        raise FloatingPointError(error)
    # This comes after every score, so that it cannot move one.
    for name, estimator in _scored_estimators(method, with_intervals, cell, split, metrics).items():
        if (key, name) not in workspace.kept:
            require_no_foresight(estimator, split.test.panel, cell.label)
        if method.supports.all_horizons:
            workspace.kept[key, name] = True
    stages = {name: asdict(stage) for name, stage in method.log.stages.items()}
    diagnostics = {name: float(value) for name, value in method.log.diagnostics.items()}
    machine = {"device": method.torch_device.type, "device_name": device_name(method.torch_device.type)}
    return Outcome(
        cell,
        metrics=metrics,
        diagnostics=diagnostics,
        stages=stages,
        machine=machine,
        blip_errors=errors,
        _signs=method.log.warnings,
        predictions=rows,
    )


def _scored_estimators(
    method: Method, with_intervals: Method | None, cell: Cell, split: Split, metrics: dict[str, float]
) -> dict[str, Estimator]:
    """Each kind of estimate that this cell scores. Those of one fit that share a name are the same."""
    on, off = contrast(split, cell.tau)
    found: dict[str, Estimator] = {}
    if method.supports.effect_paths:
        found["every effect"] = lambda panel: method.effect_path(panel, *contrast(split, cell.horizon))
    else:
        found[f"effect at {cell.tau}"] = lambda panel: method.effect(panel, on, off)
    if "outcome_rmse" in metrics or "outcome_rmse_percent" in metrics:
        found[f"outcome at {cell.tau}"] = partial(method.outcome, plan=on)
    if with_intervals:
        found[f"interval at {cell.tau}"] = lambda panel: np.dstack(
            with_intervals.effect_interval(panel, on, off)
        )
    for text in cell.rules.values():
        found[f"{text} at {cell.tau}"] = partial(method.effect, plan=Rule(text), baseline=off)
    return found


def _with_intervals(method: Method, cell: Cell, workspace: Workspace, key: str) -> Method | None:
    """The fitted method if it gives intervals, or else its bootstrap if the cell asks for one."""
    if not cell.bootstrap:
        return method if method.gives_intervals else None
    wrapped = Bootstrap(method=method, resamples=cell.bootstrap, seed=cell.seed, device=method.device)
    fitted = workspace.kept.get((key, cell.bootstrap)) or _fit(wrapped, cell, workspace)[0]
    if method.supports.all_horizons:
        workspace.kept[key, cell.bootstrap] = fitted
    return fitted


def _fit(method: Method, cell: Cell, workspace: Workspace) -> tuple[Method, float]:
    train, val, _ = split = workspace.data
    if isinstance(method, Oracle):
        method.reveal(train.truth, val.truth)
    plans: list[Array | Rule] = [*_plans_to_fit(method, cell, split), *map(Rule, cell.rules.values())]
    if isinstance(method, NeuralMethod):
        from ...methods.nn import loop  # noqa: F401 (its seconds are not the fit's)
    started = time.perf_counter()
    with warnings.catch_warnings():  # the method's own warnings are printed with its progress line
        warnings.filterwarnings("ignore", re.escape(method.name), RuntimeWarning)
        method.fit(train.panel, val.panel, cell.horizon, plans, shared=workspace.shared)
    return method, time.perf_counter() - started + method.log.reused_seconds


def _plans_to_fit(method: Method, cell: Cell, split: Split) -> list[Array]:
    """The contrast first. Only a method that trains for each plan needs the other plans that are scored."""
    plans = [*contrast(split, cell.horizon), *protocol_plans(method, split, cell.horizon)]
    if PLANS in cell.measures and not method.supports.new_plans:
        plans += scored_plans(split.train.panel, cell.horizon).values()
    return list({plan.tobytes(): plan for plan in plans}.values())


def _predict(method: Method, split: Split, horizon: int) -> tuple[Array, float]:
    predict = method.effect_path if method.supports.effect_paths else method.effect
    started = time.perf_counter()
    return predict(split.test.panel, *contrast(split, horizon)), time.perf_counter() - started
