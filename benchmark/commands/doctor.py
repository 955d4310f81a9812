"""`benchmark doctor`: versions, devices, and a short fit of each method on the GPU against the CPU."""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from statistics import fmean

import numpy as np
import torch
from tabulate import tabulate

from ...datasets import InputError, Split
from ...datasets.core.panel import Array
from ..measures.foresight import require_no_foresight
from ..measures.scoring import contrast, outcome_deviation
from ..pool import devices
from ..pool.jobs import Bench, Job, Workspace
from ..pool.local import default_jobs
from ..running.execute import one_line
from ..running.shared_data import unchanged
from ..running.workers import outcomes
from ..suites.catalog import Catalog
from ..suites.grid import Cell, plan_grid
from ..suites.identity import provenance
from ..suites.parts import role_of

# Without dropout, whose random numbers differ between devices, two fits differ by rounding alone.
SHORT = ("dataset.patients=120", "dataset.steps=30", "gammas=1", "taus=2", "seeds=100", "tuned=false")
SHORT_FIT = (
    "training.epochs=2",
    "training.batch_size=8",
    "backbone.lstm.dropout=0",
    "backbone.transformer.dropout=0",
)
AGREES = 0.02  # a root mean squared gap, divided by the outcome's standard deviation
MAX_FAULT = 400  # characters of an error in the table
ROUNDS = 4  # fits for each worker when a placement is timed; the first is not counted


@dataclass
class Finding:
    cell: Cell
    cpu_seconds: float | None = None
    gpu_seconds: float | None = None
    gap: float | None = None
    repeats: bool | None = None
    fault: str = ""


def doctor(catalog: Catalog, device: str, overrides: Sequence[str], say: Callable[[str], None]) -> None:
    facts, gpus = provenance(), devices.find_gpus()
    say(
        tabulate(
            [*facts["versions"].items(), ("CUDA of torch", torch.version.cuda or "none")],
            disable_numparse=True,
        )
    )
    say(f"Machine: {facts['hardware']}")
    for name, free in zip(gpus.names, gpus.free_memory, strict=True):
        say(f"GPU: {name}, {free / 2**30:.1f} GiB free")
    if not gpus.names:
        say(f"GPU: none that can be used. {gpus.problem}".strip())
    device, warning = devices.choose_device(device, gpus)

    names = [n for n in catalog.names("method") if role_of(catalog, n) != "reference"]
    keys = [*SHORT, *SHORT_FIT, f"methods=[{','.join(names)}]", "backbones=[lstm,transformer]", *overrides]
    grid = plan_grid(catalog, "linear_check", keys)
    cells = [c for c in grid.cells if "backbone" in c.settings or c.backbone == grid.cells[0].backbone]
    cells = [cell for cell in cells if cell.role != "reference" and not cell.inapplicable]
    # Workers come first: once this process has used an exclusive GPU, no other can.
    rates = _rates(catalog, len(gpus.names), say) if device == "cuda" else {("cpu", default_jobs("cpu")): 0.0}
    places = "the GPU and on the CPU" if device == "cuda" else "the CPU"
    say(f"\nFitting each method briefly on {places} ({len(cells)} fits)...")
    findings = [check(cell, grid.simulator.split(cell.gamma, cell.seed), device) for cell in cells]
    say(_table(findings, device))

    faults = [finding for finding in findings if finding.fault]
    best, jobs = max((key for key in rates if key[0] == "cpu" or not faults), key=rates.__getitem__)
    say(f"\nRecommended: --device {best} --jobs {jobs}")
    if faults:
        raise InputError(f"{len(faults)} of {len(findings)} fits are not sound. The table above says how.")
    if warning:
        raise InputError(f"The CPU is sound, but the GPU cannot be used. {gpus.problem}")


def check(cell: Cell, split: Split, device: str) -> Finding:
    finding = Finding(cell)
    try:
        expected, finding.cpu_seconds = _effect(cell, split, "cpu", cell.seed)
        if device == "cpu":
            return finding
        first, _ = _effect(cell, split, device, cell.seed)  # it also loads the kernels
        second, finding.gpu_seconds = _effect(cell, split, device, cell.seed)
        finding.gap, finding.repeats = _gap(first, expected), np.array_equal(first, second)
        # Random numbers that a method draws on the device make it differ as another seed would.
        if finding.gap > AGREES and finding.gap > 2 * _gap(
            _effect(cell, split, "cpu", cell.seed + 1)[0], expected
        ):
            finding.fault = "differs from the CPU by more than rounding or a seed explains"
    except Exception as error:  # whatever it is, the other methods are still tried
        finding.fault = one_line(error)[:MAX_FAULT]
    return finding


def _effect(cell: Cell, split: Split, device: str, seed: int) -> tuple[Array, float]:
    """The estimates at the test origins and the seconds for them, on one thread as in a sweep."""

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
    effect = Bench().perform(Job(fit, None, None, None, None), None, device)[split.test.origins(cell.tau)]
    if not np.isfinite(effect).all():
        raise FloatingPointError(f"Some estimates on {device} are not finite.")
    return effect / outcome_deviation(split), time.perf_counter() - started


def _gap(first: Array, second: Array) -> float:
    return float(np.sqrt(np.mean((first - second) ** 2)))


def _rates(catalog: Catalog, gpus: int, say: Callable[[str], None]) -> dict[tuple[str, int], float]:
    say("\nTiming workers that run side by side...")
    shared = default_jobs("cuda")
    placements = dict.fromkeys([("cpu", default_jobs("cpu")), ("cuda", shared), ("cuda", min(gpus, shared))])
    rates = {placement: fits_a_minute(catalog, *placement) for placement in placements}
    rows = [(*placement, f"{rate:.0f}" if rate else "failed") for placement, rate in rates.items()]
    say(tabulate(rows, ["--device", "--jobs", "fits a minute"]))
    return rates


def fits_a_minute(catalog: Catalog, device: str, jobs: int) -> float:
    """Of DeepBlip at its usual batch size, with every worker busy. It is 0 if a fit fails."""
    keys = [*SHORT, *SHORT_FIT[:2], "methods=deepblip", "backbones=transformer"]
    grid = plan_grid(catalog, "linear_check", [*keys, f"seeds=range(100,{100 + ROUNDS * jobs})"])
    done = list(outcomes(grid.simulator, grid.cells, device, jobs))
    return 0.0 if any(o.error for o in done) else 60 * jobs / fmean(o.seconds for o in done[jobs:])


def _table(findings: list[Finding], device: str) -> str:
    columns: dict[str, Callable[[Finding], object]] = {
        "method": lambda f: f.cell.method,
        "backbone": lambda f: f.cell.backbone if "backbone" in f.cell.settings else "",
        "cpu (s)": lambda f: f.cpu_seconds and f"{f.cpu_seconds:.1f}",
    }
    if device == "cuda":
        columns |= {
            "gpu (s)": lambda f: f.gpu_seconds and f"{f.gpu_seconds:.1f}",
            "gap": lambda f: None if f.gap is None else f"{f.gap:.1e}",
            "repeats exactly": lambda f: {True: "yes", False: "no", None: ""}[f.repeats],
        }
    columns["result"] = lambda f: f.fault or "ok"
    return tabulate(
        [[cell(f) for cell in columns.values()] for f in findings], list(columns), disable_numparse=True
    )
