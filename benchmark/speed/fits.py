"""How a fit's cost depends on Lightning, on the horizon and on the number of patients."""

import multiprocessing
import resource
import sys
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from copy import deepcopy
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

import numpy as np
import psutil
import torch
from threadpoolctl import threadpool_limits

from ...datasets import Linear, Mimic, Split, Tumor
from ...datasets.tables.reading import read_table
from ...methods import LSTM, Backbone, CrossFitting, DeepBlip, Training, Transformer
from ...methods.ha import HorizonRegressions
from ...methods.nn.batches import Scaler
from ...methods.nn.optimizer import Optimizer, one_cycle
from ...methods.nn.training import ShuffledBatches
from ..commands.export import simulated_tables
from ..measures.times import seconds, steady_seconds
from ..own_data.fit.fitting import fit
from ..own_data.screen.screening import screened
from ..own_data.table.layout import Named
from ..own_data.table.learning import learn_layout
from ..own_data.table.trajectories import Trajectories
from ..running.execute import execute
from ..running.runner import make_record
from ..storage.store import Store
from ..storage.tracking import Tracker
from ..suites.catalog import Catalog
from ..suites.grid import plan_grid
from .timing import Row, ratio

SEED = 100
PATIENTS = 6300  # for the screen. Their stays of 13 to 19 steps make about 100,000 rows.
COLUMNS: dict[str, Any] = {"id": "id", "time": "time", "outcome": "y", "treatments": ["a0", "a1"]}


def lightning() -> list[Row]:
    """`ha` on the tumour data has the cheapest steps of any suite, so the overhead weighs most there."""
    config = Training()
    overrides = [
        "methods=ha",
        "tuned=false",
        "backbones=lstm",
        "gammas=5",
        f"seeds={SEED}",
        f"training.batch_size={config.batch_size}",
    ]
    grid = plan_grid(Catalog(), "tumor_confounding", overrides)
    with TemporaryDirectory() as folder:
        store = Store(Path(folder))
        store.prepare(grid.suite)
        tracker = Tracker(store, grid.suite)

        def with_lightning() -> None:
            record = make_record(grid, next(execute(grid.simulator, grid.cells, "cpu")), "cpu")
            store.save(record)
            tracker.log(record)

        what = "a whole run through Lightning, stored and logged to MLflow, over a bare PyTorch loop"
        return [ratio(what, "at most 1.25", with_lightning, partial(_bare_loop, config), repeats=3)]


def _bare_loop(config: Training, horizon: int = 2) -> None:
    """The same network, batches, optimiser and validation, and nothing else."""
    split = Tumor().split(5.0, SEED)
    scaler = Scaler(split.train.panel)
    train = scaler(split.train.panel)
    val = scaler(split.val.panel)
    network = HorizonRegressions(LSTM(), train.shape, horizon)
    batches = ShuffledBatches(train, config.batch_size, SEED)
    optimizer = Optimizer(list(network.parameters()), config.weight_decay, config.max_gradient_norm)
    chunks = [chunk for _, chunk in val.chunks()]
    weight = len(batches) / float(train.mask.sum())
    for epoch in range(config.epochs):
        network.train()
        for step, batch in enumerate(batches):
            rate = config.learning_rate * one_cycle((epoch + step / len(batches)) / config.epochs)
            optimizer.step(network.loss(batch) * weight, rate)
        with torch.no_grad():
            sum(network.eval().score(chunk) for chunk in chunks)
        deepcopy(network.state_dict())


def _fit(split: Split, backbone: Backbone, tau: int, epochs: int) -> None:
    training = Training(epochs=epochs)
    method = DeepBlip(
        backbone=backbone, training=training, nuisance=CrossFitting(training=training), device="cpu"
    )
    method.fit(split.train.panel, split.val.panel, tau)


def horizon() -> list[Row]:
    split = Mimic().split(1.0, SEED)
    return [
        ratio(
            f"a DeepBlip fit at tau 10 over tau 3, {name}",
            "at most 1.3",
            partial(_fit, split, backbone, tau=10, epochs=4),
            partial(_fit, split, backbone, tau=3, epochs=4),
            repeats=3,
        )
        for name, backbone in (("transformer", Transformer()), ("LSTM", LSTM()))
    ]


def patients() -> list[Row]:
    return _scaling("a DeepBlip fit", _fit_vitals, 1_000)


def table() -> list[Row]:
    return _scaling("`fit` with its defaults", _fit_table, 2_500)


