import subprocess
import sys
from contextlib import suppress

import h5py
import numpy as np
import pandas as pd
import pytest

from deepblip.datasets import InputError, Mimic
from deepblip.datasets.core.cohort import Roles, build_cohort
from deepblip.datasets.sources import mimic_extract, physionet2019

NAN = np.nan


def test_gaps_are_filled_within_a_stay_and_never_across_stays():
    stays = [np.array([[NAN, 1], [2, NAN], [NAN, NAN], [6, 3]]), np.array([[NAN, NAN], [NAN, 9]])]
    cohort = build_cohort(
        stays, pd.DataFrame({"age": [50, NAN]}), ["a", "b"], Roles(("a",), (("b",), ("b",)))
    )
    filled = np.array([[2, 1], [2, 1], [2, 1], [6, 3], [3, 9], [3, 9]])
    np.testing.assert_allclose(cohort.vitals[cohort.observed], (filled - filled.mean(0)) / filled.std(0))
    assert cohort.static.tolist() == [[50], [50]]


def test_outliers_are_clipped_and_an_unmeasured_driver_is_refused():
    roles = Roles(("a",), (("a",), ("a",)))
    static = pd.DataFrame({"age": [50]})
    assert build_cohort([np.eye(100)[:, :1]], static, ["a"], roles).vitals.max() == 5
    with pytest.raises(InputError, match=r"'a' .*never measured.*dataset.patients"):
        build_cohort([np.full((60, 1), NAN)], static, ["a"], roles)


def test_a_vital_with_one_value_in_the_cohort_is_zero_everywhere():
    stays = [np.full((53, 1), 7.3), *[np.full((50, 1), NAN)] * 19]
    cohort = build_cohort(stays, pd.DataFrame({"age": [50] * 20}), ["a"], Roles(("a",), (("a",), ("a",))))
    assert not cohort.vitals.any()


def test_physionet_follows_linked_folders_but_not_in_circles(tmp_path):
    for name in ("files", "data"):
        (tmp_path / name).mkdir()
    (tmp_path / "files/p000001.psv").write_text(stay_text(55))
    (tmp_path / "data/training_setA").symlink_to(tmp_path / "files")
    (tmp_path / "files/back").symlink_to(tmp_path / "data")
    assert read_physionet(tmp_path / "data", 1).lengths.tolist() == [55]


def stay_text(hours, age=60):
    table = pd.DataFrame(
        np.random.default_rng(hours).normal(size=(hours, 18)).round(2), columns=physionet2019.VITALS
    )
    table.iloc[0] = NAN
    table = table.assign(Age=age, Gender=1, ICULOS=np.arange(hours) + 3)
    return table.to_csv(sep="|", index=False, na_rep="NaN", lineterminator="\n")


def read_physionet(path, patients):
    return Mimic(source="physionet2019", path=path, patients=patients).real_cohort


def test_physionet_takes_the_first_long_stays_by_name_from_a_nested_download(tmp_path):
    for name, hours in [("z/p000001", 120), ("a/b/p000002", 49), ("a/p000003", 50), ("p000004", 70)]:
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / f"{name}.psv").write_text(stay_text(hours, age=hours))
    (tmp_path / "a/index.html").write_text("<html>")
    (tmp_path / "._p000001.psv").write_bytes(b"\0\5")
    cohort = read_physionet(tmp_path, 2)
    assert cohort.lengths.tolist() == [100, 50]
    assert cohort.static.tolist() == [[120, 1], [50, 1]]
    with pytest.raises(InputError, match=r"3 stays.*50 hours.*dataset.patients=3"):
        read_physionet(tmp_path, 4)


