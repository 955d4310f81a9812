"""Writes the CPU seconds of predictions by simulation to seconds.json. It runs on earlier commits too."""

import json
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np

from deepblip import (
    LSTM,
    DeepBlipRollout,
    GNet,
    Linear,
    Method,
    Mimic,
    Propensities,
    Training,
    Transformer,
    fit,
)
from deepblip.benchmark.commands.export import simulated_tables

ONE_EPOCH = Training(epochs=1, batch_size=32)


def timed(method: Method, predict: Callable[[], object]) -> float:
    if isinstance(method, DeepBlipRollout):
        method.weights = np.array([0.4, 0.4, 0.2])  # or else a part without weight is skipped
    started = time.process_time()
    predict()
    return time.process_time() - started


def main() -> None:
    seconds = {}
    train, val, test = Mimic(patients=200).split(1.0, 100)
    table, _ = simulated_tables(Linear(patients=300), 1.0, 100, 2)
    for method in (
        DeepBlipRollout(
            backbone=LSTM(), training=ONE_EPOCH, propensities=Propensities(training=ONE_EPOCH), device="cpu"
        ),
        GNet(backbone=LSTM(), training=ONE_EPOCH, device="cpu"),
        GNet(backbone=Transformer(), training=ONE_EPOCH, device="cpu"),
    ):
        name = f"{method.name} on the {type(method.backbone).__name__}"
        model = fit(
            table, id="id", time="time", outcome="y", treatments="a0,a1", horizon=2, method=method, say=str
        )
        predict = partial(model.predict, table, say=str)
        seconds[f"`predict` on 6,000 rows by {name}"] = timed(model.method, predict)
        method.fit(train.panel, val.panel, 5)
        effect = partial(method.effect, test.panel, np.ones((6, 2)), np.zeros((6, 2)))
        seconds[f"`effect` on the ICU data by {name}"] = timed(method, effect)
    Path("seconds.json").write_text(json.dumps(seconds))


if __name__ == "__main__":
    main()
