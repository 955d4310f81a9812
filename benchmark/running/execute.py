"""Fit and score one cell. This file's code is part of every run's id, so an edit recomputes finished runs."""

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
from ..measures import BLIP_ERRORS, CHECKS, INTERVALS, PLANS, TIMES
from ..measures.blip_errors import binned_errors
from ..measures.checks import fit_nuisances, score_checks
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
from ..pool.jobs import Job, JobRunner, Workspace
from ..storage.names import digest
from ..storage.rows import score_error, storable_text
from ..suites.grid import Cell
from ..suites.identity import data_digest, method_digest, provenance
from .shared_data import unchanged


@dataclass
class RunResult:
    """What a worker returns for one cell: its scores and predictions, or its error."""

    cell: Cell
    seconds: float = 0.0  # spent on this cell, without the time of the fits that it reused
    cpu_seconds: float = 0.0  # the same, in the processor's time
    threads: int = field(default_factory=torch.get_num_threads)
    metrics: dict[str, float] = field(default_factory=dict)
    diagnostics: dict[str, float] = field(default_factory=dict)
    stages: dict[str, dict[str, Any]] = field(default_factory=dict)
    error: str = ""
    traceback: str = ""
    machine: dict[str, Any] = field(default_factory=dict)  # the worker's versions, hardware and device
    blip_errors: list[dict[str, Any]] = field(default_factory=list)
    fit_warnings: list[str] = field(default_factory=list)  # the signs of a degenerate fit
    predictions: pd.DataFrame | None = None


def execute(simulator: Simulator, cells: list[Cell], device: str) -> Iterator[RunResult]:
    """Each cell's result, computed in this process and in order. The cells must have one gamma and seed."""
    runner = JobRunner()
    split = simulator.split(cells[0].gamma, cells[0].seed)
    return (runner.perform(Job(run_cell, cell, data_key="split"), split, device) for cell in cells)


def run_cell(cell: Cell, workspace: Workspace, device: str) -> RunResult:
    """`workspace` holds the cell's split. An error is returned in the result, so it stops no other cell."""
    if cell.inapplicable:
        return RunResult(cell)
    started = time.perf_counter()
    cpu_started = time.process_time()
    try:
        require_planned_code(cell.identity, data_digest(workspace.data), cell.settings)
        with unchanged([part.panel for part in workspace.data], workspace, cell.label):
            result = _evaluate(cell, workspace, device)
    except (Exception, SystemExit) as error:
        result = RunResult(cell, error=one_line(error), traceback=traceback.format_exc())
    result.seconds = time.perf_counter() - started
    result.cpu_seconds = time.process_time() - cpu_started
    result.machine |= {key: provenance()[key] for key in ("versions", "hardware")}
    return result


def require_planned_code(identity: dict[str, str], data: str, settings: dict[str, Any]) -> None:
    """Refuse to run if the code or the data differ from those with which the grid was planned.

    They can, because a worker imports the code anew, perhaps hours later or on another machine.
    """
    if identity != {"data_fingerprint": data, "code_fingerprint": method_digest(settings)}:
        raise RuntimeError(
            "The code changed while the command ran, or a worker has other code. Run it again, and on a "
            "cluster restart the workers with the same version."
        )


def one_line(error: BaseException) -> str:
    return storable_text(" ".join(f"{type(error).__name__}: {error}".split()))


