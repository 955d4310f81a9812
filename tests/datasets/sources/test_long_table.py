import numpy as np
import pandas as pd
import pytest

from deepblip.benchmark.suites.catalog import Catalog
from deepblip.benchmark.suites.grid import plan_grid
from deepblip.datasets import Mimic


@pytest.fixture
def vitals(tmp_path):
    """Made-up stays: 1 is too short, 2 is cut at 100 hours, and 3 has a gap."""
    lengths = {1: 49, 2: 120, 3: 50, **dict.fromkeys(range(4, 12), 60)}
    frame = pd.DataFrame([(i, t) for i, n in lengths.items() for t in range(n)], columns=["stay", "hour"])
    frame[["pulse", "sugar", "salt"]] = np.random.default_rng(100).normal(size=(len(frame), 3))
    frame = frame.assign(age=20 + frame["stay"], sex=np.where(frame["stay"] % 3, "F", "M"))
    frame = frame[(frame["stay"] != 3) | (frame["hour"] != 7)]
    frame.sample(frac=1, random_state=0).to_csv(tmp_path / "vitals.csv", sep=";", decimal=",", index=False)
    return frame


def simulator_on(path, **keys):
    return Mimic(**{"source": "table", "path": path, "id": "stay", "time": "hour", "patients": 3} | keys)


def test_a_table_alone_gives_a_cohort(vitals, tmp_path):
    found = simulator_on(tmp_path / "vitals.csv").real_cohort
    assert found.lengths.tolist() == [100, 50, 60]
    assert found.vital_names == ("pulse", "sugar", "salt")
    assert found.static_names == ("age", "sex=M")
    assert found.static.tolist() == [[22, 0], [23, 1], [24, 0]]
    assert (found.vitals[1, 7] == found.vitals[1, 6]).all()
    assert np.corrcoef(found.vitals[0, :, 1], vitals[vitals["stay"] == 2]["sugar"][:100])[0, 1] > 0.999999


def test_static_features_may_have_their_own_file_and_roles_decide_the_identity(vitals, tmp_path):
    vitals.drop(columns=["age", "sex"]).to_parquet(tmp_path / "dyn.parquet")
    vitals.groupby("stay")[["age", "sex"]].first()[::-1].to_csv(tmp_path / "sta.csv")
    apart = simulator_on(tmp_path, file="dyn.parquet", static_file="sta.csv")
    assert apart.identity() == simulator_on(tmp_path / "vitals.csv").identity()
    assert apart.identity() != simulator_on(tmp_path / "vitals.csv", outcome_vitals=["salt"]).identity()


@pytest.mark.parametrize(
    "keys, message",
    [
        ({"patients": 11}, "10 stays.*50 hours.*dataset.patients=10"),
        ({"id": None}, "Set dataset.id and dataset.time"),
        ({"vitals": ["puls"]}, "Did you mean 'pulse'"),
        ({"vitals": ["sex"]}, "is not a number"),
        ({"vitals": ["pulse"], "outcome_vitals": ["salt"]}, "Add it to dataset.vitals"),
        ({"static": ["salt"]}, "changes within a stay"),
        ({"static_file": "absent.csv"}, "No such file"),
        ({"source": "physionet2019"}, "dataset.id .*dataset.source=table"),
    ],
)
def test_bad_settings_are_named(keys, message, vitals, tmp_path):
    with pytest.raises(ValueError, match=message):
        simulator_on(tmp_path / "vitals.csv", **keys).identity()


def test_a_suite_takes_the_table_from_overrides(vitals, tmp_path):
    keys = ["source=table", "id=stay", "time=hour", "patients=10"]
    keys += ["vitals=pulse,salt", "static=age", "outcome_vitals=salt"]
    overrides = [f"dataset.{key}" for key in (*keys, f"path={tmp_path / 'vitals.csv'}")]
    grid = plan_grid(Catalog(), "mimic_long_horizon", [*overrides, "methods=ha", "taus=3", "seeds=100"])
    assert grid.data_columns["source"] == "table"
    assert grid.simulator.real_cohort.roles.outcome == ("salt",)


@pytest.mark.slow
def test_the_eicu_demo(real_data):
    overrides = [
        "dataset=eicu_demo",
        f"dataset.path={real_data('eicu_demo')}",
        "methods=ha",
        "taus=3",
        "seeds=100",
    ]
    grid = plan_grid(Catalog(), "mimic_long_horizon", overrides)
    found = grid.simulator.real_cohort
    assert found.vitals.shape == (888, 100, 18)
    assert found.lengths.sum() == 71_921
    assert grid.data_columns["data"].startswith("eICU demo")