@pytest.mark.parametrize(
    "save",
    [
        lambda text: text.encode("utf-8-sig"),
        lambda text: text.encode("utf-16"),
        lambda text: text.replace("\n", "\r\n").encode(),
        lambda text: text.replace("NaN", "").replace("|", " | ").encode() + b"\n\n",
        lambda text: "\n".join([text.splitlines()[0], *reversed(text.splitlines()[1:])]).encode(),
    ],
    ids=["bom", "utf-16", "crlf", "blanks", "reversed"],
)
def test_physionet_reads_a_resaved_file_the_same(tmp_path, save):
    file = tmp_path / "p000001.psv"
    file.write_text(stay_text(55))
    expected = read_physionet(tmp_path, 1).fingerprint
    file.write_bytes(save(stay_text(55)))
    assert read_physionet(tmp_path, 1).fingerprint == expected


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda text: "", "first line.*column 'HR'"),
        (lambda text: text.replace("|", ","), "first line.*column 'HR'"),
        (lambda text: text[:-30], "line 56 has .* fields"),
        (lambda text: text.replace(".", ","), "line 3 .*HR.*not a number"),
        (lambda text: text.replace("NaN", "inf"), "line 2 .*'inf' for HR"),
        (lambda text: text + text.splitlines()[-1], "ICULOS.*whole hour"),
    ],
)
def test_physionet_names_the_file_and_the_fault(tmp_path, damage, message):
    (tmp_path / "p000001.psv").write_text(damage(stay_text(55)))
    with pytest.raises(InputError, match=f"p000001.psv .*PhysioNet 2019.*{message}.*Restore"):
        read_physionet(tmp_path, 1)


def write_extract(path, hours, names=mimic_extract.VITALS, ungrouped=False):
    """A made-up file in MIMIC-Extract's layout, whose stay ids fall as its subject ids rise."""
    subjects = np.arange(len(hours))
    keys = {"subject_id": subjects, "hadm_id": subjects + 100_000, "icustay_id": 300_000 - subjects}
    rows = {name: np.repeat(ids, hours) for name, ids in keys.items()}
    rows["hours_in"] = np.concatenate([np.arange(n) for n in hours])
    values = np.sin(np.add.outer(rows["hours_in"] + rows["subject_id"], np.arange(len(names))))
    columns = pd.MultiIndex.from_product([names, ["mean"]], names=["LEVEL2", "Aggregation Function"])
    if ungrouped:
        values = np.hstack([values - 1, values + 1, values * NAN])
        items = [(i, f"item {i}", "level 1", name, "mean") for i, name in enumerate(names * 3)]
        columns = pd.MultiIndex.from_tuples(items, names=["itemid", "label", "LEVEL1", *columns.names])
    index = pd.MultiIndex.from_frame(pd.DataFrame(rows))
    pd.DataFrame(values, index, columns, copy=False).to_hdf(path, key="vitals_labs_mean")
    groups = ["ASIAN", "WHITE - RUSSIAN", "HISPANIC/LATINO - CUBAN", "BLACK/HAITIAN"]
    patients = pd.DataFrame(
        {
            **keys,
            "gender": pd.Categorical(np.resize(["F", "M"], len(hours))),
            "ethnicity": pd.Categorical(np.resize(groups, len(hours))),
            "age": np.resize([40.0, 300.2, 60.0, 70.0], len(hours)),
        }
    )
    patients.set_index(list(keys)).to_hdf(path, key="patients", format="table")
    return path


def read_extract(path, patients):
    return Mimic(source="mimic_extract", path=path, patients=patients).real_cohort


def test_mimic_extract_takes_the_first_long_stays_by_id(tmp_path):
    cohort = read_extract(write_extract(tmp_path / "a.h5", [60, 130, 49, 50]), 2)
    assert cohort.lengths.tolist() == [50, 100]
    assert cohort.static.tolist() == [[70, 1, 0, 1, 0, 0], [91.4, 1, 1, 0, 0, 0]]
    heart_rate = np.sin(np.r_[np.arange(50) + 3, np.arange(100) + 1])
    expected = (heart_rate - heart_rate.mean()) / heart_rate.std()
    np.testing.assert_allclose(cohort.columns(["heart rate"])[cohort.observed][:, 0], expected)