def _evaluate(cell: Cell, workspace: Workspace, device: str) -> RunResult:
    """Fit the method and score it.

    If one fit serves every tau, `workspace.kept` holds it for the other cells, under `fit_key`. Its effect
    path, its bootstrap and the checks that it has passed are kept under `(fit_key, name)`.
    """
    split = workspace.data
    fit_key = digest([cell.settings, cell.seed, cell.horizon, cell.measures, device])
    method, fit_seconds = workspace.kept.get(fit_key) or _fit(cell.build(device), cell, workspace)
    if method.supports.all_horizons:
        workspace.kept[fit_key] = (method, fit_seconds)
    estimate, predict_seconds = _main_effect(method, cell, workspace, fit_key)
    metrics = score_effect(estimate, split, cell.tau)
    metrics |= {"fit_seconds": fit_seconds, "predict_seconds": predict_seconds}
    metrics |= score_protocol(method, split, cell.tau)
    all_on, _ = contrast(split, cell.tau)
    rows = effect_rows(estimate[split.test.origins(cell.tau)], split, all_on)

    with_intervals = _with_intervals(method, cell, workspace, fit_key) if INTERVALS in cell.measures else None
    if with_intervals:
        rows = rows.join(interval_ends(with_intervals, split, cell.tau))
        metrics |= score_intervals(rows)
    if PLANS in cell.measures:
        values = predict_plans(method, split, cell.tau)
        metrics |= score_plans(method, split, cell.tau, values)
        of_other_plans = further_rows(values, split, cell.tau)
        rows = pd.concat([rows.assign(plan="all_on"), *of_other_plans], ignore_index=True)
    if cell.rules:
        of_rules = rule_rows(method, split, cell.tau, cell.rules)
        metrics |= score_rules(of_rules)
        rows = pd.concat([rows.assign(plan=rows.get("plan", "all_on")), of_rules], ignore_index=True)
    if CHECKS in cell.measures:
        if (CHECKS, cell.tau) not in workspace.kept:
            workspace.kept[CHECKS, cell.tau] = fit_nuisances(split, cell.tau, cell.seed)
        metrics |= score_checks(method, split, cell.tau, workspace.kept[CHECKS, cell.tau])
    blip_errors = []
    if isinstance(method, BlipMethod) and split.test.truth.additive:
        blips = method.at_horizon(cell.tau).blips(split.test.panel)
        metrics |= score_blips(blips, split, cell.tau)
        if BLIP_ERRORS in cell.measures:
            blip_errors = binned_errors(blips, split, cell.tau)
    if TIMES in cell.measures:
        metrics |= measure_times(method.at_horizon(cell.tau), split, predict_seconds)
    if error := score_error(metrics):
        raise FloatingPointError(error)

    # The check for reading the future comes after every score, so that it cannot change one.
    for name, estimator in _scored_estimators(method, with_intervals, cell, split, metrics).items():
        if (fit_key, name) not in workspace.kept:
            require_no_foresight(estimator, split.test.panel, cell.label)
        if method.supports.all_horizons:
            workspace.kept[fit_key, name] = True
    return RunResult(
        cell,
        metrics=metrics,
        diagnostics={name: float(value) for name, value in method.log.diagnostics.items()},
        stages={name: asdict(stage) for name, stage in method.log.stages.items()},
        machine={"device": method.torch_device.type, "device_name": device_name(method.torch_device.type)},
        blip_errors=blip_errors,
        fit_warnings=method.log.warnings,
        predictions=rows,
    )


def _main_effect(method: Method, cell: Cell, workspace: Workspace, fit_key: str) -> tuple[Array, float]:
    """The estimated effect of the main contrast at the cell's tau, and the seconds that it took."""
    if not method.supports.effect_paths:
        return _predict(method, workspace.data, cell.tau)
    if (fit_key, "path") not in workspace.kept:
        workspace.kept[fit_key, "path"] = _predict(method, workspace.data, cell.horizon)
    path, seconds = workspace.kept[fit_key, "path"]
    return path[..., cell.tau], seconds


def _scored_estimators(
    method: Method, with_intervals: Method | None, cell: Cell, split: Split, metrics: dict[str, float]
) -> dict[str, Estimator]:
    """Each kind of estimate that this cell scores, by a name that is the same in each cell of one fit."""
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


def _with_intervals(method: Method, cell: Cell, workspace: Workspace, fit_key: str) -> Method | None:
    """The fitted method if it gives intervals, or else its bootstrap if the cell asks for one."""
    if not cell.bootstrap:
        return method if method.gives_intervals else None
    if (fit_key, cell.bootstrap) in workspace.kept:
        return workspace.kept[fit_key, cell.bootstrap]
    bootstrap = Bootstrap(method=method, resamples=cell.bootstrap, seed=cell.seed, device=method.device)
    fitted, _ = _fit(bootstrap, cell, workspace)
    if method.supports.all_horizons:
        workspace.kept[fit_key, cell.bootstrap] = fitted
    return fitted


def _fit(method: Method, cell: Cell, workspace: Workspace) -> tuple[Method, float]:
    """The fitted method and the seconds of its fit. Those include the stages that it reused."""
    split = workspace.data
    train, val, _ = split
    if isinstance(method, Oracle):
        method.reveal(train.truth, val.truth)
    plans: list[Array | Rule] = [*_plans_to_fit(method, cell, split), *map(Rule, cell.rules.values())]
    if isinstance(method, NeuralMethod):
        # Importing Lightning takes seconds, which must not count as the fit's.
        from ...methods.nn import loop  # noqa: F401
    started = time.perf_counter()
    with warnings.catch_warnings():  # the method's own warnings are printed with its progress line
        warnings.filterwarnings("ignore", re.escape(method.name), RuntimeWarning)
        method.fit(train.panel, val.panel, cell.horizon, plans, shared=workspace.shared)
    return method, time.perf_counter() - started + method.log.reused_seconds


def _plans_to_fit(method: Method, cell: Cell, split: Split) -> list[Array]:
    """The main contrast, and the other scored plans if the method must be trained for each. None repeats."""
    plans = [*contrast(split, cell.horizon), *protocol_plans(method, split, cell.horizon)]
    if PLANS in cell.measures and not method.supports.new_plans:
        plans += scored_plans(split.train.panel, cell.horizon).values()
    return list({plan.tobytes(): plan for plan in plans}.values())


def _predict(method: Method, split: Split, horizon: int) -> tuple[Array, float]:
    predict = method.effect_path if method.supports.effect_paths else method.effect
    started = time.perf_counter()
    estimate = predict(split.test.panel, *contrast(split, horizon))
    return estimate, time.perf_counter() - started
