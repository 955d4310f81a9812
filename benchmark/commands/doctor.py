"""`benchmark doctor`: versions, devices, and a short fit of each method on the GPU against the CPU."""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from statistics import fmean
from typing import NamedTuple

import numpy as np
import torch
from tabulate import tabulate

from ...datasets import InputError, Split
from ...datasets.core.panel import Array
from ..measures.foresight import require_no_foresight
from ..measures.scoring import contrast, outcome_deviation
from ..pool import devices
from ..pool.jobs import Job, JobRunner, Workspace
from ..pool.local import default_jobs, local_pool
from ..running.execute import one_line
from ..running.shared_data import unchanged
from ..running.workers import run_cells
from ..suites.catalog import Catalog
from ..suites.grid import Cell, plan_grid
from ..suites.identity import provenance
from ..suites.parts import role_of

SMALL_GRID = ("dataset.patients=120", "dataset.steps=30", "gammas=1", "taus=2", "seeds=100", "tuned=false")
SHORT_FIT = ("training.epochs=2", "training.batch_size=8")
# Without dropout, whose random numbers differ between devices, two fits differ by rounding alone.
NO_DROPOUT = ("backbone.lstm.dropout=0", "backbone.transformer.dropout=0")
MAX_GAP = 0.02  # between two devices: the root mean square, divided by the outcome's standard deviation
MAX_FAULT = 400  # characters of an error in the table
ROUNDS = 3  # fits for each worker when a placement is timed; the first is not counted
# Workers are timed on the ICU suite's own networks and stays. Smaller ones would favour the CPU.
TIMED_FIT = ("methods=deepblip", "taus=3", "dataset.patients=400", "training.epochs=3")


class _Workers(NamedTuple):
    device: str
    jobs: int


@dataclass
class Finding:
    cell: Cell
    cpu_seconds: float | None = None
    gpu_seconds: float | None = None
    gap: float | None = None
    repeats: bool | None = None
    fault: str = ""


def doctor(catalog: Catalog, device: str, overrides: Sequence[str], say: Callable[[str], None]) -> None:
    gpus = devices.find_gpus()
    _describe_machine(gpus, say)
    device, warning = devices.choose_device(device, gpus)

    names = [name for name in catalog.names("method") if role_of(catalog, name) != "reference"]
    axes = [f"methods=[{','.join(names)}]", "backbones=[lstm,transformer]"]
    grid = plan_grid(catalog, "linear_check", [*SMALL_GRID, *SHORT_FIT, *NO_DROPOUT, *axes, *overrides])
    first_backbone = grid.cells[0].backbone
    cells = [cell for cell in grid.cells if "backbone" in cell.settings or cell.backbone == first_backbone]
    cells = [cell for cell in cells if cell.role != "reference" and not cell.inapplicable]
    if device == "cuda":
        # The workers are timed first, because once this process has used an exclusive GPU, no other can.
        rates = _rates(catalog, len(gpus.names), say)
    else:
        rates = {_Workers("cpu", default_jobs("cpu")): 0.0}
    places = "the GPU and on the CPU" if device == "cuda" else "the CPU"
    say(f"\nFitting each method briefly on {places} ({len(cells)} fits)...")
    findings = [check(cell, grid.simulator.split(cell.gamma, cell.seed), device) for cell in cells]
    say(_table(findings, device))

    faults = [finding for finding in findings if finding.fault]
    trusted = [workers for workers in rates if workers.device == "cpu" or not faults]
    best = max(trusted, key=lambda workers: rates[workers])
    say(f"\nRecommended: --device {best.device} --jobs {best.jobs}")
    if faults:
        raise InputError(f"{len(faults)} of {len(findings)} fits have a fault. The table above names it.")
    if warning:
        raise InputError(f"The CPU works, but the GPU cannot be used. {gpus.problem}")


def _describe_machine(gpus: devices.Gpus, say: Callable[[str], None]) -> None:
    facts = provenance()
    versions = [*facts["versions"].items(), ("CUDA of torch", torch.version.cuda or "none")]
    say(tabulate(versions, disable_numparse=True))
    say(f"Machine: {facts['hardware']}")
    for name, free in zip(gpus.names, gpus.free_memory, strict=True):
        say(f"GPU: {name}, {free / 2**30:.1f} GiB free")
    if not gpus.names:
        say(f"GPU: none that can be used. {gpus.problem}".strip())


