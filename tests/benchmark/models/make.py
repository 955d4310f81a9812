"""Writes a tiny model of every estimator, and what each predicts, into format_N/ beside this file.

Run it for a new model format and for a new estimator. With a release's name as its argument it writes
format_N_RELEASE/, which also has each network on the transformer and with the direct path, and models with a
rule and an event. Models that exist are kept: they stand for the files that users saved with a release,
and later releases must open them.
"""

import sys
from dataclasses import fields, is_dataclass, replace
from pathlib import Path

import numpy as np

from deepblip import Planning, fit
from deepblip.benchmark.commands.export import simulated_tables
from deepblip.benchmark.own_data.model_file import FORMAT
from deepblip.benchmark.suites.building import target_class
from deepblip.benchmark.suites.catalog import Catalog
from deepblip.datasets import Linear
from deepblip.methods import LSTM, Method, Transformer

TINY = {"units": 4, "width": 4, "head_units": 4, "blocks": 1, "heads": 2, "max_distance": 2}
TINY |= {"epochs": 2, "batch_size": 32, "learning_rate": 0.03, "samples": 3, "trees": 10, "min_patients": 10}
CLASSES = {
    name: target_class(Catalog().entry("method", name), Method, name) for name in Catalog().names("method")
}
ESTIMATORS = [name for name, cls in CLASSES.items() if cls.role != "reference"]
CASES = [(name, "lstm") for name in ESTIMATORS] + [
    (name, "transformer") for name in ("deepblip", "ct", "gnet")
]

WITH_PATH = {"direct_path": True, "own_cross_attention": True, "conditional_noise": True}
RELEASE_CASES = CASES + [
    (name, "transformer", True) for name in ESTIMATORS if hasattr(CLASSES[name], "backbone")
]


def shrunk(settings, tiny=TINY):
    values = {field.name: getattr(settings, field.name) for field in fields(settings)}
    return replace(
        settings, **{k: shrunk(v, tiny) if is_dataclass(v) else tiny.get(k, v) for k, v in values.items()}
    )


def table():
    """Simulated, with a category, missing values and a gap, so that a model holds every kind of column."""
    data = simulated_tables(Linear(patients=40, steps=5), 1.0, 100, 1)[0].round(2)
    data["ward"] = np.array(["east", "north", "west"])[data["id"] % 3]
    data.loc[[3, 20], "x2"] = data.loc[6, "y"] = data.loc[31, "a1"] = np.nan
    return data.drop(12)


def tiny_model(name, backbone, path=False):
    method = CLASSES[name](seed=100, device="cpu")
    if hasattr(method, "backbone"):
        method = replace(method, backbone=Transformer() if backbone == "transformer" else LSTM())
    columns = {"id": "id", "time": "time", "outcome": "y", "treatments": "a0,a1"}
    method = shrunk(method, TINY | WITH_PATH if path else TINY)
    return fit(table(), **columns, horizon=1, method=method, say=lambda line: None)


def predictions(model, table):
    planning = Planning(better="lower") if model.method.supports.new_plans else None
    return model.predict(table, planning=planning, say=lambda line: None)


def special_models():
    """By name: the models that hold a rule or an event, each with the table that it was fitted to."""
    columns = {"id": "id", "time": "time", "outcome": "y", "treatments": "a0,a1", "horizon": 1}
    quiet = {"seed": 100, "device": "cpu", "say": lambda line: None}
    for name in ("ice", "gt"):
        method = shrunk(CLASSES[name](seed=100, device="cpu"))
        yield f"{name}_rule", fit(table(), **columns, method=method, plans=["a0 = x0 > 0"], **quiet), table()
    events = simulated_tables(Linear(patients=80, steps=5), 1.0, 100, 1)[0].round(2)
    events["y"] = (events["y"] > events["y"].quantile(0.85)).astype(int)
    events = events[events.groupby("id")["y"].cumsum() == events["y"]]
    yield "ice_event", fit(events, **columns, method="ice", outcome_kind="event", **quiet), events


def main(*release):
    folder = Path(__file__).with_name("_".join([f"format_{FORMAT}", *release]))
    folder.mkdir(exist_ok=True)
    if not (folder / "table.csv").exists():
        table().head(14).to_csv(folder / "table.csv", index=False)
    for name, backbone, *path in RELEASE_CASES if release else CASES:
        if not (file := folder / f"{name}_{backbone}{'_path' * len(path)}.model").exists():
            model = tiny_model(name, backbone, *path)
            model.save(file)
            expected = predictions(model, folder / "table.csv")
            expected.to_csv(file.with_suffix(".csv"), index=False, float_format="%.6g")
    for name, model, rows in special_models() if release else ():
        if not (file := folder / name / "fitted.model").exists():
            file.parent.mkdir()
            model.save(file)
            rows.head(14).to_csv(file.with_name("table.csv"), index=False)
            expected = predictions(model, file.with_name("table.csv"))
            expected.to_csv(file.with_suffix(".csv"), index=False, float_format="%.6g")


if __name__ == "__main__":
    main(*sys.argv[1:])
