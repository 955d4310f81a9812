"""Any setting is an axis."""

import pytest

from deepblip import InputError
from deepblip.benchmark.suites.catalog import Catalog
from deepblip.benchmark.suites.grid import plan_grids

SMALL = ["seeds=100", "gammas=1", "dataset.patients=40", "dataset.steps=6"]


def cells(*overrides, suite="linear_check", folder=None):
    return [cell for grid in plan_grids(Catalog(folder), suite, [*SMALL, *overrides]) for cell in grid.cells]


def test_a_setting_multiplies_only_the_methods_that_it_reaches():
    found = cells(
        "methods=ice,ha,zero", "method.ice.window=1,3", "training.epochs=2,4", "backbone.lstm.units=8,16"
    )
    assert [cell.settings["window"] for cell in found if cell.method == "ice"] == [1, 3]
    networks = [cell.settings for cell in found if cell.method == "ha"]
    assert {(s["training"]["epochs"], s["backbone"]["units"]) for s in networks} == {
        (2, 8),
        (2, 16),
        (4, 8),
        (4, 16),
    }
    assert len({cell.run_id for cell in found}) == len(found) == 7


def test_too_many_combinations_are_refused():
    with pytest.raises(InputError, match="the limit is 256"):
        cells("training.epochs=range(1,20)", "training.batch_size=range(1,20)")


def test_a_method_without_a_backbone_runs_once():
    found = cells("methods=ice,ha", "backbones=lstm,transformer")
    assert sorted(cell.method for cell in found) == ["ha", "ha", "ice"]
    assert found[0].run_id == cells("methods=ice", "backbones=transformer")[0].run_id


def test_one_methods_backbone_is_set_by_a_key_or_in_a_variant(tmp_path):
    (tmp_path / "suite").mkdir()
    (tmp_path / "suite" / "sizes.yaml").write_text(
        "# @package _global_\ndefaults: [/dataset: linear]\nmethods: [ha, gnet, small]\nbackbones: [lstm]\n"
        "variants:\n  small: {follows: gnet, backbone: {units: 5}}\n"
    )
    found = cells("method.gnet.backbone.units=64", "backbone.lstm.units=9", suite="sizes", folder=tmp_path)
    assert {cell.method: cell.settings["backbone"]["units"] for cell in found} == {
        "ha": 9,
        "gnet": 64,
        "small": 5,
    }


def test_robustness_sweeps_each_hardship_from_one_plain_dataset():
    grids = plan_grids(Catalog(), "robustness", [*SMALL, "methods=zero"])
    assert sorted(sum(map(bool, grid.swept.values())) for grid in grids) == [0, *[1] * 8]
    assert len({grid.data_columns["data_id"] for grid in grids}) == 9