def check(cell: Cell, split: Split, device: str) -> Finding:
    finding = Finding(cell)
    try:
        expected, finding.cpu_seconds = _effect(cell, split, "cpu", cell.seed)
        if device == "cpu":
            return finding
        first, _ = _effect(cell, split, device, cell.seed)  # it also loads the kernels
        second, finding.gpu_seconds = _effect(cell, split, device, cell.seed)
        finding.gap = _gap(first, expected)
        finding.repeats = np.array_equal(first, second)
        if finding.gap > MAX_GAP:
            # Random numbers that a method draws on the device make it differ as another seed would.
            with_other_seed, _ = _effect(cell, split, "cpu", cell.seed + 1)
            if finding.gap > 2 * _gap(with_other_seed, expected):
                finding.fault = "differs from the CPU by more than rounding or a seed explains"
    except Exception as error:  # whatever it is, the other methods are still tried
        finding.fault = one_line(error)[:MAX_FAULT]
    return finding


def _effect(cell: Cell, split: Split, device: str, seed: int) -> tuple[Array, float]:
    """The estimates at the test origins and the seconds for them, on one thread as in `benchmark run`."""

    def fit(_: object, workspace: Workspace, device: str) -> Array:
        method = cell.build(device)
        method.seed = seed
        plan, baseline = contrast(split, cell.tau)
        with unchanged([part.panel for part in split], workspace, cell.label):
            method.fit(split.train.panel, split.val.panel, cell.tau)
            estimate = partial(method.effect, plan=plan, baseline=baseline)
            effects = estimate(split.test.panel)
            require_no_foresight(estimate, split.test.panel, cell.label)
        return effects

    started = time.perf_counter()
    effects = JobRunner().perform(Job(fit, item=None), data=None, device=device)
    effect = effects[split.test.origins(cell.tau)]
    if not np.isfinite(effect).all():
        raise FloatingPointError(f"Some estimates on {device} are not finite.")
    return effect / outcome_deviation(split), time.perf_counter() - started


def _gap(first: Array, second: Array) -> float:
    return float(np.sqrt(np.mean((first - second) ** 2)))


def _rates(catalog: Catalog, gpus: int, say: Callable[[str], None]) -> dict[_Workers, float]:
    """The fits a minute on the CPU, with several workers on each GPU, and with one on each."""
    say("\nTiming workers that run side by side...")
    sharing = default_jobs("cuda")
    choices = [_Workers("cpu", default_jobs("cpu")), _Workers("cuda", sharing)]
    if gpus < sharing:
        choices.append(_Workers("cuda", gpus))
    rates = {workers: fits_a_minute(catalog, workers.device, workers.jobs) for workers in choices}
    rows = [(*workers, f"{rate:.0f}" if rate else "failed") for workers, rate in rates.items()]
    say(tabulate(rows, ["--device", "--jobs", "fits a minute"]))
    return rates


def fits_a_minute(catalog: Catalog, device: str, jobs: int) -> float:
    """How many short fits of DeepBlip finish in a minute, with every worker busy. It is 0 if a fit fails."""
    seeds = f"seeds=range(100,{100 + ROUNDS * jobs})"
    grid = plan_grid(catalog, "mimic_long_horizon", [*TIMED_FIT, seeds])
    with local_pool(jobs, device) as pool:
        results = [result for _, result in run_cells(grid.simulator, grid.cells, pool)]
    if any(result.error for result in results):
        return 0.0
    return 60 * jobs / fmean(result.seconds for result in results[jobs:])


def _table(findings: list[Finding], device: str) -> str:
    rows = []
    for finding in findings:
        cell = finding.cell
        row = {
            "method": cell.method,
            "backbone": cell.backbone if "backbone" in cell.settings else "",
            "cpu (s)": _number(finding.cpu_seconds, ".1f"),
        }
        if device == "cuda":
            row["gpu (s)"] = _number(finding.gpu_seconds, ".1f")
            row["gap"] = _number(finding.gap, ".1e")
            row["repeats exactly"] = {True: "yes", False: "no", None: ""}[finding.repeats]
        row["result"] = finding.fault or "ok"
        rows.append(row)
    return tabulate(rows, headers="keys", disable_numparse=True)


def _number(value: float | None, form: str) -> str:
    return "" if value is None else format(value, form)