@pytest.mark.slow
@pytest.mark.parametrize("rows", [7, 17, 289])
def test_mimic_extract_does_not_depend_on_its_chunks_or_column_grouping(tmp_path, monkeypatch, rows):
    hours = [60, 130, 49, 50]
    expected = read_extract(write_extract(tmp_path / "a.h5", hours), 3)
    monkeypatch.setattr(mimic_extract, "CHUNK_CELLS", rows * 54)
    cohort = read_extract(write_extract(tmp_path / "b.h5", hours, ungrouped=True), 3)
    np.testing.assert_allclose(cohort.vitals, expected.vitals, atol=1e-12)


def test_mimic_extract_reads_the_mock_written_by_old_pandas(real_data):
    cohort = read_extract(real_data("mimic_extract_mock"), 9)
    assert cohort.lengths.tolist() == [50, 51, 56, 61, 76, 100, 100, 100, 71]
    assert cohort.static[:, 0].max() == 91.4


@pytest.mark.parametrize("attribute", ["values_cols", "info"])
def test_a_mimic_extract_file_runs_no_code(tmp_path, attribute):
    path = write_extract(tmp_path / "a.h5", [60, 60])
    with h5py.File(path, "a") as file:
        file["patients"].attrs[attribute] = np.bytes_(f"cos\nmkdir\n(V{tmp_path / 'ran'}\ntR.")
    with suppress(InputError):
        read_extract(path, 2)
    assert not (tmp_path / "ran").exists()


def test_wrong_mimic_extract_files_are_refused(tmp_path):
    whole = write_extract(tmp_path / "whole.h5", [60, 60])
    (tmp_path / "cut.h5").write_bytes(whole.read_bytes()[:9000])
    (tmp_path / "text.h5").write_text("a,b\n")
    pd.DataFrame({"a": [1]}).to_hdf(tmp_path / "other.h5", key="other")
    write_extract(tmp_path / "columns.h5", [60], names=mimic_extract.VITALS[1:])
    coded = write_extract(tmp_path / "coded.h5", [60] * 3)
    pd.read_hdf(coded, "patients").assign(gender=1).to_hdf(coded, key="patients", format="table")
    for name, message in {
        "coded.h5": "the gender '1'",
        "absent.h5": "No such file",
        "cut.h5": "damaged, incomplete",
        "text.h5": "not an HDF5 file",
        "other.h5": "no table 'vitals_labs_mean'",
        "columns.h5": "no column 'heart rate'",
        "whole.h5": "has 2 stays",
    }.items():
        with pytest.raises(InputError, match=message):
            read_extract(tmp_path / name, 3)


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="reads the peak memory from /proc")
def test_a_mimic_extract_file_of_real_size_is_read_in_under_a_gigabyte(tmp_path):
    names = (*mimic_extract.VITALS, *(f"other {i}" for i in range(86)))
    path = write_extract(tmp_path / "big.h5", np.resize([20, 45, 60, 131], 34_400), names)
    script = (
        "import sys; from deepblip.datasets import Mimic;"
        "print(len(Mimic(source='mimic_extract', path=sys.argv[1]).real_cohort.lengths));"
        "print(open('/proc/self/status').read().split('VmHWM:')[1].split()[0])"
    )
    try:
        assert path.stat().st_size > 2_200_000 * 104 * 8
        stays, peak_kilobytes = subprocess.check_output(
            [sys.executable, "-c", script, path], cwd=tmp_path
        ).split()
    finally:
        path.unlink()
    assert int(stays) == 1000
    assert int(peak_kilobytes) < 500_000  # the rest of the gigabyte is for torch and MLflow


def test_a_mimic_extract_file_that_lacks_any_one_node_is_refused(tmp_path):
    import tables

    whole = write_extract(tmp_path / "whole.h5", [60, 60])
    broken = tmp_path / "broken.h5"
    with tables.open_file(whole) as file:
        nodes = [node._v_pathname for node in file.walk_nodes("/", "Leaf")]
    nodes = [node for node in nodes if "/axis0_" not in node]  # The blocks name the columns too.
    assert "/vitals_labs_mean/block0_values" in nodes
    for node in nodes:
        broken.write_bytes(whole.read_bytes())
        with tables.open_file(broken, "a") as file:
            file.remove_node(node)
        with pytest.raises(InputError, match="is not MIMIC-Extract's output"):
            read_extract(broken, 2)