def default() -> list[Row]:
    _fit_table(30)  # The first call loads modules, and is not counted.
    what = "`fit` with its defaults on 30,000 rows, after its imports"
    return [Row(what, f"{_fit_table(3_750):.0f} s", "at most 90 s")]


def cohort() -> list[Row]:
    """An outcome that curves with the covariates, so that the flexible learner runs to its end."""
    rows, _ = simulated_tables(Linear(patients=750), 1.0, SEED, 2)
    curve = rows["x0"] * rows["x2"] + (rows["x1"].abs() > 1)
    rows = rows.assign(y=rows["y"] + curve, a0=rows["a0"].where(curve < 1.5, rows["a1"]))
    work = partial(fit, rows, **COLUMNS, horizon=2, method="ice", say=lambda line: None)
    work()  # The first call loads modules, and is not timed.
    what = "`fit --method ice` on 15,000 rows, after its imports"
    return [Row(what, f"{seconds(work):.1f} s", "at most 10 s")]


def screen() -> list[Row]:
    """Twenty changing numbers, and ten each of static numbers, changing flags and static categories."""
    rows, _ = simulated_tables(Linear(patients=PATIENTS), 1.0, SEED, 2)
    rng = np.random.default_rng(SEED)
    rows = rows[[*COLUMNS["treatments"], "id", "time", "y"]].copy()
    for i in range(10):
        rows[f"vital{i}"] = rng.normal(size=len(rows))
        rows[f"lab{i}"] = np.where(
            rng.random(len(rows)) < 0.3, np.nan, rng.lognormal(size=len(rows)).round(1)
        )
        rows[f"flag{i}"] = rng.integers(2, size=len(rows))
        rows[f"baseline{i}"] = rng.integers(20, 90, size=PATIENTS + 1)[rows["id"]]
        rows[f"group{i}"] = np.char.add("g", rng.integers(2 ** (i + 1), size=PATIENTS + 1).astype(str))[
            rows["id"]
        ]
    table = read_table(rows[rows["time"] < rng.integers(13, 20, size=PATIENTS + 1)[rows["id"]]])
    named = Named(**COLUMNS, adjusts_time=True)
    data = Trajectories(*learn_layout(table, named))
    taken = steady_seconds(partial(screened, table, named, data))
    what = f"the screen of `fit` on {len(table):,} rows of 50 further columns"
    return [Row(what, f"{taken:.1f} s", "at most 2 s")]


def _fit_vitals(count: int) -> float:
    return seconds(partial(_fit, Mimic(patients=count).split(1.0, SEED), LSTM(), tau=5, epochs=4))


def _fit_table(count: int) -> float:
    rows, _ = simulated_tables(Linear(patients=count, steps=8), 1.0, SEED, 2)
    return seconds(partial(fit, rows, **COLUMNS, horizon=2, device="cpu", say=lambda line: None))


class _Cost(NamedTuple):
    seconds: float  # to fit
    gigabytes: float  # that simulating and fitting add to the process


def _scaling(name: str, timed: Callable[[int], float], count: int) -> list[Row]:
    """The cost for ten times `count` patients, over that for `count`."""
    large = _cost_in_new_process(timed, 10 * count)
    small = _cost_in_new_process(timed, count)
    what = f"{name} on {10 * count:,} patients over {count:,}"
    return [
        Row(
            what=f"{what}: time",
            measured=f"{large.seconds / small.seconds:.1f}",
            target="at most 11",
            amounts=f"{large.seconds:.1f} s and {small.seconds:.1f} s",
        ),
        Row(
            what=f"{what}: peak memory beyond the imports",
            measured=f"{large.gigabytes / small.gigabytes:.1f}",
            target="at most 10",
            amounts=f"{large.gigabytes:.2f} GB and {small.gigabytes:.2f} GB",
        ),
    ]


def _cost_in_new_process(timed: Callable[[int], float], count: int) -> _Cost:
    """A process remembers only its highest use of memory, so each measurement needs its own."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
        return process.submit(_cost, timed, count).result()


def _cost(timed: Callable[[int], float], count: int) -> _Cost:
    torch.set_num_threads(1)
    with threadpool_limits(1):
        timed(30)  # The first call loads modules, and is not counted.
        before = psutil.Process().memory_info().rss
        taken = timed(count)
    bytes_per_unit = 1 if sys.platform == "darwin" else 1024
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * bytes_per_unit
    return _Cost(seconds=taken, gigabytes=(peak - before) / 1e9)
